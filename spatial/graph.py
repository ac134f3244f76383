"""The neighbour graph of a map, with its areas named by id."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..messages.errors import InputError, listed

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Which areas are neighbours. Build one with a ``from_*`` method, which checks its input.

    Attributes
    ----------
    ids
        The areas' names.
    edges
        Each link once, as sorted (n_edges, 2) positions in `ids` with the smaller first.
    """

    ids: tuple[str, ...]
    edges: NDArray[np.int32]

    @classmethod
    def from_positions(cls, ids: Iterable[Any], first: ArrayLike, second: ArrayLike) -> Self:
        """Link area number ``first[k]`` with number ``second[k]``. Repeats and self-links are dropped.

        Parameters
        ----------
        ids
            The areas' distinct names, which are turned into text.
        first, second
            The two ends of each link, as positions in `ids` from 0.

        Returns
        -------
        Graph
            With the areas in the order of `ids`.
        """
        names = _distinct(ids)
        i, j = np.sort(np.array([first, second], dtype=np.int64), axis=0)
        if np.any((i < 0) | (j >= len(names))):
            raise InputError(f"The graph links an area that is not among its {len(names)}.")
        links = np.unique((i * len(names) + j)[i != j])
        return cls(names, np.column_stack(np.divmod(links, len(names))).astype(np.int32))

    @classmethod
    def from_edges(cls, ids: Iterable[Any], pairs: Iterable[Sequence[Any]]) -> Self:
        """Link each pair of ids. A pair may be given in either direction, or in both.

        Parameters
        ----------
        ids
            The areas' distinct names, including those of islands.
        pairs
            The two names of each pair of neighbours.

        Returns
        -------
        Graph
            With the areas in the order of `ids`.
        """
        names = _distinct(ids)
        position = {name: k for k, name in enumerate(names)}
        try:
            links = np.array([(position[str(a)], position[str(b)]) for a, b in pairs]).reshape(-1, 2)
        except KeyError as error:
            raise InputError(f"The graph links {error.args[0]!r}, which is not one of its areas.") from None
        return cls.from_positions(names, links[:, 0], links[:, 1])

    @classmethod
    def from_sparse(cls, matrix: Any, ids: Iterable[Any]) -> Self:
        """Link areas with a positive weight. The diagonal and the size of the weights are ignored.

        A DataFrame whose labels are the ids is read by them, whatever their order.

        Parameters
        ----------
        matrix
            The (areas, areas) weights, sparse or dense. Each link must be there in both directions.
        ids
            The names of its rows and columns.

        Returns
        -------
        Graph
            With the areas in the order of `ids`.
        """
        names = _distinct(ids)
        return cls.from_directed(names, *matrix_links(matrix, names)[:2])

    @classmethod
    def from_directed(cls, ids: Iterable[Any], first: ArrayLike, second: ArrayLike) -> Self:
        """Like `from_positions`, but every link must be there in both directions.

        Parameters
        ----------
        ids
            The areas' distinct names.
        first, second
            Where each link starts and ends, as positions in `ids` from 0.

        Returns
        -------
        Graph
            With the areas in the order of `ids`.

        Raises
        ------
        InputError
            If a link goes only one way.
        """
        names = _distinct(ids)
        i, j = np.array([first, second], dtype=np.int64)
        one_way = np.flatnonzero(~np.isin(j * len(names) + i, i * len(names) + j))
        if one_way.size:
            a, b = names[i[one_way[0]]], names[j[one_way[0]]]
            raise InputError(
                f"The graph is not symmetric: {a!r} has {b!r} as a neighbour, but {b!r} does not have {a!r} "
                f"(one-way links: {one_way.size}). List every link under both of its areas, "
                "or set symmetrise to link both ways, as for nearest neighbours."
            )
        return cls.from_positions(names, i, j)

    @cached_property
    def adjacency(self) -> "csr_array":
        """The symmetric 0/1 neighbour matrix, in the order of `ids`."""
        from scipy.sparse import csr_array

        i, j = np.vstack([self.edges, self.edges[:, ::-1]]).T
        return csr_array((np.ones(len(i)), (i, j)), shape=(len(self.ids), len(self.ids)))

    @cached_property
    def degrees(self) -> NDArray[np.float64]:
        """The number of neighbours of each area."""
        return np.bincount(self.edges.ravel(), minlength=len(self.ids)).astype(float)

    @cached_property
    def pieces(self) -> NDArray[np.intp]:
        """The connected component of each area, numbered from 0. An island is one of its own."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency, directed=False)[1].astype(np.intp)

    @property
    def islands(self) -> tuple[str, ...]:
        """The areas with no neighbour."""
        return tuple(self.ids[k] for k in np.flatnonzero(self.degrees == 0))

    @property
    def n_edges(self) -> int:
        """The number of pairs of neighbours."""
        return len(self.edges)

    def reorder(self, ids: Sequence[str]) -> Self:
        """Put the areas in another order.

        Parameters
        ----------
        ids
            Each area's name, once.

        Returns
        -------
        Graph
            The same neighbours, with the areas in the order of `ids`.
        """
        if sorted(ids) != sorted(self.ids):
            raise InputError("A new order must name each area of the graph once.")
        position = {name: k for k, name in enumerate(ids)}
        moved = np.array([position[name] for name in self.ids])
        return self.from_positions(ids, *moved[self.edges].T)

    def without(self, ids: Iterable[str]) -> Self:
        """Leave out some areas and their links.

        Parameters
        ----------
        ids
            The areas to leave out. A name that the graph lacks is ignored.

        Returns
        -------
        Graph
            The other areas, in their order.
        """
        gone = set(ids)
        kept = np.array([name not in gone for name in self.ids])
        edges = (np.cumsum(kept) - 1)[self.edges[kept[self.edges].all(axis=1)]]
        return self.from_positions((name for name in self.ids if name not in gone), *edges.T)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self.ids == other.ids and np.array_equal(self.edges, other.edges)

    def __hash__(self) -> int:
        return hash((self.ids, self.edges.tobytes()))

    def __repr__(self) -> str:
        pieces = int(self.pieces.max()) + 1
        noun = "pieces" if pieces > 1 else "piece"
        text = f"{len(self.ids)} areas, {self.n_edges} edges, {pieces} {noun}"
        return f"Graph({text}, islands: {listed(self.islands)})" if self.islands else f"Graph({text})"


def matrix_links(matrix: Any, ids: Sequence[str]) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """The rows, columns and weights of a neighbour matrix's positive cells."""
    from scipy import sparse

    try:
        weights = sparse.coo_array(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The neighbour matrix is not a matrix of numbers: {error}") from None
    if weights.shape != (len(ids), len(ids)):
        raise InputError(f"The neighbour matrix has shape {weights.shape}, for {len(ids)} ids.")
    if not np.all(np.isfinite(weights.data) & (weights.data >= 0)):
        raise InputError("The neighbour matrix has negative or missing weights; give 1 for neighbours.")
    rows = _positions(getattr(matrix, "index", None), ids)
    columns = _positions(getattr(matrix, "columns", None), ids)
    # A side without labels is in the order of the other side, or else of the ids.
    if rows is None:
        rows = np.arange(len(ids)) if columns is None else columns
    if columns is None:
        columns = rows
    linked = weights.data > 0
    return rows[weights.row[linked]], columns[weights.col[linked]], weights.data[linked]


def _positions(labels: Any, ids: Sequence[str]) -> NDArray[np.intp] | None:
    """Where a DataFrame's labels stand among the ids; None for pandas' numbering, or other names."""
    if not hasattr(labels, "tolist") or type(labels).__name__ == "RangeIndex":
        return None
    position, names = {name: k for k, name in enumerate(ids)}, [str(label) for label in labels]
    if position.keys().isdisjoint(names):
        return None
    if sorted(names) != sorted(ids):
        odd = sorted(position.keys() ^ set(names)) or [max(names, key=names.count)]
        raise InputError(f"The neighbour matrix's own labels disagree with the ids, in {listed(odd)}.")
    return np.array([position[name] for name in names])


def _distinct(ids: Iterable[Any]) -> tuple[str, ...]:
    names = tuple(str(name) for name in ids)
    if not names:
        raise InputError("The graph has no areas.")
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise InputError(f"The graph has more than one area called {listed(repeated)}.")
    return names

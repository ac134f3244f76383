"""Parsers for graphs written as text: GAL, INLA and GeoBUGS files, and edge lists."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..messages.errors import InputError
from .graph import Graph

_COUNT = re.compile(r"[0-9]{1,9}")
_WORD = re.compile(r'"([^"]+)"|(\S+)')
_DECIMAL = re.compile(r"[0-9]{1,15}\.0+|[0-9](?:\.[0-9]{1,30})?[eE]\+?[01]?[0-9]")
_VECTOR = r"\b{}[\"`]?\s*(?:=|<-)\s*c\s*\(([^()]*)\)"


@dataclass(frozen=True)
class Linker:
    """Makes a graph of directed, weighted links, and notes what it had to change."""

    symmetrise: bool = False
    notes: list[str] = field(default_factory=list)

    def graph(
        self,
        ids: Sequence[str],
        first: ArrayLike,
        second: ArrayLike,
        weights: ArrayLike = 1.0,
        *,
        once: bool = False,
    ) -> Graph:
        """The graph of links from the positions `first` to `second` in `ids`.

        With `once`, a list may give each link in one direction only.
        """
        i, j = np.array([first, second], dtype=np.int64).reshape(2, -1)
        used = np.broadcast_to(np.asarray(weights, dtype=float), i.shape)[i != j]
        if used.size and used.max() > used.min():
            self.notes.append(
                f"The neighbours' weights, from {used.min():.4g} to {used.max():.4g}, were not used: "
                "every link with a positive weight counts the same."
            )
        graph = Graph.from_positions(ids, i, j)
        mutual = len(np.unique((i * len(ids) + j)[i != j])) - graph.n_edges
        one_way = graph.n_edges - mutual
        if not self.symmetrise and not (once and mutual < one_way):
            return Graph.from_directed(ids, i, j)  # Mostly in both directions, so a lone link is a mistake.
        if one_way and (mutual or not once):
            self.notes.append(
                f"The neighbours were made symmetric: {one_way:,} of the {graph.n_edges:,} links were given "
                "in one direction only."
            )
        return graph

    def named(
        self,
        ids: Iterable[str],
        links: Sequence[tuple[str, str]],
        weights: ArrayLike = 1.0,
        *,
        once: bool = False,
    ) -> Graph:
        """Like `graph`, for links that are pairs of ids."""
        names = list(ids)
        spelt = whole_ids({*names, *(neighbour for _, neighbour in links)})
        names = [spelt[name] for name in names]
        names = list(dict.fromkeys(names)) if once else names
        position = {area: k for k, area in enumerate(names)}
        for area, neighbour in links:
            if spelt[neighbour] not in position:
                raise InputError(
                    f"{area!r} has the neighbour {neighbour!r}, which has no entry in the graph."
                )
        pairs = [(position[spelt[area]], position[spelt[neighbour]]) for area, neighbour in links]
        i, j = np.array(pairs, dtype=int).reshape(-1, 2).T
        return self.graph(names, i, j, weights, once=once)


def whole_ids(ids: set[str]) -> dict[str, str]:
    """Ids that a program wrote as 1.000 or 1e+00, or as both 1 and 1.0, as whole numbers."""
    whole = {name: _whole(name) for name in ids}
    # Among codes such as 1E5 and 1F5, neither is a number.
    if not all(name.isdigit() for name in whole.values()):
        return {name: name for name in ids}
    spelt_twice = len(set(whole.values())) < len(ids)
    needed = spelt_twice or any(re.search(r"\.000|[eE]\+", name) for name in ids)
    return whole if needed else {name: name for name in ids}


def _whole(word: str) -> str:
    return str(int(float(word))) if _DECIMAL.fullmatch(word) and float(word).is_integer() else word


def is_geobugs(text: str) -> bool:
    """Whether text defines ``num`` or ``adj`` as a GeoBUGS adjacency file does."""
    return bool(re.search(r"\b(?:num|adj)[\"`]?\s*(?:=|<-)\s*c\s*\(", text))


def parse_geobugs(text: str, linker: Linker | None = None) -> Graph:
    """Read `num`, how many neighbours each area has, and `adj`, all their numbers in turn, from 1."""
    text = re.sub("#.*", "", text)
    num, adj = (_vector(text, name) for name in ("num", "adj"))
    if num is None or adj is None:
        raise InputError("A GeoBUGS adjacency file needs both num = c(...) and adj = c(...).")
    if np.any(num % 1 != 0) or np.any(num < 0) or num.sum() != len(adj):
        raise InputError(
            f"In the GeoBUGS file, num adds up to {num.sum():g}, but adj has {len(adj):,} entries."
        )
    odd = (adj % 1 != 0) | (adj < 1) | (adj > len(num))
    if odd.any():
        raise InputError(
            f"In the GeoBUGS file, adj has {adj[odd][0]:g}, but the areas are 1 to {len(num):,}."
        )
    weights = _vector(text, "weights")
    weights = np.ones(len(adj)) if weights is None or len(weights) != len(adj) else weights
    areas, linked = np.repeat(np.arange(len(num)), num.astype(int)), weights > 0
    ids = [str(k + 1) for k in range(len(num))]
    return (linker or Linker()).graph(ids, areas[linked], adj[linked] - 1, weights[linked])


def _vector(text: str, name: str) -> np.ndarray | None:
    found = re.search(_VECTOR.format(name), text)
    if not found:
        return None
    words = [word.removesuffix("L") for word in found[1].replace(",", " ").split()]
    odd = [
        word for word in words if not re.fullmatch(r"[0-9]{1,9}(?:\.[0-9]*)?(?:[eE][+-]?[0-9]{1,2})?", word)
    ]
    if odd:
        raise InputError(f"In the GeoBUGS file, {name} has {odd[0][:60]!r} where a number should be.")
    return np.array(words, dtype=float)


def parse_neighbour_lists(text: str, linker: Linker | None = None, *, by_position: bool = False) -> Graph:
    """Read a GAL or an INLA graph file.

    Both give the number of areas and then, for each area, its id, how many neighbours it has, and
    their ids. They differ only in where the lines break, and in GAL's longer header `0 n name key`.
    BayesX gives the neighbours `by_position`, from 0.
    """
    lines = [
        (number, [quoted or bare for quoted, bare in _WORD.findall(line)])
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError("The graph file is empty.")
    start, header = lines[0]
    if header[0] == "0" and len(header) > 1:
        lines[0] = start, header[1:2]
    words = ((number, word) for number, line in lines for word in line)

    def take(what: str, count: bool = False) -> str:
        number, word = next(words, (0, ""))
        if not number:
            raise InputError(f"The graph file ends where {what} should be; is it cut short?")
        word = _whole(word) if count else word
        if count and not _COUNT.fullmatch(word):
            raise InputError(f"Line {number} of the graph file has {word[:60]!r} where {what} should be.")
        return word

    size = int(take("the number of areas", count=True))
    ids, links = [], []
    for k in range(size):
        area = take(f"area {k + 1} of {size}")
        ids.append(area)
        degree = int(take(f"the number of neighbours of {area!r}", count=True))
        links += [(area, take(f"a neighbour of {area!r}")) for _ in range(degree)]
    extra = next(words, None)
    if extra:
        raise InputError(f"The graph file declares {size} areas, but goes on after them at line {extra[0]}.")
    if by_position:
        at = {str(k): area for k, area in enumerate(ids)}
        odd = [word for _, word in links if word not in at]
        if odd:
            raise InputError(f"A BayesX graph numbers neighbours 0 to {size - 1}, but has {odd[0][:60]!r}.")
        links = [(area, at[word]) for area, word in links]
    return (linker or Linker()).named(ids, links)


def parse_edge_list(rows: Iterable[tuple[int, Sequence[str]]], linker: Linker | None = None) -> Graph:
    """Read numbered rows of two ids and an optional weight.

    An id alone, or a weight of 0, names an area without linking it. Links are given once or, all
    of them, in both directions.
    """
    ids: dict[str, None] = {}
    links: dict[tuple[str, str], float] = {}
    for number, row in rows:
        if not 1 <= len(row) <= 3 or not all(row):
            raise InputError(f"Line {number} of the edge list should hold two ids and at most a weight.")
        ids.update(dict.fromkeys(row[:2]))
        weight = _weight(number, row)
        if len(row) > 1 and weight > 0:
            links[row[0], row[1]] = weight
    return (linker or Linker()).named(ids, list(links), list(links.values()), once=True)


def _weight(number: int, row: Sequence[str]) -> float:
    try:
        weight = float(row[2].replace(",", ".")) if len(row) == 3 else 1.0
    except ValueError:
        weight = np.nan
    if not 0 <= weight < np.inf:
        raise InputError(f"Line {number} of the edge list has {row[2][:60]!r} where a weight should be.")
    return weight

"""Which cells each refit must do without: the periods after an origin, or a fold of areas."""

from dataclasses import dataclass

import numpy as np

from ....data import InputError, Panel
from ....models.description.setting import check_choice, check_count
from ....spatial import Graph
from ...engine.interface import LIMITS

LEAST_PERIODS = 2
"""No model forecasts from fewer."""
MOST = 10_000
_ATTEMPTS = 12


@dataclass(frozen=True, eq=False)
class Split:
    """`hidden` is (area, period) over the periods that the refit has. It hides every outcome of a cell.

    Where strata are kept it has a row for each stratum of each area, as the panel has.
    """

    label: str
    hidden: np.ndarray
    origin: int | None = None
    """The position of the last period whose counts are seen. A fold has none."""

    @property
    def title(self) -> str:
        return self.label if self.origin is None else f"origin-{self.label}"

    def horizon(self, period: np.ndarray) -> np.ndarray:
        return 0 * period if self.origin is None else period - self.origin


@dataclass(frozen=True)
class Design:
    """Rolling origins, or folds of areas. `seed` draws the folds, and the baseline's counts."""

    horizon: int | None = None
    origins: int | None = None
    area_folds: int | None = None
    blocks: bool = False
    seed: int = 1

    def __post_init__(self) -> None:
        check_choice("blocks", self.blocks, (True, False))
        check_count("seed", self.seed, *LIMITS["seed"])
        given = [name for name in ("horizon", "origins", "area_folds") if getattr(self, name) is not None]
        if given not in (["horizon", "origins"], ["area_folds"]):
            raise InputError(
                "Give a horizon and a number of origins to test forecasts, or else a number of area folds "
                f"to test areas without counts; got {' and '.join(given) or 'neither'}."
            )
        for name in given:
            check_count(name, getattr(self, name), 2 if name == "area_folds" else 1, MOST)
        if self.blocks and self.area_folds is None:
            raise InputError("Blocks are a way to choose area folds, and do not go with origins.")

    @property
    def unit(self) -> str:
        return "origin" if self.area_folds is None else "fold"

    def splits(self, panel: Panel, *others: Panel) -> list[Split]:
        """They depend on which cells have a count in any of the panels, and not on any count."""
        end = len(panel.periods) - panel.n_future
        counted = np.any([x.counted[:, :end].any(axis=2) for x in (panel, *others)], axis=0)
        if self.area_folds is None:
            assert self.horizon is not None and self.origins is not None
            found = _origins(panel, counted, self.horizon, self.origins)
        else:
            found = self._folds(panel.graph, counted, self.area_folds)
        return [split for split in found if (counted[:, : split.hidden.shape[1]] & split.hidden).any()]

    def _folds(self, graph: Graph, counted: np.ndarray, count: int) -> list[Split]:
        has_counts, rng = counted.reshape(len(graph.ids), -1).any(axis=1), np.random.default_rng(self.seed)
        if count > has_counts.sum():
            raise InputError(
                f"{count} folds need as many areas with counts, and the panel has {has_counts.sum()}."
            )
        if self.blocks:
            attempts = (_grow(graph, has_counts, count, rng) for _ in range(_ATTEMPTS))
            fold = min(attempts, key=lambda fold: np.bincount(fold[has_counts]).var())
        else:
            fold = np.full(len(has_counts), -1)
            fold[has_counts] = rng.permutation(has_counts.sum()) % count
        fold = np.repeat(fold, len(counted) // len(fold))
        return [
            Split(f"fold-{k + 1:0{len(str(count))}}", np.broadcast_to((fold == k)[:, None], counted.shape))
            for k in range(count)
        ]


def _origins(panel: Panel, counted: np.ndarray, horizon: int, count: int) -> list[Split]:
    """The last `count` periods that leave `horizon` after them."""
    n_areas, end = counted.shape
    start = int(counted.any(axis=0).argmax())
    most = end - start - horizon - LEAST_PERIODS + 1
    if most < count:
        advice = f"Use at most {most} origin(s), or a shorter horizon." if most > 0 else "Try area folds."
        if most <= 0 and end - start > LEAST_PERIODS:
            advice = f"Use a horizon of at most {end - start - LEAST_PERIODS}."
        raise InputError(
            f"Too few periods: {count} origin(s) with a horizon of {horizon} need "
            f"{count + horizon + LEAST_PERIODS - 1}, so that the first fit has {LEAST_PERIODS}, and the "
            f"counts span {end - start}. {advice}"
        )
    return [
        Split(panel.periods[t], np.tile(np.arange(t + horizon + 1) > t, (n_areas, 1)), t)
        for t in range(end - horizon - count, end - horizon)
    ]


def _grow(graph: Graph, has_counts: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Blocks of neighbours, from starts that lie far apart. The smallest takes its nearest free neighbour.

    A piece of the map in which no block starts goes whole to the smallest block.
    """
    from heapq import heappop, heappush

    from scipy.sparse.csgraph import dijkstra

    links, places = graph.adjacency, rng.permutation(np.flatnonzero(has_counts))
    piece_size = np.bincount(graph.pieces, has_counts)[graph.pieces]
    # An island is farther than anything, but a block that started there could not grow.
    nearest = np.where(piece_size >= min(has_counts.sum() / count / 2, piece_size.max()), np.inf, 0.5)
    fronts: list[list[tuple[float, int]]] = []
    distances = []
    fold = np.full(len(has_counts), -1)
    sizes = np.zeros(count)
    for _ in range(count):
        start = int(places[nearest[places].argmax()])
        distances.append(dijkstra(links, indices=start, unweighted=True).astype(np.float32))
        nearest = np.minimum(nearest, distances[-1])
        fronts.append([(0.0, start)])
    while any(fronts):
        growing = [k for k in range(count) if fronts[k]]
        k = min(growing, key=lambda k: (sizes[k], fronts[k][0][0]))
        _, area = heappop(fronts[k])
        if fold[area] < 0:
            fold[area] = k
            sizes[k] += has_counts[area]
            for other in links.indices[links.indptr[area] : links.indptr[area + 1]]:
                if fold[other] < 0:
                    heappush(fronts[k], (distances[k][other], other))
    for piece in np.unique(graph.pieces[fold < 0]):
        members = graph.pieces == piece
        k = int(sizes.argmin())
        fold[members] = k
        sizes[k] += has_counts[members].sum()
    return fold

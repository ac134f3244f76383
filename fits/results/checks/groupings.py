"""The sets of cells whose totals are checked, and the pairs of cells whose residuals are."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ....data import Panel
from ....data.periods.scales import MONTHS
from ....spatial.constraints import indicator

BINS = 5
"""A continuous covariate is cut into this many bins of equal size."""
MOST_LEVELS = 100


@dataclass(frozen=True, eq=False)
class Grouping:
    """The sets of cells of one check. `name` gives the words for a set, from its position."""

    check: str
    matrix: sparse.csr_array
    """(group x outcome, cell)"""
    name: Callable[[int], str]


def _kron(*factors: Any) -> sparse.csr_array:
    first, *rest = map(sparse.csr_array, factors)
    return sparse.csr_array(sparse.kron(first, _kron(*rest), "csr")) if rest else first


def groupings(panel: Panel) -> Iterator[Grouping]:
    """The ways to divide a panel's cells: its whole, and each other way that gives more than one set."""
    n_areas, n_periods, graph = len(panel.areas), len(panel.periods), panel.graph
    areas, periods, outcomes = (sparse.eye_array(n) for n in (n_areas, *panel.shape[1:]))
    all_strata = np.ones((1, panel.n_strata))
    _, first, codes, sizes = np.unique(
        graph.pieces, return_index=True, return_inverse=True, return_counts=True
    )

    def piece(k: int) -> str:
        name = panel.areas[first[k]]
        return f"the island {name}" if sizes[k] == 1 else f"the piece of {sizes[k]:,} areas that holds {name}"

    in_space = {
        "all": (np.ones((1, n_areas)), lambda _: "the whole map", True),
        "piece": (indicator(codes), piece, 1 < len(sizes) < n_areas),
        "area": (areas, lambda k: panel.areas[k], n_areas > 1),
        "cluster": (
            graph.adjacency + areas,
            lambda k: f"{panel.areas[k]} and its neighbours",
            len(sizes) < n_areas,
        ),
    }
    for check, where, by_period in (
        ("total", "all", False),
        ("piece", "piece", False),
        ("period", "all", True),
        ("piece by period", "piece", True),
        ("area", "area", False),
        ("neighbourhood", "cluster", n_periods > 1),
        ("cell", "area", True),
    ):
        space, name, exists = in_space[where]
        space = _kron(space, all_strata)
        if check == "cell":
            space, name, exists = sparse.eye_array(panel.shape[0]), panel.series_name, panel.shape[0] > 1
        if exists and by_period and n_periods > 1:

            def with_period(k: int, name: Callable[[int], str] = name) -> str:
                return f"{name(k // n_periods)} in {panel.periods[k % n_periods]}"

            yield Grouping(check, _kron(space, periods, outcomes), with_period)
        elif exists and not by_period:
            yield Grouping(check, _kron(space, np.ones((1, n_periods)), outcomes), name)
    months = panel.calendar.parts.get("month")
    if months is not None and n_periods >= 24:
        matrix = _kron(np.ones((1, panel.shape[0])), indicator(months - 1), outcomes)
        yield Grouping("month", matrix, lambda k: f"the whole map in {MONTHS[k].capitalize()}")
    if panel.n_strata > 1:
        yield from _by_stratum(panel)
    found = list(_categories(panel))
    if found:
        n = len(panel.outcomes)
        cells = [np.flatnonzero(inside) for _, inside in found]
        rows = np.concatenate([k * n + members % n for k, members in enumerate(cells)])
        matrix = sparse.csr_array(
            (np.ones(len(rows)), (rows, np.concatenate(cells))), (len(found) * n, panel.cases.size)
        )
        yield Grouping("category", matrix, lambda k: found[k][0])


def _by_stratum(panel: Panel) -> Iterator[Grouping]:
    """Each stratum that is kept: over the whole panel, in each period, and in each area."""
    (n_series, n_periods, n_outcomes), n_areas, names = panel.shape, len(panel.areas), panel.stratum_names
    outcomes, all_periods = sparse.eye_array(n_outcomes), np.ones((1, n_periods))
    strata = _kron(np.ones((1, n_areas)), sparse.eye_array(len(names)))
    yield Grouping("stratum", _kron(strata, all_periods, outcomes), lambda k: f"the stratum {names[k]}")
    if n_periods > 1 and n_areas > 1:
        yield Grouping(
            "stratum by period",
            _kron(strata, sparse.eye_array(n_periods), outcomes),
            lambda k: f"the stratum {names[k // n_periods]} in {panel.periods[k % n_periods]}",
        )
    if n_areas > 1:
        yield Grouping(
            "stratum by area", _kron(sparse.eye_array(n_series), all_periods, outcomes), panel.series_name
        )


def _categories(panel: Panel) -> Iterator[tuple[str, np.ndarray]]:
    """Each category, the reference one too, and each bin of the other covariates."""
    counted, coded = panel.counted, {}
    numeric = {}
    for name, column in panel.columns.items():
        numbers = column.numeric()
        if numbers is not None:
            x = numbers.lagged()
            is_the_count = ((x == panel.cases) | ~panel.observed).all(axis=(0, 1)).any()
            if not is_the_count:
                numeric[name] = x
        elif len(column.levels or ()) <= MOST_LEVELS:
            for k, level in enumerate(column.levels or ()):
                yield f"the cells with {name}={level}", column.lagged() == k
    for name, x in (numeric | panel.covariates).items():
        known, (mean, sd) = x[counted & ~np.isnan(x)], panel.scales.get(name, (0, 1))
        values = np.unique(known)
        if "=" in name and np.isin(values, (0, 1)).all():
            column = name.partition("=")[0]
            coded[column] = coded.get(column, 0) + x
            yield f"the cells with {name}", x == 1
        elif len(values) <= BINS:
            yield from ((f"the cells with {name}={mean + sd * v:.4g}", x == v) for v in values)
        else:
            edges = np.unique(np.quantile(known, np.linspace(0, 1, BINS + 1)))
            bins = np.where(np.isnan(x), -1, np.searchsorted(edges[1:-1], x))
            edges = mean + sd * edges
            for k in range(len(edges) - 1):
                yield f"the cells with {name} from {edges[k]:.4g} to {edges[k + 1]:.4g}", bins == k
    yield from ((f"the cells in the first category of {column}", x == 0) for column, x in coded.items())


def pairings(panel: Panel) -> dict[str, sparse.csr_array]:
    """Neighbours in one period, and one area in successive periods, each pair once and within a stratum."""
    areas, periods, outcomes = (sparse.eye_array(n) for n in panel.shape)
    strata = sparse.eye_array(panel.n_strata)
    found = {
        "spatial correlation": _kron(sparse.triu(panel.graph.adjacency), strata, periods, outcomes),
        "temporal correlation": _kron(areas, np.eye(panel.shape[1], k=1), outcomes),
    }
    return {check: matrix for check, matrix in found.items() if matrix.nnz}

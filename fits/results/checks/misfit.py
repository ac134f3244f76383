"""Posterior predictive checks: where the counts differ from what the fitted model would produce."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..posterior.predictor import Predictor
from ..summaries.criteria import pit_distribution
from .groupings import groupings, pairings
from .residuals import gather

FALSE_ALARMS = 0.02
"""The chance of any flag if the model is right. The checks and outcomes share it equally (Bonferroni)."""
MOST_ROWS = 50
"""Of the checks with a group for each cell, the table keeps the worst group and this many flagged ones."""
BY_CELL = ("neighbourhood", "cell", "stratum by area")
# In a large panel a trifle is significant, so these checks also ask for a gap of some size.
LEAST_ZEROS = 0.1
LEAST_DISPERSION = 0.1
LEAST_CORRELATION = 0.05
LEAST_PIT = 0.04

COLUMNS = ("check", "outcome", "where", "observed", "expected", "z", "p_value", "groups", "misses", "flagged")


@dataclass(frozen=True, eq=False)
class _Check:
    """Arrays are (group, outcome), or (outcome) for one group."""

    name: str
    observed: np.ndarray
    expected: np.ndarray
    z: np.ndarray
    used: np.ndarray
    large: np.ndarray | bool = True
    where: Callable[[int], str] = lambda _: "all cells"


def check_fit(
    predictor: Predictor, seed: int, surface: tuple[np.ndarray, np.ndarray] | None = None
) -> xr.Dataset:
    """The table of `Result.checks`, as a fit stores it. `surface` is from `roughness.surface_size`."""
    with np.errstate(all="ignore"):
        checks = list(_checks(predictor, seed))
        if surface is not None:
            checks.append(_Check("surface", surface[0], np.ones(len(surface[0])), surface[1], surface[0] > 0))
    outcomes = predictor.observations.panel.outcomes
    parts = [
        _rows(c, j, name, len(checks) * len(outcomes)) for j, name in enumerate(outcomes) for c in checks
    ]
    return xr.Dataset({name: ("row", np.concatenate([part[name] for part in parts])) for name in COLUMNS})


def as_frame(table: xr.Dataset) -> pd.DataFrame:
    """The stored table of checks as a DataFrame."""
    return pd.DataFrame({name: table[name].to_numpy() for name in COLUMNS}).astype({"flagged": bool})


def _checks(predictor: Predictor, seed: int) -> Iterator[_Check]:
    seen = predictor.observations
    sets, pairs = list(groupings(seen.panel)), pairings(seen.panel)
    found = gather(predictor, [grouping.matrix for grouping in sets], list(pairs.values()), seed)
    for grouping, total in zip(sets, found.totals, strict=True):
        yield _Check(
            grouping.check,
            total.observed,
            total.expected,
            total.as_count(),
            total.expected > 0,
            where=grouping.name,
        )

    n, zeros = seen.informative[seen.positions].sum(axis=(0, 1)), found.zeros
    large = np.abs(zeros.observed - zeros.expected) > LEAST_ZEROS * np.minimum(
        zeros.expected, n - zeros.expected
    )
    yield _Check("zeros", zeros.observed, zeros.expected, zeros.as_count(), n > 0, large)
    ratio = found.squares.observed / found.squares.expected
    large = np.abs(np.log(ratio)) > LEAST_DISPERSION
    yield _Check("dispersion", ratio, np.ones(len(n)), found.squares.as_gamma(), n > 0, large)
    for name, products, scale in zip(pairs, found.products, found.scales, strict=True):
        size = np.maximum(ratio, 1)  # Residuals that are too large have products that are too, by chance.
        correlation, z = products.observed / (scale * size), products.as_normal() / size
        yield _Check(
            name, correlation, np.zeros(len(n)), z, scale > 0, np.abs(correlation) > LEAST_CORRELATION
        )
    yield _pit(predictor.groups["summaries/pointwise"])


def _pit(pointwise: xr.Dataset) -> _Check:
    """The PIT's largest gap from uniform, bounded by ``P(gap > d) <= 2 exp(-2 n d^2)`` (Massart 1990)."""
    edges = np.arange(1, 20) / 20
    lowers, uppers = pointwise["pit_lower"].to_numpy().T, pointwise["pit_upper"].to_numpy().T
    gaps, n = [], []
    for lower, upper in zip(lowers, uppers, strict=True):  # An outcome at a time.
        known = np.isfinite(lower + upper)
        below = pit_distribution(lower[known], upper[known], edges) if known.any() else edges
        gaps.append(np.abs(below - edges).max())
        n.append(known.sum())
    gap, count = np.array(gaps, float), np.array(n)
    z = -special.ndtri(np.exp(-2 * count * gap**2).clip(1e-300, 0.5))
    return _Check("pit", gap, np.zeros(len(gap)), z, count > 0, gap > LEAST_PIT)


def _rows(check: _Check, j: int, outcome: str, n_checks: int) -> dict[str, np.ndarray]:
    """A check's rows for the outcome at position `j`, with p-values that allow for `n_checks`."""
    observed, expected, z, used, large = (
        np.atleast_2d(np.broadcast_to(x, check.z.shape))[:, j]
        for x in (check.observed, check.expected, check.z, check.used, check.large)
    )
    p_value = np.minimum(2 * special.ndtr(-np.abs(z)) * used.sum() * n_checks, 1)
    flagged = (p_value < FALSE_ALARMS) & large & used
    rows = np.flatnonzero(used)
    if check.name in BY_CELL:
        rows = rows[np.argsort(-np.abs(z[rows]), kind="stable")[: np.clip(flagged.sum(), 1, MOST_ROWS)]]
    return {
        "check": np.full(len(rows), check.name, object),
        "outcome": np.full(len(rows), outcome, object),
        "where": np.array([check.where(k) for k in rows.tolist()], object),
        "observed": observed[rows],
        "expected": expected[rows],
        "z": z[rows],
        "p_value": p_value[rows],
        "groups": np.full(len(rows), used.sum()),
        "misses": np.full(len(rows), flagged.sum()),
        "flagged": flagged[rows].astype(np.int8),
    }

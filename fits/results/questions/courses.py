"""Each area's course against the whole map, for the report, from one pass over the draws."""

from dataclasses import dataclass

import numpy as np

from ..result import Result
from .reduction import ROUNDING, above, estimates


@dataclass(frozen=True, eq=False)
class Courses:
    """Estimates are `ESTIMATES` on a last axis. Where the model allows no difference, ``p_exceed`` is 1/2."""

    relative: np.ndarray
    """For each cell, its risk over the map's in that period."""
    trend: np.ndarray
    """For each area and outcome, ``exp(slope - the areas' mean slope)``, with slopes of log risk on time."""
    mean_log: np.ndarray
    """The mean of log risk and of log relative risk, as (2, area, period, outcome)."""
    sd_change: np.ndarray
    """The sd of their change between each pair of periods, as (2, area, pair, outcome)."""


def courses(result: Result, pairs: np.ndarray, per: float = 1) -> Courses:
    """`pairs` has two periods in each row. A slope is for `per` periods, and over those with counts."""
    reduction, panel = result._reduction, result.panel
    n_areas, (n_periods, n_outcomes) = len(panel.areas), panel.shape[1:]
    width, by_stratum = panel.cases.size // n_areas, (n_areas, panel.n_strata, n_periods, n_outcomes)
    # Any kept strata are weighted by their expected counts, in the map and in each area.
    expected = np.nan_to_num(panel.expected).reshape(by_stratum)
    in_map, in_area = (_shares(x) for x in (expected.sum(axis=0, keepdims=True), expected))
    whole_map = reduction.map_risk(np.arange(width)).reshape(*by_stratum[1:], -1)
    whole_map = (in_map[0, ..., None] * whole_map).sum(axis=0)
    log_map, (first, second) = np.log(whole_map), pairs.T
    # Least squares: slope = sum over t of  (t - mean) y[t] / sum of (t - mean)^2.
    counted, t = panel.counted.any(axis=0), np.arange(n_periods)[:, None] / per
    counted |= not counted.any()  # A user's own likelihood may have data that are not the panel's.
    t = (t - (t * counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)) * counted
    contrast = t / np.maximum((t * t).sum(axis=0), 1e-300)
    slopes = np.empty((n_areas, n_outcomes, whole_map.shape[-1]), np.float32)

    def block(part: slice) -> tuple[np.ndarray, ...]:
        start, stop, _ = part.indices(n_areas)
        risk = reduction.risk(np.arange(start * width, stop * width)).reshape(
            -1, panel.n_strata, *whole_map.shape
        )
        risk = (in_area[part, ..., None] * risk).sum(axis=1)
        logs = np.log(risk) - np.stack([0 * log_map, log_map])[:, None]
        slopes[part] = np.einsum("itjd,tj->ijd", logs[0], contrast)
        mean = logs.mean(axis=-1)
        logs = (logs - mean[..., None]).swapaxes(2, 3)
        gram = logs @ logs.swapaxes(3, 4) / (logs.shape[-1] - 1)
        variance = gram[..., first, first] + gram[..., second, second] - 2 * gram[..., first, second]
        spread = np.sqrt(np.maximum(variance, 0)).transpose(1, 0, 3, 2).astype(np.float32)
        return _against_one(risk / whole_map, ROUNDING), mean.swapaxes(0, 1), spread

    relative, mean, sd = map(np.concatenate, zip(*reduction.in_blocks(block, n_areas, width), strict=True))
    map_weights = (in_map * reduction.map_weights.reshape(by_stratum)).sum(axis=1)
    shares = (map_weights * counted).sum(axis=1) / np.maximum(counted.sum(axis=0), 1)
    common = np.einsum("ij,ijd->jd", shares, slopes)
    trend = reduction.in_blocks(
        lambda part: _against_one(np.exp(slopes[part] - common), 1e-6), n_areas, n_outcomes
    )
    return Courses(relative, np.concatenate(list(trend)), mean.swapaxes(0, 1), sd.swapaxes(0, 1))


def _shares(expected: np.ndarray) -> np.ndarray:
    """The shares of the strata, on the second axis, in some expected counts. Equal if there are none."""
    weights = np.where(expected.any(axis=1, keepdims=True), expected, 1.0)
    return weights / weights.sum(axis=1, keepdims=True)


def _against_one(ratios: np.ndarray, rounding: float) -> np.ndarray:
    rows = ratios.reshape(-1, ratios.shape[-1])
    found = estimates(rows, above(rows, 1))
    found[found[:, 1] < rounding, -1] = 0.5
    return found.reshape(*ratios.shape[:-1], -1)

"""What an under-reporting model says of the events that were not reported.

A cell has Poisson(g L) events, where L = E R / (the rate's prior mean), and g is 1 or the negative binomial's
gamma multiplier. Each is reported with probability p. Given the parameters and the reported count y,

    unreported ~ Poisson(g L (1 - p))        g | y ~ Gamma(size + y, size + L p)

The rate of a set of cells is ``sum(L p) / sum(L)``.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....data import InputError
from .measures import Pooled
from .reduction import Quantity, Reduction, as_table

CAVEAT = "The level of reporting is known only from its prior, not from the counts."
_STREAM = 1
"""Keeps these draws apart from the cells' predictive counts."""


def unreported(reduction: Reduction, seed: int) -> Quantity:
    """Draws of each cell's unreported count. A cell has its own stream, so totals add up the same draws."""
    predictor, seen = reduction.predictor, reduction.predictor.observations
    positions = seen.positions.ravel()

    def draw(cells: np.ndarray) -> np.ndarray:
        own, eta = positions[cells], predictor.eta_at(cells)
        reported = predictor.with_offset(own, eta)
        all_events = np.exp(eta) * (seen.exposure.expected[own] / seen.levels(own))[:, None]
        mean = seen.exposure.expected[own, None] * np.exp(reported)
        dispersion = seen.likelihood.multiplier_variance(predictor.values)
        found = np.maximum(all_events - mean, 0)
        for k, cell in enumerate(cells.tolist()):
            rng, row = np.random.default_rng([seed, cell, _STREAM]), slice(k, k + 1)
            if np.any(dispersion):
                size, is_known = 1 / dispersion, seen.informative[own[k]]
                count = seen.fill_counts(rng, own[row], reported[row], predictor.values)
                found[row] *= rng.gamma(size + count) / (size + mean[row] * is_known)
            found[k] = rng.poisson(np.minimum(found[k], 1e15))
        return found

    return draw


def reporting_table(pooled: Pooled, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """For each of some sets within an outcome: its reporting rate and unreported count, and a note."""
    reduction, predictor = pooled.reduction, pooled.reduction.predictor
    seen = predictor.observations
    if seen.reporting_level is None:
        raise InputError(
            "This fit has no under-reporting. Give its model a prior, as reporting='beta(7, 3)'."
        )
    positions, counted = seen.positions.ravel(), replace(pooled, measure="count")

    def reported_risk(cells: np.ndarray) -> np.ndarray:
        own = positions[cells]
        return np.exp(predictor.with_offset(own, predictor.eta_at(cells))) * seen.levels(own)[:, None]

    weight, lacking = counted.weights()
    sets = (pooled.row, pooled.cells, pooled.n_rows)
    shares = reduction.weights(replace(pooled, measure="risk").weights()[0], *sets)
    rates, counts = [], []
    for (_, reported), (_, events), (_, hidden) in zip(
        reduction.sums(reported_risk, shares),
        reduction.sums(reduction.risk, shares),
        reduction.sums(unreported(reduction, seed), reduction.weights(weight, *sets)),
        strict=True,
    ):
        rates.append(reduction.summary(reported / events, hidden > 0))
        counts.append(reduction.summary(hidden, hidden > 0, whole=True))
    rate, count = (as_table(parts).drop(columns="p_exceed") for parts in (rates, counts))
    count.loc[lacking] = np.nan
    table = rate.add_prefix("rate_").join(count.add_prefix("unreported_"))
    table = table.assign(cases=pooled.cases(), no_count=pooled.no_count())
    return table, [f"{a} {b}".strip() for a, b in zip(counted.notes(), _forecasts(pooled), strict=True)]


def _forecasts(pooled: Pooled) -> list[str]:
    """For each set, a note if it has future cells. Their events have not gone unreported yet."""
    _, n_periods, n_outcomes = pooled.panel.shape
    is_future = pooled.cells // n_outcomes % n_periods >= n_periods - pooled.panel.n_future
    return [
        "" if not future else "This includes forecast periods." if past else "This is a forecast."
        for future, past in zip(pooled.total(is_future), pooled.total(~is_future), strict=True)
    ]

"""Proper scores of one refit's forecasts, cell by cell. Lower is better."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from ....data import Panel
from ....models.counts.observations import Observations
from ....numerics.psis import log_sum
from ...engine.resources import BLOCK
from ...results.questions.hub import quantiles
from ...results.result import Result
from .splits import Split


@dataclass(frozen=True, eq=False)
class HeldOut:
    """What a split hides: the least and greatest that each count can be, NaN in every other cell."""

    split: Split
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, panel: Panel, split: Split) -> Self:
        end = split.hidden.shape[1]
        cells = split.hidden[..., None] & (panel.counted & (panel.expected > 0))[:, :end]
        lower, upper = (np.where(cells, side[:, :end], np.nan) for side in panel.bounds)
        return cls(split, lower, upper)

    @property
    def cells(self) -> np.ndarray:
        return ~np.isnan(self.lower)

    def under(self, seen: Observations) -> Observations:
        """The hidden counts, under the likelihood and the expected counts of a refit."""
        is_range = self.lower < self.upper
        bounds = np.where(is_range[..., None], np.stack([self.lower, self.upper], axis=-1), np.nan)
        cases = np.where(is_range, np.nan, self.lower)
        return replace(seen, panel=replace(seen.panel, cases=cases, censored=bounds, censored_strata=None))

    def blocks(self, draws: int) -> list[np.ndarray]:
        """The flat positions in the panel of the cells with a hidden count, a few at a time."""
        cells, size = np.flatnonzero(self.cells), max(BLOCK // draws, 1)
        return [cells[start : start + size] for start in range(0, len(cells), size)]

    def score(
        self,
        truth: Observations,
        cells: np.ndarray,
        eta: np.ndarray,
        values: Mapping[str, np.ndarray],
        counts: np.ndarray,
    ) -> pd.DataFrame:
        """A row for each of a block's cells, from draws as (cell, draw).

            log score = -log of the mean over draws of P(y | eta),   or of P(y's range | eta)

        The likelihood is averaged, and not `counts`, so that a count that was never drawn still has a score.
        """
        panel = truth.panel
        at = np.unravel_index(cells, self.lower.shape)
        places = np.unravel_index(cells, list(panel.sizes.values()))
        counts = np.sort(counts)
        lower, upper = self.lower[at], self.upper[at]
        log_sums = log_sum(truth.log_probability(truth.positions[at], eta, values))
        cases = np.where(lower == upper, lower, np.nan)
        levels = quantiles(counts)
        return pd.DataFrame(
            {
                "origin": self.split.label,
                "horizon": self.split.horizon(at[1]),
                **{
                    name: np.array(labels)[k]
                    for (name, labels), k in zip(panel.axes.items(), places, strict=True)
                },
                "cases": cases,
                "mean": counts.mean(axis=1),
                "sd": counts.std(axis=1),
                **levels,
                "log_score": np.where(np.isnan(log_sums), np.inf, np.log(eta.shape[1]) - log_sums),
                "crps": crps(counts, cases),
                "mae": np.abs(levels["q50"] - cases),
                "pit_lower": (counts < lower[:, None]).mean(axis=1),
                "pit_upper": (counts <= upper[:, None]).mean(axis=1),
            }
        )


def crps(ordered: np.ndarray, y: np.ndarray) -> np.ndarray:
    """``E|X - y| - E|X - X'| / 2`` for rows of n sorted draws.

    The second term is ``sum of (2k - n - 1) x[k] / n^2``.
    """
    n = ordered.shape[1]
    return np.abs(ordered - y[:, None]).mean(axis=1) - ordered @ ((2 * np.arange(1, n + 1) - n - 1) / n**2)


def score_refit(result: Result, held_out: HeldOut) -> pd.DataFrame:
    """The forecasts of a fit that did not see `held_out`, and their scores."""
    reduction, found = result._reduction, []
    predictor, count_draws = reduction.predictor, reduction.counts(result.record.seed)
    truth = held_out.under(predictor.observations)
    for cells in held_out.blocks(predictor.n_draws):
        eta = predictor.with_offset(truth.positions.flat[cells], predictor.eta_at(cells))
        found.append(held_out.score(truth, cells, eta, predictor.values, count_draws(cells)))
    return pd.concat(found, ignore_index=True)

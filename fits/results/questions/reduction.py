"""Draws of weighted sums over cells, a block at a time: what every question comes down to.

Cells are flat positions in the panel, and draws are the last axis, with the chains end to end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ....data import Panel
from ....data.cells import carry_forward
from ....models.terms.language.parsing import Text
from ...engine.limits import available_cores
from ...engine.resources import BLOCK, in_threads
from ..posterior import lacking
from ..posterior.predictor import Predictor
from ..summaries.estimates import LEVELS, STATISTICS, describe

type Quantity = Callable[[np.ndarray], np.ndarray]
"""From some cells to their draws."""

ESTIMATES = [*STATISTICS, "p_exceed"]
HELD = 2_000_000
"""The most rows x draws of sums that are held at a time."""
ROUNDING = 1e-10
"""Values this close, relatively, are equal: neither exceeds the other."""


@dataclass(frozen=True, eq=False)
class Reduction:
    """The draws of a fit's cells, and the weighted sums of them that questions ask for."""

    predictor: Predictor
    terms: Text = None
    """The model's ``terms=``."""

    @cached_property
    def given(self) -> Panel:
        """The panel with every count, those that were left out for lack of a lag too."""
        return lacking.as_given(self.predictor.observations.panel, self.predictor.groups)

    @cached_property
    def lacks_a_lag(self) -> np.ndarray:
        """Marks, in the panel's shape, the cells whose estimate borrows another period's value."""
        return lacking.lacks_a_lag(self.predictor.observations.panel, self.predictor.groups, self.terms)

    @cached_property
    def _own(self) -> np.ndarray:
        """The likelihood's position for each cell."""
        return self.predictor.cells(slice(None))

    def risk(self, cells: np.ndarray, shift: Any = None) -> np.ndarray:
        """The risks of some cells, as (cell, draw), with any `shift` added to the linear predictor."""
        eta = self.predictor.eta_at(cells)
        return self.predictor.risk(self._own[cells], eta if shift is None else eta + shift)

    def counts(self, seed: int) -> Quantity:
        """Predictive reported counts. Each cell has its own stream, so every question sees the same ones."""
        predictor, seen = self.predictor, self.predictor.observations

        def draw(cells: np.ndarray) -> np.ndarray:
            found = predictor.with_offset(self._own[cells], predictor.eta_at(cells))
            for k, (cell, own) in enumerate(zip(cells.tolist(), self._own[cells].tolist(), strict=True)):
                rng, at = np.random.default_rng([seed, cell]), seen.exposure[own : own + 1]
                found[k] = seen.likelihood.draw(rng, found[k : k + 1], at, predictor.values)
            return found

        return draw

    def completed_counts(self, seed: int) -> Quantity:
        """The counts that were given. One in a range is drawn within it, and any other is one of `counts`."""
        predictor, given, predictive = self.predictor, self.given, self.counts(seed)
        seen = replace(predictor.observations, panel=given)
        cases, is_range = given.cases.ravel(), given.suppressed.ravel()

        def draw(cells: np.ndarray) -> np.ndarray:
            found = np.repeat(cases[cells, None], predictor.n_draws, axis=1)
            is_open = np.isnan(cases[cells]) & ~is_range[cells]
            if is_open.any():
                found[is_open] = predictive(cells[is_open])
            for k in np.flatnonzero(is_range[cells]):
                cell, rng = cells[k : k + 1], np.random.default_rng([seed, int(cells[k])])
                eta = predictor.with_offset(self._own[cell], predictor.eta_at(cell))
                found[k] = seen.fill_counts(rng, self._own[cell], eta, predictor.values)
            return found

        return draw

    @cached_property
    def map_weights(self) -> np.ndarray:
        """Each area's share of the expected cases of its period and outcome, and of its stratum if kept.

        A period with none takes the shares of the nearest earlier one, else of a later one.
        """
        panel = self.predictor.observations.panel
        expected = np.nan_to_num(panel.expected).reshape(len(panel.areas), -1)
        total = expected.sum(axis=0)
        shares = carry_forward((expected / np.where(total > 0, total, np.nan)).reshape(panel.shape))
        return np.nan_to_num(carry_forward(shares[:, ::-1])[:, ::-1], nan=1 / len(expected))

    def map_risk(self, wanted: np.ndarray) -> np.ndarray:
        """``sum(E R) / sum(E)`` over the areas, for the `wanted` positions among an area's cells."""
        shares = self.map_weights.reshape(len(self.given.areas), -1)
        cells = (np.arange(len(shares))[:, None] * shares.shape[1] + wanted).ravel()
        rows = np.tile(np.arange(len(wanted)), len(shares))
        weights = self.weights(shares.ravel()[cells], rows, cells, len(wanted))
        return np.concatenate([sums for _, sums in self.sums(self.risk, weights)])

    def weights(self, values: np.ndarray, rows: np.ndarray, cells: np.ndarray, n_rows: int) -> Any:
        """The sparse (row, cell) matrix for `sums`, from the value, row and cell of each entry."""
        used = values != 0
        return sparse.csr_array((values[used], (rows[used], cells[used])), (n_rows, len(self._own)))

    def in_blocks[Done](self, work: Callable[[slice], Done], n: int, width: int = 1) -> Iterator[Done]:
        """Do `work` on slices of `n` things, each of `width` cells, in threads."""
        step = max(BLOCK // (self.predictor.n_draws * width), 1)
        return in_threads(work, (slice(k, k + step) for k in range(0, n, step)), available_cores())

    def sums(self, quantity: Quantity, weights: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """``weights @ quantity``, for a slice of the rows at a time."""
        step = max(HELD // self.predictor.n_draws, 1)
        for start in range(0, weights.shape[0], step):
            yield slice(start, start + step), self._product(quantity, weights[start : start + step])

    def _product(self, quantity: Quantity, weights: Any) -> np.ndarray:
        entries = weights.tocoo()
        order = np.argsort(entries.col, kind="stable")  # Neighbouring cells lie together in memory.

        def block(part: slice) -> tuple[np.ndarray, np.ndarray]:
            chosen = order[part]
            rows, row = np.unique(entries.row[chosen], return_inverse=True)
            local = sparse.csr_array((entries.data[chosen], (row, np.arange(len(row)))))
            return rows, local @ quantity(entries.col[chosen])

        total = np.zeros((weights.shape[0], self.predictor.n_draws))
        for rows, part in self.in_blocks(block, len(order)):
            total[rows] += part
        return total

    def summary(self, draws: np.ndarray, exceeds: np.ndarray, whole: bool = False) -> np.ndarray:
        """`estimates`, in threads."""
        parts = self.in_blocks(lambda part: estimates(draws[part], exceeds[part], whole), len(draws))
        return np.concatenate(list(parts))


def above(draws: np.ndarray, threshold: Any) -> np.ndarray:
    """Marks the draws that exceed a threshold by more than `ROUNDING`."""
    return draws > threshold + ROUNDING * np.abs(threshold)


def estimates(draws: np.ndarray, exceeds: np.ndarray, whole: bool = False) -> np.ndarray:
    """`ESTIMATES` for each row. The quantiles of `whole` numbers are among the draws."""
    found = describe(draws, None)[:, : len(ESTIMATES)]
    found[:, -1] = np.count_nonzero(exceeds, axis=1) / draws.shape[1]
    if whole:
        found[:, 2:5] = np.quantile(draws, LEVELS, axis=1, method="inverted_cdf").T
    return found


def as_table(parts: Any) -> pd.DataFrame:
    """One table from blocks of rows of `estimates`."""
    return pd.DataFrame(np.concatenate(list(parts)), columns=pd.Index(ESTIMATES))

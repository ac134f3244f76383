"""What a set of cells can be asked for, as weights on their risks R or on their predictive counts.

cases = sum(E R)        risk = cases / sum(E)        excess = cases - sum(E)
rate = 100,000 cases / sum(population x time)        standardised = sum over outcomes of w[j] measure[j]

A cell's time is 1 for a rate per period, and the period's length in years for a rate per year.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....data.labels import match, to_text, with_nearest
from ....data.tables.headers import Wanted
from ....data.tables.numerals import Numbers
from ....data.tables.sources import Source, read_table
from ....messages.errors import listed
from ....models.description.setting import check_choice
from .reduction import Reduction

type Standard = Mapping[Any, float] | pd.Series | Source

MEASURES = ("risk", "rate", "cases", "excess", "count")


@dataclass(frozen=True, eq=False)
class Pooled:
    """A measure for each of `n_rows` sets of `cells`. `row` is each cell's set."""

    reduction: Reduction
    cells: np.ndarray
    row: np.ndarray
    n_rows: int
    measure: str = "risk"
    standard: np.ndarray | None = None
    """A weight for each outcome."""
    per: str = "period"
    """The unit of time of a rate: "period" or "year"."""

    def __post_init__(self) -> None:
        check_choice("measure", self.measure, MEASURES)
        if self.measure == "rate" and self.panel.population is None:
            raise InputError("A rate needs a population, and this fit has only expected counts.")
        check_choice("per", self.per, ("period", "year"))
        if self.per == "year":
            self._check_yearly()

    def _check_yearly(self) -> None:
        calendar = self.panel.calendar
        if self.measure != "rate":
            raise InputError(f"per is the unit of time of the measure 'rate', not of {self.measure!r}.")
        if calendar.unit == "span":
            raise InputError(
                f"The periods, such as {calendar.periods[0]!r}, are spans of years. Their rates are already "
                "yearly if the populations are person-years: summed over each span's years. Leave out per."
            )
        if calendar.years is None:
            raise InputError(
                f"A yearly rate needs the length of a period, which labels such as {calendar.periods[0]!r} "
                "do not show here. Read the table with a time column and time_unit, and fit it again."
            )

    @property
    def panel(self) -> Panel:
        return self.reduction.given

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each set's sum of a value for each cell."""
        return np.bincount(self.row, np.nan_to_num(1.0 * values), self.n_rows)

    def of_cells(self, grid: np.ndarray) -> np.ndarray:
        """The values at `cells` of an array in the panel's shape."""
        return grid.ravel()[self.cells]

    @property
    def _unweighable(self) -> np.ndarray:
        """Marks the cells that lack the expected count, or the population, that the measure needs."""
        unknown = np.isnan(self.panel.expected)
        if self.measure == "rate" and self.panel.population is not None:
            unknown |= np.isnan(self.panel.population)
        return self.of_cells(unknown)

    @property
    def _used(self) -> np.ndarray | None:
        """The standard's weights, with 0 for an outcome that is not selected."""
        n = len(self.panel.outcomes)
        return None if self.standard is None else self.standard * np.isin(np.arange(n), self.cells % n)

    @property
    def _incomplete(self) -> np.ndarray:
        """The sets that have no cell of an outcome which the standard weighs in other sets."""
        used = self._used
        if used is None:
            return np.zeros(self.n_rows, bool)
        present = np.zeros((self.n_rows, len(used)), bool)
        present[self.row, self.cells % len(used)] = True
        return ~present[:, used > 0].all(axis=1)

    def n_periods(self) -> np.ndarray:
        """How many different periods each set has."""
        _, n_periods, n_outcomes = self.panel.shape
        pairs = np.unique(self.row * n_periods + self.cells // n_outcomes % n_periods)
        return np.bincount(pairs // n_periods, minlength=self.n_rows)

    def empty(self) -> np.ndarray:
        """The sets in which nobody is at risk."""
        return self.total(self.of_cells(self.panel.expected != 0)) == 0

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's weight, and which sets have no value."""
        n_outcomes = len(self.panel.outcomes)
        known = ~self._unweighable
        outcome = self.cells % n_outcomes
        expected = np.where(known, self.of_cells(self.panel.expected), 0)
        stratum = self.row * n_outcomes + outcome
        seen = self.reduction.predictor.observations
        level = seen.levels(self.of_cells(seen.positions))

        def of_stratum(values: np.ndarray) -> np.ndarray:
            return np.bincount(stratum, 1.0 * values)[stratum]

        if self.measure == "risk":
            expected = np.where(of_stratum(expected) > 0, expected, 1.0)
            weight, base = expected, of_stratum(expected)
        elif self.measure == "rate":
            assert self.panel.population is not None
            time = self.panel.calendar.years if self.per == "year" else 1.0
            assert time is not None
            weight = 1e5 * expected / level / time
            base = of_stratum(np.where(known, self.of_cells(self.panel.population), 0))
        else:
            weight = 1.0 * (expected > 0) if self.measure == "count" else expected / level
            base = 1.0 * (of_stratum(known) > 0)
        share = 1.0
        used = self._used
        if used is not None:
            share = used[outcome] / (used.sum() if self.measure in ("risk", "rate") else 1)
        lacking = self._incomplete | (self.total((base == 0) & (share > 0)) > 0)
        return share * weight / np.where(base > 0, base, np.inf), lacking

    def at_risk_1(self) -> np.ndarray:
        """Each set's measure if every risk were 1."""
        if self.measure == "excess":
            return np.zeros(self.n_rows)
        weight = self.weights()[0]
        if self.measure == "count":
            weight = weight * self.of_cells(self.panel.expected)
        return self.total(weight)

    def draws(self, seed: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
        """The draws of a slice of the sets at a time. A set without a value has NaN."""
        reduction, (weight, lacking) = self.reduction, self.weights()
        quantity = reduction.counts(seed) if self.measure == "count" else reduction.risk
        shift = -self.total(weight) if self.measure == "excess" else 0.0
        shift = np.where(lacking, np.nan, shift)
        for rows, sums in reduction.sums(
            quantity, reduction.weights(weight, self.row, self.cells, self.n_rows)
        ):
            yield rows, np.add(sums, shift[rows, None], out=sums)

    def cases(self) -> Any:
        """Each set's total of its exact counts, as integers. It is missing for a set that has none."""
        cases = self.of_cells(self.panel.cases)
        has_a_count = self.total(~np.isnan(cases)) > 0
        return pd.array(np.where(has_a_count, self.total(cases), np.nan)).astype("Int64")

    def no_count(self) -> np.ndarray:
        """How many of each set's cells have no exact count. A cell without people lacks nothing."""
        return self.total(self.of_cells(~self.panel.observed & (self.panel.expected != 0))).astype(int)

    def notes(self) -> list[str]:
        """For each set, what is missing from it."""
        sizes, left_out = (self.total(x).astype(int) for x in (np.ones(len(self.row)), self._unweighable))
        no_count, lacking, incomplete = self.no_count(), self.weights()[1], self._incomplete
        unweighted, empty = self.total(self.of_cells(self.panel.expected)) == 0, self.empty()
        no_lag = self.total(self.of_cells(self.reduction.lacks_a_lag)).astype(int)
        shared = []
        used = self._used
        if used is not None and (used != self.standard).any():
            unused = used != self.standard
            shared.append(
                f"The standard is used without {listed(np.array(self.panel.outcomes)[unused].tolist())}."
            )

        def note(k: int) -> Iterator[str]:
            if no_count[k]:
                yield f"No exact count in {no_count[k]:,} of {sizes[k]:,} cells."
            if no_lag[k]:
                yield f"A lag is lacking in {no_lag[k]:,} of {sizes[k]:,} cells: another period's value"
                yield "stands in, and their counts are not fitted."
            if incomplete[k]:
                yield f"No {self.measure}: this set lacks an outcome that others have. Select it on its own."
            elif lacking[k]:
                yield f"No {self.measure}: an outcome's population or expected count is zero or unknown."
            elif empty[k]:
                yield "Nobody is at risk here."
            elif unweighted[k] and self.measure == "risk":
                yield "No case is expected, or the number is unknown, so the cells have equal weights."
            elif 0 < left_out[k] < sizes[k]:
                yield "Left out, for lack of a population or an expected count:"
                yield f"{left_out[k]:,} of {sizes[k]:,} cells."

        return [" ".join([*note(k), *shared]) for k in range(self.n_rows)]


def read_standard(standard: Standard, outcomes: tuple[str, ...], needed: np.ndarray) -> np.ndarray:
    """A weight for each outcome. Those at the positions `needed` must be given one."""
    if isinstance(standard, Mapping | pd.Series):
        names, weights = [to_text(key) for key, _ in standard.items()], [x for _, x in standard.items()]
    else:
        table = read_table(standard, Wanted(["outcome", "weight"]), [], name="The standard")
        table.refuse_ragged()
        names, weights = (
            list(map(to_text, table["outcome"])),
            Numbers(table, ["weight"], None, []).values("weight"),
        )
    found = np.full(len(outcomes), np.nan)
    for name, j, weight in zip(names, match(names, outcomes), weights, strict=True):
        if j < 0:
            raise InputError(
                f"The standard names {with_nearest([name], outcomes)}, which is no outcome of the fit."
            )
        if not np.isnan(found[j]):
            raise InputError(f"The standard gives {name!r} two weights.")
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(f"The standard's weight for {name!r} must be a number from 0 up; got {weight}.")
        found[j] = weight
    missing = [outcomes[j] for j in needed if np.isnan(found[j])]
    if missing:
        raise InputError(
            f"The standard has no weight for {listed(missing)}. Give one, or select other outcomes."
        )
    if not found[needed].any():
        raise InputError("The standard gives every selected outcome a weight of 0.")
    return np.nan_to_num(found)

"""What a set of cells can be asked for, as weights on their risks R or on their predictive counts.

cases = sum(E R)        risk = cases / sum(E)        excess = cases - sum(E)
rate = 100,000 cases / sum(population x time)        standardised = sum over classes of w[k] measure[k]

A cell's time is 1 for a rate per period, and the period's length in years for a rate per year. The classes
of a standard are age bands, other strata or outcomes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....messages.errors import listed
from ....models.description.setting import check_choice
from .reduction import Reduction
from .standards import Classes, codes_along

MEASURES = ("risk", "rate", "cases", "excess", "count", "total")
COUNTS = ("count", "total")
"""The measures whose draws are counts, with the likelihood's noise."""
RATE_OF_ZERO = (
    "The fit saw no case in this stratum and takes its rate to be exactly 0, so the interval means nothing. "
    "Give standard rates, or join it to another."
)


@dataclass(frozen=True, eq=False)
class Pooled:
    """A measure for each of `n_rows` sets of `cells`. `row` is each cell's set."""

    reduction: Reduction
    cells: np.ndarray
    row: np.ndarray
    n_rows: int
    measure: str = "risk"
    standard: Classes | None = None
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
    def classes(self) -> np.ndarray:
        """Each cell's class in the standard. Without a standard a set has one class."""
        return np.zeros(len(self.cells), int) if self.standard is None else self.standard.of_cell[self.cells]

    @property
    def _used(self) -> np.ndarray | None:
        """The standard's weights, with 0 for a class that is not selected."""
        if self.standard is None:
            return None
        return self.standard.weights * np.isin(np.arange(len(self.standard.weights)), self.classes)

    @property
    def _incomplete(self) -> np.ndarray:
        """The sets that have no cell of a class which the standard weighs in other sets."""
        used = self._used
        if used is None:
            return np.zeros(self.n_rows, bool)
        present = np.zeros((self.n_rows, len(used)), bool)
        present[self.row, self.classes] = True
        return ~present[:, used > 0].all(axis=1)

    def n_periods(self) -> np.ndarray:
        """How many different periods each set has."""
        _, n_periods, n_outcomes = self.panel.shape
        pairs = np.unique(self.row * n_periods + self.cells // n_outcomes % n_periods)
        return np.bincount(pairs // n_periods, minlength=self.n_rows)

    def empty(self) -> np.ndarray:
        """The sets in which nobody is at risk."""
        return self.total(self.of_cells(self.panel.expected != 0)) == 0

    def has_no_rate(self) -> np.ndarray:
        """The sets that have people, all in kept strata to which the table's own counts give the rate 0."""
        panel = self.panel
        if not (panel.kept_strata and panel.own_rates) or panel.population is None:
            return np.zeros(self.n_rows, bool)
        return self.empty() & (self.total(self.of_cells(panel.population)) > 0)

    def _of_class(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the sum of some values over the cells of its set and class."""
        group = self.row * (self.classes.max() + 1) + self.classes
        return np.bincount(group, 1.0 * values)[group]

    @cached_property
    def _overall_rates(self) -> np.ndarray:
        """For each cell, the expected cases a person in its stratum and outcome, over the whole panel."""
        panel = self.panel
        assert panel.population is not None
        group = codes_along(panel, [*panel.kept_strata, "outcome"])
        known = ~np.isnan(panel.expected + panel.population)
        expected, people = (
            np.bincount(group, np.where(known, x, 0).ravel()) for x in (panel.expected, panel.population)
        )
        return (expected / np.where(people > 0, people, np.nan))[group[self.cells]]

    @property
    def _nobody_in_class(self) -> np.ndarray:
        """Marks the cells of a standardised rate's strata that have no people in a set that has some.

        The model still has a risk for them. It gives their rate, as a multiple of the stratum's overall one.
        """
        if self.measure != "rate" or self.standard is None or self.standard.of_outcomes:
            return np.zeros(len(self.cells), bool)
        assert self.panel.population is not None
        people = self.of_cells(self.panel.population)
        is_empty = (people == 0) & (self._of_class(np.nan_to_num(people)) == 0)
        return is_empty & (self.total(people) > 0)[self.row] & ~np.isnan(self._overall_rates)

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's weight, and which sets have no value."""
        known = ~self._unweighable
        expected = np.where(known, self.of_cells(self.panel.expected), 0)
        seen = self.reduction.predictor.observations
        level = seen.levels(self.of_cells(seen.positions))

        if self.measure == "risk":
            expected = np.where(self._of_class(expected) > 0, expected, 1.0)
            weight, base = expected, self._of_class(expected)
        elif self.measure == "rate":
            assert self.panel.population is not None
            time = self.panel.calendar.years if self.per == "year" else 1.0
            assert time is not None
            people = np.where(known, self.of_cells(self.panel.population), 0)
            nobody = self._nobody_in_class
            if nobody.any():
                expected, people = np.where(nobody, self._overall_rates, expected), people + nobody
            weight, base = 1e5 * expected / level / time, self._of_class(people)
        else:
            weight = 1.0 * (expected > 0) if self.measure in COUNTS else expected / level
            base = 1.0 * (self._of_class(known) > 0)
        share = 1.0
        used = self._used
        if used is not None:
            share = used[self.classes] / (used.sum() if self.measure in ("risk", "rate") else 1)
        lacking = self._incomplete | (self.total((base == 0) & (share > 0)) > 0)
        return share * weight / np.where(base > 0, base, np.inf), lacking

    def at_risk_1(self) -> np.ndarray:
        """Each set's measure if every risk were 1."""
        if self.measure == "excess":
            return np.zeros(self.n_rows)
        weight = self.weights()[0]
        if self.measure in COUNTS:
            weight = weight * self.of_cells(self.panel.expected)
        return self.total(weight)

    def draws(self, seed: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
        """The draws of a slice of the sets at a time. A set without a value has NaN."""
        reduction, (weight, lacking) = self.reduction, self.weights()
        counts = reduction.completed_counts if self.measure == "total" else reduction.counts
        quantity = counts(seed) if self.measure in COUNTS else reduction.risk
        shift = -self.total(weight) if self.measure == "excess" else 0.0
        shift = np.where(lacking, np.nan, shift)
        for rows, sums in reduction.sums(
            quantity, reduction.weights(weight, self.row, self.cells, self.n_rows)
        ):
            yield rows, np.add(sums, shift[rows, None], out=sums)

    def slopes(self) -> np.ndarray:
        """For each cell, the slope of its set's log measure in the cell's log expected count, at risk 1."""
        parts = self.weights()[0]
        if self.measure in COUNTS:
            parts = parts * np.nan_to_num(self.of_cells(self.panel.expected))
        totals = self.total(parts)
        if self.measure == "total":
            parts = parts * ~self.of_cells(self.panel.counted)
        return parts / np.where(totals > 0, totals, np.inf)[self.row]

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
        if self.standard is not None:
            unused = np.array(self.standard.labels)[used != self.standard.weights].tolist()
            shared += [f"The standard is used without {listed(unused)}."] * bool(unused)
            shared += [self.standard.note] * bool(self.standard.note)
        unit = "an outcome" if self.standard is None else self.standard.unit
        aside = self.total(self.of_cells(self.panel.is_set_aside)).astype(int)
        has_empty_class, no_rate = self.total(self._nobody_in_class) > 0, self.has_no_rate()

        def note(k: int) -> Iterator[str]:
            if no_count[k]:
                yield f"No exact count in {no_count[k]:,} of {sizes[k]:,} cells."
            if aside[k]:
                yield f"The counts of {aside[k]:,} of them are set aside, and predicted here."
            if has_empty_class[k]:
                yield "Nobody is in some stratum here, so its rate is the model's alone."
            if no_lag[k]:
                yield f"A lag is lacking in {no_lag[k]:,} of {sizes[k]:,} cells: another period's value"
                yield "stands in, and their counts are not fitted."
            if incomplete[k]:
                yield f"No {self.measure}: this set lacks {unit} that others have. Select it on its own."
            elif lacking[k]:
                yield f"No {self.measure}: {unit}'s population or expected count is zero or unknown."
            elif empty[k]:
                yield RATE_OF_ZERO if no_rate[k] else "Nobody is at risk here."
            elif unweighted[k] and self.measure == "risk":
                yield "No case is expected, or the number is unknown, so the cells have equal weights."
            elif 0 < left_out[k] < sizes[k]:
                yield "Left out, for lack of a population or an expected count:"
                yield f"{left_out[k]:,} of {sizes[k]:,} cells."

        return [" ".join([*note(k), *shared]) for k in range(self.n_rows)]

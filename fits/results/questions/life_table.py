"""Life expectancy: each draw's death rates by age, through an abridged life table.

For a band of n years with the death rate m, in which those who die live a years on average:

    q = n m / (1 + (n - a) m)        the chance of dying in the band (Chiang 1984)
    L = l (n - (n - a) q)            the years lived in it by the l who reach it, or l / m in the last band
    e = sum of L, with l = 1 in the first band
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from numbers import Real

import numpy as np

from ....data import InputError, Panel
from ....data.strata.ages import Band
from ....data.strata.kept import age_column
from ....messages.errors import listed
from .measures import Pooled
from .reduction import HELD, Reduction
from .standards import Classes, codes_along, selected_bands

GOMPERTZ = 0.095
"""The yearly rise in an adult's log death rate, as in Greville's (1943) formula."""
WIDE = 10
"""In a band of more years than this, it matters where the deaths fall."""


def expectancy(rates: np.ndarray, ages: Sequence[Band]) -> np.ndarray:
    """The years left at the start of the first band, from yearly death rates as (band, ...)."""
    alive, years = 1.0, 0.0
    for band, m in zip(ages[:-1], rates[:-1], strict=True):
        n = band.end - band.start
        lost = n - _years_before_death(band, m, rates[0])
        q = np.minimum(n * m / (1 + lost * m), 1)
        years = years + alive * (n - lost * q)
        alive = alive * (1 - q)
    return years + alive / np.where(rates[-1] > 0, rates[-1], np.nan)


def _years_before_death(band: Band, m: np.ndarray, youngest: np.ndarray) -> np.ndarray | float:
    """a. For infants it is Coale and Demeny's, averaged over the sexes (Preston et al. 2001, table 3.3).

    Later the deaths in a band are taken to grow as ``exp((GOMPERTZ - m) x)``. With z that rate times n, their
    mean is ``n (1 / (1 - exp(-z)) - 1 / z)``, of which Greville's formula is the first order.
    """
    n = band.end - band.start
    if (band.start, n) == (0, 1):
        return np.minimum(0.049 + 2.742 * youngest, 0.34)
    if (band.start, n) == (1, 4):
        return 1.5
    if band.start == 0 and n <= 5:
        return n / 5  # Most of these deaths are in the first year.
    if band.start < 10:
        return n / 2
    z = ((GOMPERTZ - m) * n).clip(-500, 500)
    z = np.where(np.abs(z) < 1e-4, 1e-4, z)
    return n * (-1 / np.expm1(-z) - 1 / z)


def bands_from(panel: Panel, cells: np.ndarray, at: float) -> tuple[Classes, list[Band], np.ndarray]:
    """The bands of a life table from the age `at`, as classes too, and which of the `cells` are in them."""
    axis = age_column(panel.strata_labels)
    if axis is None:
        raise InputError(
            "A life expectancy needs age bands, such as 0-4 and 85+. Read the table with a column called age "
            "among its strata, and with keep_strata."
        )
    places = selected_bands(panel, axis, cells)
    starts = [band.start for band in places]
    if not isinstance(at, Real) or isinstance(at, bool) or at not in starts:
        raise InputError(
            f"at must be an age at which a band starts: {', '.join(map(str, starts))}; got {at!r}."
        )
    ages = [band for band in places if band.start >= at]
    for younger, older in pairwise(ages):
        if younger.end < older.start:
            raise InputError(f"The ages have a gap between {younger.label!r} and {older.label!r}.")
    if ages[-1].end < inf:
        raise InputError(
            f"A life table needs an open last band, such as 85+, and the last is {ages[-1].label!r}."
        )

    class_of_label = np.full(panel.sizes[axis], -1)
    class_of_label[[places[band] for band in ages]] = np.arange(len(ages))
    of_cell = class_of_label[codes_along(panel, [axis])]
    return (
        Classes((axis,), [band.label for band in ages], np.ones(len(ages)), of_cell),
        ages,
        of_cell[cells] >= 0,
    )


@dataclass(frozen=True, eq=False)
class LifeTables(Pooled):
    """The life expectancy of each set of cells. Its `standard` has a class for each of the `ages`."""

    ages: Sequence[Band] = ()

    @classmethod
    def of(
        cls, reduction: Reduction, cells: np.ndarray, row: np.ndarray, n_rows: int, at: float
    ) -> "LifeTables":
        """For the sets that `row` makes of some `cells`, at an age."""
        panel = reduction.given
        classes, ages, is_used = bands_from(panel, cells, at)
        per = "period" if _has_person_years(panel) else "year"
        return cls(reduction, cells[is_used], row[is_used], n_rows, "rate", classes, per, ages)

    def draws(self, seed: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
        reduction, (weight, lacking), n = self.reduction, self.weights(), len(self.ages)
        # With equal weights a standardised rate is the mean of the bands' rates, per 100,000.
        by_band = reduction.weights(
            weight * n / 1e5, self.row * n + self.classes, self.cells, self.n_rows * n
        )
        step = max(HELD // (reduction.predictor.n_draws * n), 1)
        for start in range(0, self.n_rows, step):
            rows = slice(start, start + step)
            sums = reduction.sums(reduction.risk, by_band[start * n : (start + step) * n])
            rates = np.concatenate([part for _, part in sums]).reshape(-1, n, reduction.predictor.n_draws)
            yield rows, np.where(lacking[rows, None], np.nan, expectancy(rates.swapaxes(0, 1), self.ages))

    def slopes(self) -> np.ndarray:
        n, step = len(self.ages), 1e-4
        parts, band = self.weights()[0] * n / 1e5, self.row * n + self.classes
        rates = np.bincount(band, parts, self.n_rows * n)
        by_age = rates.reshape(-1, n).T
        raised = [expectancy(by_age * (1 + step * one[:, None]), self.ages) for one in np.eye(n)]
        of_bands = (np.array(raised) / expectancy(by_age, self.ages) - 1).T.ravel() / step
        return (of_bands / np.where(rates > 0, rates, np.inf))[band] * parts

    def caveats(self) -> list[str]:
        """What holds for every set."""
        shared = []
        if _has_person_years(self.panel):
            shared.append("The populations are taken as person-years.")
        wide = [band.label for band in self.ages[:-1] if band.end - band.start > WIDE]
        if wide:
            shared.append(f"The level is rough, since {listed(wide)} spans over {WIDE} years.")
        if self.ages[-1].start < 80:
            shared.append(
                f"The level may be years too high, since the open band starts at {self.ages[-1].start}."
            )
        return shared

    def notes(self) -> list[str]:
        shared = self.caveats()
        is_last = self.classes == len(self.ages) - 1
        never_ends = self.total(self.weights()[0] * is_last) == 0
        ending = f"No death is expected at {self.ages[-1].label}, so the life table has no end."
        return [
            " ".join(
                filter(None, [note.replace("No rate:", "No life expectancy:"), ending * bool(never), *shared])
            )
            for note, never in zip(super().notes(), never_ends & ~self.weights()[1], strict=True)
        ]


def _has_person_years(panel: Panel) -> bool:
    """Whether nothing says how long a period is, in a table of one period or of spans of years."""
    return panel.calendar.unit == "span" or (len(panel.periods) == 1 and panel.calendar.years is None)

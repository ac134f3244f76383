"""What a panel knows about its periods: their unit of time, their length and their dates."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .scales import WEEKS
from .weeks import WEEK_NAMES, week_number

CALENDAR = ("year", "quarter", "month", "week")
"""The parts of the calendar that terms and questions can name."""

DAYS_A_YEAR = 365.25
_UNITS_A_YEAR = {
    "year": 1,
    "half-year": 2,
    "quarter": 4,
    "month": 12,
    "week": DAYS_A_YEAR / 7,
    "iso-week": DAYS_A_YEAR / 7,
    "epi-week": DAYS_A_YEAR / 7,
    "stata-week": 52,
    "day": DAYS_A_YEAR,
}
_USUAL_NAMES = {("month", 3): "quarter", ("month", 6): "half-year", ("month", 12): "year", ("day", 7): "week"}


@dataclass(frozen=True, repr=False)
class Calendar:
    """The periods of a panel as stretches of time. The reader makes it, and nothing else reads a label.

    Attributes
    ----------
    periods
        The labels, in time order.
    serials
        A number for each period that rises by one from each to the next. It counts from a fixed origin, such
        as a January, so it does not depend on where the table starts.
    unit
        One of `read_panel`'s values of ``time_unit``; "span" for several years; or "period" if unknown.
    step
        The number of units from one period to the next.
    length
        The number of units that a period's counts cover, or None if the table does not show it.
    first_days, last_days
        Each period's dates. Both are empty if the labels give none, as those of financial years do not.
        A period that the table names by one date has that date as both.
    assumed
        Whether the numbering of weeks was assumed, because neither ``time_unit`` nor a week 53 settled it.
    """

    periods: tuple[str, ...] = ()
    serials: tuple[int, ...] = ()
    unit: str = "period"
    step: int = 1
    length: int | None = None
    first_days: tuple[date, ...] = ()
    last_days: tuple[date, ...] = ()
    assumed: bool = False

    def take(self, positions: Sequence[int]) -> Self:
        """The calendar of the periods at some positions.

        Parameters
        ----------
        positions
            Positions in `periods`, from 0.

        Returns
        -------
        Calendar
            With those periods, in the order given.
        """
        dated = positions if self.first_days else ()
        return replace(
            self,
            periods=tuple(self.periods[t] for t in positions),
            serials=tuple(self.serials[t] for t in positions),
            first_days=tuple(self.first_days[t] for t in dated),
            last_days=tuple(self.last_days[t] for t in dated),
        )

    @cached_property
    def parts(self) -> dict[str, NDArray[np.int64]]:
        """Each period's year, quarter, month and week, as far as the periods have them.

        A numbered week has its own year and number, and no month. A single date has its ISO week.
        """
        if not self.first_days:
            return {}
        if self.unit in WEEKS:
            years, weeks = np.transpose([week_number(day, self.unit) for day in self.first_days])
            return {"year": years, "week": weeks}
        if self.first_days == self.last_days:
            names = CALENDAR
        elif self.unit == "month":
            is_run_of_months = (self.length or 1) > 1
            names = () if is_run_of_months else ("year", "quarter", "month")
        else:
            names = ("year", "quarter") if self.unit == "quarter" else ("year",)
        rows = [
            (day.year, (day.month + 2) // 3, day.month, day.isocalendar().week) for day in self.first_days
        ]
        return dict(zip(names, np.transpose(rows), strict=False))

    @property
    def periods_a_year(self) -> int | None:
        """The number of steps in a year, such as 12 or 52. None if it is unknown, or far from whole."""
        if self.unit not in _UNITS_A_YEAR or np.any(np.diff(self.serials) != 1):
            return None
        steps = _UNITS_A_YEAR[self.unit] / self.step
        return round(steps) if abs(round(steps) - steps) < 0.01 * steps else None

    @property
    def years(self) -> float | None:
        """The length of a period in years, or None if it is unknown."""
        return None if self.length is None else self.length / _UNITS_A_YEAR[self.unit]

    @property
    def duration(self) -> str:
        """The time that a period's counts cover, in words to follow "per": "month", "14 days" or "period"."""
        if self.unit == "span":
            return "span of years, or per year if the populations are person-years"
        if self.length is None:
            return "period"
        unit = "week" if self.unit in WEEKS else self.unit
        if self.length == 1:
            return unit
        return _USUAL_NAMES.get((unit, self.length), f"{self.length} {unit}s")

    def rate_unit(self, per: str = "period") -> str:
        """The unit of a rate for each "period" or "year", such as "per 100,000 per month".

        Parameters
        ----------
        per
            "period" or "year".

        Returns
        -------
        str
            The unit, in which a period is named by its `duration`.
        """
        return f"per 100,000 per {self.duration if per == 'period' else per}"

    def places_in_cycle(self, length: int) -> NDArray[np.int64]:
        """Each period's place, from 0, in a cycle of `length` periods.

        A cycle of 52 weeks or 365 days starts again with each year: week 53 shares the place of week 52,
        and 29 February that of the 28th.

        Parameters
        ----------
        length
            The number of periods in the cycle.

        Returns
        -------
        numpy.ndarray
            A whole number below `length` for each period.
        """
        if length == self.periods_a_year == 52 and "week" in self.parts:
            return np.minimum(self.parts["week"], 52) - 1
        if length == self.periods_a_year == 365 and self.first_days:
            return np.array([_day_of_common_year(day) for day in self.first_days]) - 1
        return np.array(self.serials) % length

    def to_json(self) -> str:
        """The calendar as text, with ISO dates. The labels are left out, since a panel stores them."""
        content = asdict(self)
        del content["periods"]
        return json.dumps(content, default=date.isoformat)

    @classmethod
    def from_json(cls, text: str, periods: tuple[str, ...]) -> Self:
        """The calendar of these periods that `to_json` stored."""
        content = json.loads(text)
        content["serials"] = tuple(content["serials"])
        for name in ("first_days", "last_days"):
            content[name] = tuple(map(date.fromisoformat, content[name]))
        return cls(periods, **content)

    def __repr__(self) -> str:
        if self.unit == "span":
            words = "spans of years"
        elif self.length is None:
            words = "periods of unknown length"
        elif self.unit in WEEKS:
            words = f"{WEEK_NAMES[self.unit]} weeks" + (" (assumed)" if self.assumed else "")
        else:
            words = f"periods of {self.duration}" if self.duration[0].isdigit() else f"{self.duration}s"
        return f"{words}, {self.first_days[0]} to {self.last_days[-1]}" if self.first_days else words


def _day_of_common_year(day: date) -> int:
    """From 1 to 365, as if the year had no leap day."""
    day_of_month = min(day.day, 28) if day.month == 2 else day.day
    return date(2001, day.month, day_of_month).timetuple().tm_yday

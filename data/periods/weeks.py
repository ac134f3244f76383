"""Numbered weeks, in three systems.

ISO weeks begin on Monday and epidemiological ones on Sunday. In both, week 1 holds 4 January, and some years
have a week 53. Stata's week 1 begins on 1 January, and its week 52 lasts to the end of the year.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from ...messages.errors import InputError
from .scales import WEEKS, Scale

WEEK_NAMES = {"iso-week": "ISO", "epi-week": "epidemiological", "stata-week": "Stata"}
_FIRST_DAY = {"iso-week": 1, "epi-week": 0}
"""As the remainder of a date's ordinal by 7."""


def week_of(day: date, system: str) -> int:
    """The tick of the week that holds a day."""
    if system == "stata-week":
        return 52 * day.year + min((day.timetuple().tm_yday - 1) // 7, 51)
    return (day.toordinal() - _FIRST_DAY[system]) // 7


def first_day(tick: int, system: str) -> date:
    """The day on which a week begins."""
    if system == "stata-week":
        return date(tick // 52, 1, 1) + timedelta(weeks=tick % 52)
    return date.fromordinal(7 * tick + _FIRST_DAY[system])


def week_number(start: date, system: str) -> tuple[int, int]:
    """The year and the number of the week that begins on `start`. Its year is that of its fourth day."""
    year = (start + timedelta(days=3)).year
    return year, week_of(start, system) - _first(year, system) + 1


def week_scale(ticks: list[int], system: str) -> Scale:
    """The scale of weeks in a `system`, from the ticks that `week_of` gives."""

    def label(tick: int) -> str:
        year, week = week_number(first_day(tick, system), system)
        return f"{year}-W{week:02}"

    def dates(tick: int) -> tuple[date, date]:
        return first_day(tick, system), first_day(tick + 1, system) - timedelta(days=1)

    return Scale(ticks, label, "week", dates=dates, calendar_unit=system)


def numbered_weeks(weeks: Sequence[tuple[int, int]], unit: str | None, iso: bool, notes: list[str]) -> Scale:
    """The scale of (year, week) pairs, in the system `unit`, or else in ISO or epidemiological weeks.

    Those two put their weeks 53 in different years. If both have all these weeks, the one with fewer gaps
    is taken, unless the labels are `iso` in form.
    """
    ticks, lacking = {}, {}
    for system in [unit] if unit in WEEKS else _FIRST_DAY:
        assert system is not None
        absent = [(y, k) for y, k in weeks if not 1 <= k <= _first(y + 1, system) - _first(y, system)]
        if absent:
            lacking[system] = "the {} year {} has no week {}".format(WEEK_NAMES[system], *absent[0])
        else:
            ticks[system] = [_first(year, system) + week - 1 for year, week in weeks]
    if not ticks:
        raise InputError(
            f"These weeks fit no calendar: {', and '.join(lacking.values())}. "
            "The first days of January may belong to the last week of the year before."
        )
    lengths = {system: max(found) - min(found) for system, found in ticks.items()}
    system = next(iter(ticks)) if iso else min(lengths, key=lengths.__getitem__)
    if "iso-week" in lacking:
        notes.append(f"The weeks were read as epidemiological ones, since {lacking['iso-week']}.")
    elif len(set(lengths.values())) > 1:
        other = next(name for name in ticks if name != system)
        notes.append(
            f"The weeks were read as {WEEK_NAMES[system]} ones, which decides the years that have a week 53. "
            f"Set time_unit to {other!r} if they are {WEEK_NAMES[other]}."
        )
    return replace(week_scale(ticks[system], system), assumed=len(ticks) > 1)


def _first(year: int, system: str) -> int:
    return week_of(date(year, 1, 4), system)

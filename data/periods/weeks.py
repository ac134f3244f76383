"""Numbered weeks. Week 1 holds 4 January; ISO weeks begin on Monday, and epidemiological ones on Sunday."""

from collections.abc import Sequence
from datetime import date

from ...messages.errors import InputError
from .scales import WEEKS, Scale

_FIRST_DAY = {"iso-week": 1, "epi-week": 0}
"""As the remainder of a date's ordinal by 7."""
_NAMES = {"iso-week": "ISO", "epi-week": "epidemiological"}


def week_of(day: date, system: str) -> int:
    return (day.toordinal() - _FIRST_DAY[system]) // 7


def week_scale(ticks: list[int], system: str) -> Scale:
    def label(tick: int) -> str:
        year = date.fromordinal(7 * tick + _FIRST_DAY[system] + 3).year
        return f"{year}-W{tick - _first(year, system) + 1:02}"

    return Scale(ticks, label, "week")


def numbered_weeks(weeks: Sequence[tuple[int, int]], unit: str | None, iso: bool, notes: list[str]) -> Scale:
    """The scale of (year, week) pairs. The two systems put their weeks 53 in different years.

    If both have all these weeks, the one with fewer gaps is taken, unless the labels are `iso` in form.
    """
    ticks, lacking = {}, {}
    for system in [unit] if unit in WEEKS else WEEKS:
        assert system is not None
        absent = [(y, k) for y, k in weeks if not 1 <= k <= _first(y + 1, system) - _first(y, system)]
        if absent:
            lacking[system] = "the {} year {} has no week {}".format(_NAMES[system], *absent[0])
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
        other = next(name for name in WEEKS if name != system)
        notes.append(
            f"The weeks were read as {_NAMES[system]} ones, which decides the years that have a week 53. "
            f"Set time_unit to {other!r} if they are {_NAMES[other]}."
        )
    return week_scale(ticks[system], system)


def _first(year: int, system: str) -> int:
    return week_of(date(year, 1, 4), system)

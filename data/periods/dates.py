"""Periods written as dates, with or without a time of day."""

import calendar
import math
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

from ...messages.errors import InputError, listed
from .scales import ANY_YEAR, NAME, PARTS, WEEKS, YEAR, Scale, fields, month_of, parts_scale, years_of
from .weeks import week_of, week_scale

_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_ORDERS = {"dmy": r"(?P<d>\d\d?)[-/.](?P<m>\d\d?)", "mdy": r"(?P<m>\d\d?)[-/.](?P<d>\d\d?)"}
_CLOCK = re.compile(
    r"(?<=\d)(?:,? |t|:)(?P<h>\d\d?):(?P<min>\d\d)(?::(?P<s>\d\d(?:\.\d+)?))?(?: ?(?P<half>[ap]m))?"
    r" ?(?P<zone>(?:[a-z]{1,5})? ?(?:[+-]\d\d?(?::?\d\d)?)?)(?:[ \[][a-z_]+/[a-z_/]+\]?)?$"
    r"|(?<=\d{4}-\d\d-\d\d)(?: ?(?:z|utc|gmt|[a-z]{1,2}[sd]t|[cew]et|[+-]\d\d:\d\d)|/\d{4}-\d\d-\d\d)$",
    re.IGNORECASE | re.ASCII,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? ", re.IGNORECASE)
_UTC = re.compile(r"z|(?:utc|gmt)(?: ?\+0+)?|\+00(?::?00)?", re.IGNORECASE)


def read_dates(texts: list[str], order: str | None, unit: str | None, notes: list[str]) -> Scale | None:
    """Evenly spaced dates as they are, or any dates as the `unit` that holds each."""
    clocks = [_CLOCK.search(text) for text in texts]
    written = [text[: clock.start()] if clock else text for text, clock in zip(texts, clocks, strict=True)]
    written = [_WEEKDAY.sub("", text) for text in written]
    distinct = list(dict.fromkeys(written))
    found = _days(distinct, order, notes)
    if not found:
        return None
    known = dict(zip(distinct, found, strict=True))
    days = _local([known[text] for text in written], clocks, notes)
    if unit is None:
        return _evenly_spaced(days)
    if unit in PARTS:
        parts = PARTS[unit][0]
        return parts_scale([parts * day.year + (day.month - 1) * parts // 12 for day in days], unit)
    if unit == "day":
        return _day_scale([day.toordinal() for day in days], date.fromordinal, "day")
    if unit not in WEEKS:
        raise InputError("Set time_unit to 'iso-week' for weeks from Monday, or 'epi-week' from Sunday.")
    return week_scale([week_of(day, unit) for day in days], unit)


def _days(texts: list[str], order: str | None, notes: list[str]) -> list[date]:
    for year in YEAR, ANY_YEAR:
        readings = [_as_dates(texts, name, year) for name in ([order] if order else _ORDERS)]
        found = [days for days in readings if days]
        if not found:
            continue
        if found[0] != found[-1]:
            text = next(text for text, a, b in zip(texts, found[0], found[-1], strict=True) if a != b)
            raise InputError(
                f"The date {text!r} may have the day or the month first. "
                "Set date_order to 'dmy' or 'mdy', or write dates like 2001-01-31."
            )
        if year != YEAR:
            advice = "" if order else " Set date_order to 'ymd' if the year comes first."
            notes.append(f"The years have two digits: {texts[0]!r} was read as {found[0][0]}.{advice}")
        return found[0]
    return []


def _as_dates(texts: list[str], order: str, year: str) -> list[date]:
    found = fields(
        texts,
        rf"{YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        rf"{YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{year}[-/.]{_ORDERS['mdy']}" if order == "ymd" else rf"{_ORDERS[order]}[-/.]{year}",
        rf"{_DAY}[-/. ]*{NAME}[-/, ]*{year}",
        rf"{NAME} {_DAY},? {year}",
        *([rf"{year}(?P<m>\d\d)(?P<d>\d\d)"] if order == "ymd" else []),
    )
    years = years_of(found)
    try:
        return [date(y, month_of(field), int(field["d"])) for y, field in zip(years, found, strict=True)]
    except ValueError:
        return []


def _local(days: list[date], clocks: list[re.Match[str] | None], notes: list[str]) -> list[date]:
    """The dates as written, unless they are local midnights east of Greenwich that were saved in UTC."""
    timed = [clock for clock in clocks if clock and clock["h"]]
    hours = {clock: _hour(clock) for clock in timed}
    distinct = set(hours.values())
    if not any(distinct):
        return days
    if len(timed) == len(days) and all(_UTC.fullmatch(clock["zone"]) for clock in timed):
        late = sorted(hour or 24 for hour in distinct)
        # One offset, or two that are summer time apart. Noon alone is a way to write a plain date.
        if (
            late[-1] - late[0] in (0, 1)
            and late[-1] >= 12
            and late != [12]
            and not any(h % 0.25 for h in late)
        ):
            notes.append(
                f"Times such as {next(clock for clock in timed if hours[clock]).string!r} were read as "
                "midnight of the next day, in a zone ahead of UTC. Write plain dates if they are not."
            )
            return [day + timedelta(hours[clock] > 0) for day, clock in zip(days, timed, strict=True)]
    notes.append("The dates were taken as written, without their times of day and time zones.")
    return days


def _hour(clock: re.Match[str]) -> float:
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    return hour + int(clock["min"]) / 60 + float(clock["s"] or 0) / 3600


def _iso(tick: int) -> str:
    return date.fromordinal(tick).isoformat()


def _day_scale(ticks: list[int], day_of: Callable[[int], date], unit: str) -> Scale:
    """Periods that are each named by one date."""
    return Scale(ticks, lambda tick: day_of(tick).isoformat(), unit, dates=lambda t: (day_of(t), day_of(t)))


def _evenly_spaced(days: list[date]) -> Scale:
    months = [12 * day.year + day.month - 1 for day in days]
    for number in (31, max(day.day for day in days)):  # Each month's last day, or one fixed day.

        def on(tick: int, number: int = number) -> date:
            year, month = tick // 12, tick % 12 + 1
            return date(year, month, min(number, calendar.monthrange(year, month)[1]))

        if [on(tick) for tick in months] == days:
            return replace(_day_scale(months, on, "month"), usual_steps=(1, 3, 6, 12), dated=True)
    ticks = sorted({day.toordinal() for day in days})
    gaps = [b - a for a, b in pairwise(ticks)]
    if math.gcd(*gaps) not in (*gaps, 7):
        raise InputError(
            f"The dates {listed(map(_iso, ticks))} are not evenly spaced. "
            "Set time_unit to the year, quarter, month or week that each stands for."
        )
    scale = _day_scale([day.toordinal() for day in days], date.fromordinal, "day")
    return replace(scale, usual_steps=(1, 7), dated=True)

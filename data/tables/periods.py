"""From the labels of a time column to an evenly spaced axis of periods.

Each reader below takes all the labels and returns a `_Scale`, or None if they are not of its kind.
"""

import calendar
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

from ...spatial.errors import InputError, listed
from . import limits
from .labels import plain

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_YEAR = r"(?P<y>[12]\d{3})"
_NAME = r"(?P<n>[a-z]{3,9})\.?"
_CLOCK = r"(?:[ t]0?0:00(?::00(?:\.0+)?)?(?:z|[+-]\d\d:?\d\d)?| 12:00(?::00)? am)?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"


@dataclass(frozen=True)
class _Scale:
    """Each label's tick on a line of whole units, and the label of any tick."""

    ticks: list[int]
    label: Callable[[int], str]
    unit: str
    usual_steps: tuple[int, ...] = (1,)


def order_periods(
    labels: Sequence[str], notes: list[str], *, forecast: int = 0, date_order: str | None = None
) -> tuple[tuple[str, ...], list[int]]:
    """The periods in time order, with gaps filled and `forecast` more, and each label's position."""
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"date_order is 'dmy' or 'mdy', not {date_order!r}.")
    limits.check(len(labels), limits.PERIODS, "Periods", "Is this the time column?")
    texts = [plain(label) for label in labels]
    scale = _read(texts, date_order, notes)
    if scale is None and len(texts) == 1:
        scale = _listed_scale(texts, texts)
    if scale is None:
        raise InputError(_why_unread(texts))
    spelt = dict(zip(scale.ticks, labels, strict=True))
    ticks = sorted(spelt)
    gaps = [b - a for a, b in pairwise(ticks)]
    step = math.gcd(*gaps) or 1
    if gaps and step not in gaps:
        step = max(usual for usual in scale.usual_steps if step % usual == 0)
    for (before, after), gap in zip(pairwise(ticks), gaps, strict=True):
        if gap // step - 1 > max(12, len(ticks)):
            raise InputError(
                f"The periods jump from {spelt[before]!r} to {spelt[after]!r}, leaving {gap // step - 1:,} "
                "with no rows. Is one mistyped? If not, add rows with empty counts for those between."
            )
    if step not in scale.usual_steps:
        notes.append(f"The periods are {step:,} {scale.unit}s apart, which is taken as one step in time.")
    axis = range(ticks[0], ticks[-1] + (forecast + 1) * step, step)
    limits.check((ticks[-1] - ticks[0]) // step + 1 + forecast, limits.PERIODS, "Periods")
    try:
        periods = tuple(scale.label(tick) for tick in axis)
    except (ValueError, OverflowError):
        raise InputError(f"A forecast of {forecast:,} periods runs past the end of the calendar.") from None
    return periods, [axis.index(tick) for tick in scale.ticks]


def extend(periods: Sequence[str], forecast: int) -> tuple[str, ...]:
    """Add future periods to labels that follow no calendar."""
    limits.check(len(periods) + forecast, limits.PERIODS, "Periods")
    return (*periods, *(f"{periods[-1]} +{k + 1}" for k in range(forecast)))


def _read(texts: list[str], date_order: str | None, notes: list[str]) -> _Scale | None:
    return (
        _spans(texts, notes)
        or _months(texts)
        or _parts_of_year(texts)
        or _weeks(texts)
        or _dates(texts, date_order)
        or _numbers(texts)
    )


def _why_unread(texts: list[str]) -> str:
    kinds: list[list[str]] = []
    for text in texts[:500]:
        if _read([text], "dmy", []) is None and _read([text], "mdy", []) is None:
            return (
                f"Cannot tell where the period {text[:60]!r} comes in time. Write periods like 2001, "
                "2001-02, 2001-Q1, 2001-W05, Jan 2001 or 2001-01-31, or number them."
            )
        kin = next((kind for kind in kinds if _read([kind[0], text], "dmy", [])), None)
        if kin is not None:
            kin.append(text)
        elif len(kinds) < 5:
            kinds.append([text])
    examples = [kind[0] for kind in kinds] if len(kinds) > 1 else texts
    return f"The periods are not all of one kind, or one contains another: {listed(examples)}."


def _fields(texts: list[str], *patterns: str) -> list[dict[str, str]]:
    """Each text's named groups under the first pattern that fits it; nothing unless all texts fit."""
    fields = []
    for text in texts:
        found = next(filter(None, (re.fullmatch(p, text, re.IGNORECASE | re.ASCII) for p in patterns)), None)
        if found is None:
            return []
        fields.append(found.groupdict(""))
    return fields


def _month(field: dict[str, str]) -> int:
    if "m" in field:
        return int(field["m"])
    return next((k for k, name in enumerate(MONTHS, 1) if name.startswith(field["n"].lower())), 0)


def _listed_scale(texts: list[str], order: list[str]) -> _Scale:
    def label(tick: int) -> str:
        return order[tick] if tick < len(order) else extend(order, tick + 1 - len(order))[-1]

    return _Scale([order.index(text) for text in texts], label, "period")


def _numbers(texts: list[str]) -> _Scale | None:
    """2001, 2001.0, 7, or a number after one fixed word, such as "Week 7"."""
    fields = _fields(
        texts,
        r"(?P<word>)(?P<k>[12],\d{3})",
        r"(?P<word>)(?P<k>-?\d{1,9})(?:[.,]00?|\.0+(?<=0{4}))?",
        r"(?P<word>[a-z]+[ _]?)(?P<k>\d{1,9})",
    )
    words = {field["word"].lower().strip(" _") for field in fields}
    if len(words) != 1 or any(len(word) > 2 and _month({"n": word}) for word in words):  # Jan 01
        return None
    ticks = [int(field["k"].replace(",", "")) for field in fields]
    years = [tick for tick in ticks if 1800 <= tick <= 2200]
    if 2 * len(years) >= len(ticks) and (odd := [t for t in ticks if abs(t - years[0]) > 500]):
        raise InputError(f"The period {odd[0]} is not a year like {years[0]}. Is it mistyped?")
    if all(20_000 < tick < 70_000 for tick in ticks) and max(ticks) - min(ticks) > 6 * (len(ticks) - 1) > 0:
        raise InputError(f"The period {ticks[0]} looks like a spreadsheet's day number. Format it as a date.")
    word = min(field["word"] for field in fields)
    return _Scale(ticks, lambda tick: f"{word}{tick}", "year" if years else "unit")


def _spans(texts: list[str], notes: list[str]) -> _Scale | None:
    """Financial years such as 2001-02, and spans of years such as 1979-84."""
    fields = _fields(texts, rf"(?P<word>FY ?)?{_YEAR} ?(?P<dash>[-/_]|to) ?(?P<end>\d\d|[12]\d{{3}})")
    spans = []
    for field in fields:
        start, end = int(field["y"]), int(field["end"])
        spans.append((start, start + (end - start) % 100 if end < 100 else end))
    distinct = sorted(set(spans))
    if not spans or any(not 0 <= end - start <= 50 for start, end in spans):
        return None
    if any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairwise(distinct)):
        return None
    lengths = {end - start for start, end in spans}
    adjoining = all(b[0] - a[1] in (0, 1) for a, b in pairwise(distinct))
    if _months(texts) and lengths != {1} and not (adjoining and len(distinct) > 1):
        return None
    if len(lengths) > 1:
        notes.append(
            "The periods are spans of unequal length, so the population or the expected count must be "
            "person-time: summed over each span's years. Otherwise the longer spans seem riskier."
        )
        if not adjoining:
            notes.append("The periods are unequal spans with gaps or overlaps; they are taken as successive.")
        spelt = dict(sorted(zip(spans, texts, strict=True)))
        return _listed_scale([spelt[span] for span in spans], list(spelt.values()))
    style, length = fields[spans.index(distinct[0])], lengths.pop()
    dash = " to " if style["dash"].isalpha() else style["dash"]

    def label(start: int) -> str:
        return f"{style['word']}{start}{dash}{str(start + length)[-len(style['end']) :]}"

    steps = (1,) if length < 2 else (1, length, length + 1)
    return _Scale([start for start, _ in spans], label, "year", steps)


def _months(texts: list[str]) -> _Scale | None:
    fields = _fields(
        texts,
        rf"{_YEAR}(?:[-/_ ]|[- ]?m)(?P<m>\d\d?)",
        rf"{_YEAR}\.?(?P<m>\d\d)",
        rf"(?P<m>\d\d?)[-/. ]{_YEAR}",
        rf"{_NAME}[-/, ]*{_YEAR}",
        rf"{_YEAR}[-/ ]?{_NAME}",
    )
    if not fields or not all(1 <= _month(field) <= 12 for field in fields):
        return None
    ticks = [12 * int(field["y"]) + _month(field) - 1 for field in fields]
    return _Scale(ticks, lambda tick: f"{tick // 12}-{tick % 12 + 1:02}", "month", (1, 3, 6, 12))


def _parts_of_year(texts: list[str]) -> _Scale | None:
    """Quarters and half-years."""
    letter, parts = ("H", 2) if "h" in texts[0].lower() else ("Q", 4)
    part = rf"{letter}(?P<k>[1-{parts}])"
    fields = _fields(texts, rf"{_YEAR}[-/_. ]?{part}", rf"{part}[-/_, ]*{_YEAR}")
    ticks = [parts * int(field["y"]) + int(field["k"]) - 1 for field in fields]
    unit = "quarter" if parts == 4 else "half-year"
    return _Scale(ticks, lambda t: f"{t // parts}-{letter}{t % parts + 1}", unit) if ticks else None


def _weeks(texts: list[str]) -> _Scale | None:
    fields = _fields(texts, rf"{_YEAR}[-_ ]?W(?P<k>\d\d?)")
    try:
        ticks = [date.fromisocalendar(int(f["y"]), int(f["k"]), 7).toordinal() // 7 for f in fields]
    except ValueError:
        return None

    def label(tick: int) -> str:
        year, week, _ = date.fromordinal(7 * tick).isocalendar()
        return f"{year}-W{week:02}"

    return _Scale(ticks, label, "week") if ticks else None


def _dates(texts: list[str], date_order: str | None) -> _Scale | None:
    orders = {"dmy": r"(?P<d>\d\d?)[-/.](?P<m>\d\d?)", "mdy": r"(?P<m>\d\d?)[-/.](?P<d>\d\d?)"}
    found = [_as_dates(texts, orders[order]) for order in ([date_order] if date_order else orders)]
    found = [days for days in found if days]
    if not found:
        return None
    days = found[0]
    if days != found[-1]:
        text = next(text for text, a, b in zip(texts, days, found[-1], strict=True) if a != b)
        raise InputError(
            f"The date {text!r} may have the day or the month first. "
            "Set date_order to 'dmy' or 'mdy', or write dates like 2001-01-31."
        )
    months = [12 * day.year + day.month - 1 for day in days]
    for number in (31, max(day.day for day in days)):  # Each month's last day, or one fixed day.

        def on(tick: int, number: int = number) -> date:
            year, month = tick // 12, tick % 12 + 1
            return date(year, month, min(number, calendar.monthrange(year, month)[1]))

        if [on(tick) for tick in months] == days:
            return _Scale(months, lambda tick: on(tick).isoformat(), "month", (1, 3, 6, 12))
    ticks = sorted({day.toordinal() for day in days})
    gaps = [b - a for a, b in pairwise(ticks)]
    if math.gcd(*gaps) not in (*gaps, 7):
        raise InputError(
            f"The dates {listed(date.fromordinal(tick) for tick in ticks)} are not evenly spaced. "
            "Label each row with its year, quarter, month or week."
        )
    return _Scale([day.toordinal() for day in days], lambda t: date.fromordinal(t).isoformat(), "day", (1, 7))


def _as_dates(texts: list[str], day_and_month: str) -> list[date]:
    patterns = (
        rf"{_YEAR}[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
        rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)",
        rf"{day_and_month}[-/.]{_YEAR}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
    fields = _fields(texts, *(pattern + _CLOCK for pattern in patterns))
    try:
        return [date(int(field["y"]), _month(field), int(field["d"])) for field in fields]
    except ValueError:
        return []

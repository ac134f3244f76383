"""From the labels of a time column to an evenly spaced axis of periods."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

from ...messages.errors import InputError, listed
from .. import limits
from ..labels import plain
from .calendar import Calendar
from .kinds import WORDS, listed_scale, read_scale
from .scales import MONTHS, UNITS, WEEKS, Scale

_RAISED = re.compile(r"(?<=\S) ?[⁽]?[¹²³⁰⁴-⁹ᵃ-ᶻªº][¹²³⁰⁴-⁹ᵃ-ᶻ,˒]{0,5}[⁾)]?$")
_MARK = re.compile(r"[*†‡§¶#^]+|\([^()]*\)|\[[^\[\]]*\]| \w[)/]$")
_LEAD = re.compile(
    r"^(?:(?:week(?: \d\d?)?|month|quarter|year) (?:end(?:ing|ed)|beginning|commencing|starting)(?: on)? "
    r"|w/[ec] |mid[- ])",
    re.IGNORECASE,
)
_REMARK = re.compile(r"(.*\d)[-,:/ ]*([^\W\d_][^\d]*)")


def order_periods(
    labels: Sequence[str],
    notes: list[str],
    *,
    forecast: int = 0,
    date_order: str | None = None,
    unit: str | None = None,
    sparse: bool = False,
) -> tuple[Calendar, list[int]]:
    """The periods in time order, with gaps filled and `forecast` more, and each label's position.

    Labels are `sparse` if periods without one are to be expected, as in a list of cases.
    """
    scale = scale_of(labels, notes, date_order, unit)
    if sparse and scale.dated:
        raise InputError("Set time_unit to the periods that the cases' dates are to be counted into.")
    spelt = dict(zip(scale.ticks, labels, strict=True))
    ticks = sorted(spelt)
    gaps = [b - a for a, b in pairwise(ticks)]
    step = math.gcd(*gaps) or 1
    if sparse and (unit or scale.unit != "year" or len(scale.usual_steps) == 1):
        step = 1
    elif gaps and step not in gaps:
        step = max(usual for usual in scale.usual_steps if step % usual == 0)
    usual = {"day": 366, "week": 106, "month": 36}.get(scale.unit, 12) if sparse else 12
    for (before, after), gap in zip(pairwise(ticks), gaps, strict=True):
        if gap // step - 1 > max(usual, len(ticks)):
            rows = "a column of cases, and rows of 0" if sparse else "rows with empty counts"
            raise InputError(
                f"The periods jump from {spelt[before]!r} to {spelt[after]!r}, leaving {gap // step - 1:,} "
                f"with no rows. Is one mistyped? If not, add {rows} for those between."
            )
    if step not in scale.usual_steps:
        notes.append(f"The periods are {step:,} {scale.unit}s apart, which is taken as one step in time.")
    axis = range(ticks[0], ticks[-1] + (forecast + 1) * step, step)
    limits.check((ticks[-1] - ticks[0]) // step + 1 + forecast, limits.PERIODS, "Periods")
    try:
        calendar = _calendar(scale, axis, step, unit)
    except (ValueError, OverflowError):
        raise InputError(f"A forecast of {forecast:,} periods runs past the end of the calendar.") from None
    return calendar, [axis.index(tick) for tick in scale.ticks]


def calendar_of(periods: tuple[str, ...], known: Calendar) -> Calendar:
    """The calendar of some periods, taken from a `known` one if that has them all.

    Otherwise it is read from the labels, which must be spelt as results spell them. Weeks then keep the
    known system. This serves panels that were built by hand, or stored without a calendar.
    """
    if periods == known.periods:
        return known
    position = {label: t for t, label in enumerate(known.periods)}
    if all(label in position for label in periods):
        return known.take([position[label] for label in periods])
    # Dates that are not evenly spaced can be read only as days.
    for unit in dict.fromkeys([known.unit if known.unit in WEEKS else None, None, "day"]):
        with suppress(InputError):
            scale = read_scale([str(label) for label in periods], None, unit, [])
            if scale is not None and tuple(map(scale.label, scale.ticks)) == periods:
                step = math.gcd(*(b - a for a, b in pairwise(scale.ticks))) or 1
                found = _calendar(scale, scale.ticks, step, None)
                if unit == "day":
                    return replace(found, length=None)
                return replace(found, assumed=known.assumed) if unit else found
    return Calendar(periods, tuple(range(len(periods))))


def _calendar(scale: Scale, ticks: Sequence[int], step: int, stated: str | None) -> Calendar:
    """The calendar of some ticks that are `step` apart. `stated` is the user's ``time_unit``."""
    unit = scale.calendar_unit or scale.unit
    dates = [scale.dates(tick) for tick in ticks] if scale.dates else []
    if unit == "period" and stated:  # Numbered periods, which are dated only if they are years.
        unit, dates = stated, dates if stated == "year" else []
    origin = 1 if scale.unit in ("unit", "year", "day") else 0
    return Calendar(
        periods=tuple(scale.label(tick) for tick in ticks),
        serials=tuple((tick - origin) // step for tick in ticks),
        unit=unit,
        step=step,
        length=None if unit in ("period", "span") else _length(scale, step, stated),
        first_days=tuple(first for first, _ in dates),
        last_days=tuple(last for _, last in dates),
        assumed=scale.assumed,
    )


def _length(scale: Scale, step: int, stated: str | None) -> int | None:
    """The units in a period. With 1991, 2001 and 2011 it may be one or ten, until the user says which."""
    if scale.length is not None:
        return scale.length
    if scale.dated:
        is_within_a_year = step <= (12 if scale.unit == "month" else 366)
        return step if is_within_a_year and len(set(scale.ticks)) > 1 else None
    return 1 if step == 1 or stated else None


def scale_of(labels: Sequence[str], notes: list[str], date_order: str | None, unit: str | None) -> Scale:
    """Read the labels as they are, or else without their footnote marks and remarks."""
    if date_order not in (None, "dmy", "mdy", "ymd"):
        raise InputError(f"date_order is 'dmy', 'mdy' or 'ymd', not {date_order!r}.")
    if unit not in (None, *UNITS):
        raise InputError(f"time_unit is one of {listed(UNITS)}, not {unit!r}.")
    if unit is None:
        limits.check(
            len(labels), limits.PERIODS, "Periods", "Is this the time column? For dates, set time_unit."
        )
    written = texts = [plain(label) for label in labels]
    for texts in _spellings(labels):
        said: list[str] = []
        scale = read_scale(texts, date_order, unit, said)
        if scale is not None:
            marked = [label for label, a, b in zip(labels, written, texts, strict=True) if a != b]
            if marked:
                said.append(f"Marks and remarks were left off the periods {listed(marked)}.")
            if said and len(labels) == 1 and unit is None and not texts[0].isdigit():
                break  # A lone period needs no order, so nothing is guessed.
            notes += said
            return scale
    if len(labels) == 1 and unit is None:
        return listed_scale(written, written)
    raise InputError(_why_unread(texts))


def is_period(text: str) -> bool:
    """Whether a column's heading names a period, or a part of any year."""
    for (label,) in _spellings([text]):
        if _is_month(label) or re.fullmatch(rf"(?:{'|'.join(WORDS.values())}|m)[ _]?\d\d?", label, re.I):
            return True
        if re.fullmatch(r"(?!fy|year)[a-z]+[ _]?\d+", label, re.I) and not _is_month(
            label.rstrip("0123456789 _")
        ):
            return False  # A name with a number, as NUTS2 or pop2001.
        if _kind(label) is not None:
            return True
    return False


def _is_month(text: str) -> bool:
    name = text.lower().rstrip(".")
    return len(name) > 2 and any(month.startswith(name) for month in MONTHS)


def _spellings(labels: Sequence[str]) -> Iterator[list[str]]:
    """The labels with less and less of what may be attached to them."""
    texts = [plain(_RAISED.sub("", label[:200])) for label in labels]
    yield texts
    opened = [plain(re.sub(r"\((?=\D)|\)$", " ", text)) for text in texts]
    if opened != texts:  # 2020 (Q1)
        yield opened
    unmarked = [plain(_MARK.sub(" ", text)) for text in texts]
    if unmarked != texts:
        yield unmarked
    bare = [_LEAD.sub("", text) for text in unmarked]
    if bare != unmarked:
        yield bare
    parts = [_REMARK.fullmatch(text) for text in unmarked]
    remarked = {text: x[1] for text, x in zip(unmarked, parts, strict=True) if x and not _is_month(x[2])}
    if remarked and len(set(remarked.values())) == len(remarked):  # Otherwise they tell periods apart.
        yield [remarked.get(text, text) for text in unmarked]


def _kind(*texts: str) -> Scale | None:
    for order, unit in ("dmy", None), ("mdy", None), (None, "month"), (None, "week"):
        with suppress(InputError):
            scale = read_scale(list(texts), order, unit, [])
            if scale:
                return scale
    return None


def _why_unread(texts: list[str]) -> str:
    kinds: list[list[str]] = []
    for text in texts[:500]:
        if _kind(text) is None:
            return (
                f"Cannot tell where the period {text[:60]!r} comes in time. Write periods like 2001, "
                "2001-02, 2001-Q1, 2001-W05, Jan 2001 or 2001-01-31, or number them."
            )
        kin = next((kind for kind in kinds if _kind(kind[0], text)), None)
        if kin is not None:
            kin.append(text)
        elif len(kinds) < 5:
            kinds.append([text])
    examples = [kind[0] for kind in kinds] if len(kinds) > 1 else texts
    return f"The periods are not all of one kind, or one contains another: {listed(examples)}."

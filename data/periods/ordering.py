"""From the labels of a time column to an evenly spaced axis of periods."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise

from ...messages.errors import InputError, listed
from ..tables import limits
from ..tables.labels import plain
from .kinds import WORDS, listed_scale, read_scale
from .scales import MONTHS, UNITS, Scale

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
) -> tuple[tuple[str, ...], list[int]]:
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
        periods = tuple(scale.label(tick) for tick in axis)
    except (ValueError, OverflowError):
        raise InputError(f"A forecast of {forecast:,} periods runs past the end of the calendar.") from None
    return periods, [axis.index(tick) for tick in scale.ticks]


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
        if (scale := read_scale(texts, date_order, unit, said)) is not None:
            if marked := [label for label, a, b in zip(labels, written, texts, strict=True) if a != b]:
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
    return len(name := text.lower().rstrip(".")) > 2 and any(month.startswith(name) for month in MONTHS)


def _spellings(labels: Sequence[str]) -> Iterator[list[str]]:
    """The labels with less and less of what may be attached to them."""
    texts = [plain(_RAISED.sub("", label[:200])) for label in labels]
    yield texts
    if (opened := [plain(re.sub(r"\((?=\D)|\)$", " ", text)) for text in texts]) != texts:  # 2020 (Q1)
        yield opened
    if (unmarked := [plain(_MARK.sub(" ", text)) for text in texts]) != texts:
        yield unmarked
    if (bare := [_LEAD.sub("", text) for text in unmarked]) != unmarked:
        yield bare
    parts = [_REMARK.fullmatch(text) for text in unmarked]
    remarked = {text: x[1] for text, x in zip(unmarked, parts, strict=True) if x and not _is_month(x[2])}
    if remarked and len(set(remarked.values())) == len(remarked):  # Otherwise they tell periods apart.
        yield [remarked.get(text, text) for text in unmarked]


def _kind(*texts: str) -> Scale | None:
    for order, unit in ("dmy", None), ("mdy", None), (None, "month"), (None, "week"):
        with suppress(InputError):
            if scale := read_scale(list(texts), order, unit, []):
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

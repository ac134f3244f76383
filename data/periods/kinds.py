"""The kinds of period that labels name.

Each reader takes all the labels and returns a `Scale`, or None if they are not of its kind.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

from ...messages.errors import InputError
from .. import limits
from .dates import read_dates
from .scales import (
    ANY_YEAR,
    NAME,
    PARTS,
    SHORT_YEAR,
    YEAR,
    Scale,
    fields,
    month_dates,
    month_of,
    parts_scale,
    years_of,
)
from .weeks import numbered_weeks

_RECENT = r"(?P<y>(?:19|20)\d\d)"
_FINANCIAL = rf"(?P<word>FY ?)?{ANY_YEAR} ?(?P<dash>[-/_]) ?(?P<end>\d\d|[12]\d{{3}})"
_STATA_WEEK = re.compile(r"\d{4}w(?:[1-9]|[1-4]\d|5[0-2])")
"""As Stata prints them: with a small w, no leading zero and no week 53."""
WORDS = {
    "week": r"(?:(?:epi|mmwr|iso)[-_ ]?)?(?:w|wk|week|ew|se|kw|semana|semaine)",
    "quarter": r"(?:q|qtr|quarter|t)",
    "half-year": r"(?:h|half|semester)",
}


def read_scale(texts: list[str], order: str | None, unit: str | None, notes: list[str]) -> Scale | None:
    """The first kind that fits. A `unit` settles what codes mean, and is what dates are gathered into."""
    texts = _national(texts, unit, notes)
    if unit is not None:
        scale = _spans(texts, notes) if unit == "year" else _coded(texts, unit, notes)
        scale = scale or _named(texts, unit, notes)
        scale = scale or read_dates(texts, order, unit, notes)
        if scale is None:
            scale = _spans(texts, notes) or _numbers(texts)
            if scale is not None and scale.unit == "unit":  # Plain numbers count whatever the user says.
                return scale
        if scale is not None and not unit.endswith(scale.unit):
            raise InputError(
                f"time_unit is {unit!r}, but the periods are {scale.unit}s, such as {texts[0]!r}."
            )
        return scale
    return (
        _spans(texts, notes)
        or _financial(texts, notes)
        or _unless_short_years(_named(texts, None, notes), texts, notes)
        or _month_spans(texts)
        or read_dates(texts, order, None, notes)
        or _short_months(texts, None, notes)
        or _coded(texts, None, notes)
        or _numbers(texts)
    )


def _national(texts: list[str], unit: str | None, notes: list[str]) -> list[str]:
    """The codes of SPSS and of Dutch, Nordic and Spanish agencies, in the usual spelling."""
    for pattern, form in (
        (rf"{YEAR}JJ00", "{y}"),
        (rf"{YEAR}MM(?P<k>\d\d)", "{y}M{k}"),
        (rf"{YEAR}K(?P<k>[1-4])", "{y}Q{k}"),
        (rf"(?P<k>[1-4]) Q {ANY_YEAR}", "{y}Q{k}"),
        (rf"{YEAR}(?:U|V|SM)(?P<k>\d\d)", "{y}W{k}"),
        (rf"(?P<k>\d\d?) WK {ANY_YEAR}", "{y} week {k}"),
    ):
        found = fields(texts, pattern)
        if found:
            notes.append(f"The period {texts[0]!r} was read as {form.format(**found[0])}, and so on.")
            return [form.format(**field) for field in found]
    # KW is a quarter in Dutch, and a week in German.
    found = fields(texts, rf"{YEAR}KW0(?P<k>[1-4])")
    if found and (unit == "quarter" or (unit is None and len({field["y"] for field in found}) > 1)):
        return ["{y}Q{k}".format(**field) for field in found]
    if found and unit is None and len(found) > 1:
        notes.append(f"{texts[0]!r} was read as a week. If it is a quarter, set time_unit.")
    return texts


def extend(periods: Sequence[str], forecast: int) -> tuple[str, ...]:
    """Add future periods to labels that follow no calendar."""
    limits.check(len(periods) + forecast, limits.PERIODS, "Periods")
    return (*periods, *(f"{periods[-1]} +{k + 1}" for k in range(forecast)))


def listed_scale(texts: list[str], order: list[str]) -> Scale:
    """The scale of labels that follow no calendar, whose `order` is given."""

    def label(tick: int) -> str:
        return order[tick] if tick < len(order) else extend(order, tick + 1 - len(order))[-1]

    return Scale([order.index(text) for text in texts], label, "period")


def _named(texts: list[str], unit: str | None, notes: list[str]) -> Scale | None:
    """Parts of years whose labels say which part they are."""
    return (
        _months(texts)
        or _parts_of_year(texts, "quarter", notes)
        or _parts_of_year(texts, "half-year", notes)
        or _weeks(texts, unit, notes)
        or (_short_months(texts, unit, notes) if unit == "month" else None)
        or (_financial(texts, notes) if unit else None)
    )


def _unless_short_years(scale: Scale | None, texts: list[str], notes: list[str]) -> Scale | None:
    """Months that stop at the second or the fourth in every year may be halves or quarters."""
    if (
        scale is None
        or scale.unit != "month"
        or any(re.search("[a-z]", text, re.IGNORECASE) for text in texts)
    ):
        return scale
    parts = {tick % 12 + 1 for tick in scale.ticks}
    if parts in ({1, 2}, {1, 2, 3, 4}) and max(scale.ticks) // 12 > min(scale.ticks) // 12:
        unit = "quarter" if 4 in parts else "half-year"
        doubt = f"No year goes past {max(parts)}, so {texts[0]!r} may be a month or a {unit}. Set time_unit."
        if not fields(texts, rf"{YEAR}-\d\d"):
            raise InputError(doubt)
        notes.append(f"The periods were read as months. {doubt}")
    return scale


def _month_spans(texts: list[str]) -> Scale | None:
    """Equal runs of months, as Jan-Mar 2019, Apr 2015 - Mar 2016 or 2019-01 to 2019-03."""
    found = fields(
        texts,
        rf"(?P<first>[a-z]{{3,9}})\.?(?: (?P<start>\d{{4}}))?(?: ?- ?| to ){NAME} {YEAR}",
        rf"(?P<start>\d{{4}})-(?P<first>0[1-9]|1[0-2]) to {YEAR}-(?P<m>0[1-9]|1[0-2])",
    )
    months = [
        (int(field["first"]) if "m" in field else month_of({"n": field["first"]}), month_of(field))
        for field in found
    ]
    ends = [12 * int(field["y"]) + last - 1 for field, (_, last) in zip(found, months, strict=True)]
    lengths = {
        end - (12 * int(field["start"]) + first - 1) if field["start"] else (last - first) % 12
        for field, (first, last), end in zip(found, months, ends, strict=True)
    }
    if len(lengths) != 1 or any(0 in pair for pair in months):  # 0 is a name that is no month's.
        return None
    length = lengths.pop()
    if not 0 < length < 120:
        return None
    month = parts_scale([], "month").label
    return Scale(
        ends,
        lambda end: f"{month(end - length)} to {month(end)}",
        "month",
        (1, length + 1),
        dates=lambda end: month_dates(end - length, end),
        calendar_unit="span" if length >= 12 else None,
        length=length + 1,
    )


def _with_note(scale: Scale, texts: list[str], notes: list[str], advice: str = "") -> Scale:
    notes.append(f"The period {texts[0]!r} was read as {scale.label(scale.ticks[0])}, and so on.{advice}")
    return scale


def _numbers(texts: list[str]) -> Scale | None:
    """2001, 2001.0, 7, or a number after one fixed word, such as "Week 7"."""
    found = fields(
        texts,
        r"(?P<word>)(?P<k>[12],\d{3})",
        r"(?P<word>)(?P<k>-?\d{1,9})(?:[.,]00?|\.0+(?<=0{4}))?",
        r"(?P<word>[a-z]+[ _]?)(?P<k>\d{1,9})",
    )
    words = {field["word"].lower().strip(" _") for field in found}
    if len(words) != 1 or any(len(word) > 2 and month_of({"n": word}) for word in words):  # Jan 01
        return None
    ticks = [int(field["k"].replace(",", "")) for field in found]
    _refuse_codes(sorted(set(ticks)))
    years = [tick for tick in ticks if 1800 <= tick <= 2200]
    if 2 * len(years) >= len(ticks):
        odd = [tick for tick in ticks if abs(tick - years[0]) > 500]
        if odd:
            raise InputError(f"The period {odd[0]} is not a year like {years[0]}. Is it mistyped?")
    if all(20_000 < tick < 70_000 for tick in ticks) and max(ticks) - min(ticks) > 6 * (len(ticks) - 1) > 0:
        raise InputError(f"The period {ticks[0]} looks like a spreadsheet's day number. Format it as a date.")
    word = min(field["word"] for field in found)
    scale = Scale(ticks, lambda tick: f"{word}{tick}", "year" if years else "unit", calendar_unit="period")
    may_be_years = all(1000 <= tick < 3000 for tick in ticks)
    if may_be_years and not word:
        scale = replace(scale, dates=parts_scale([], "year").dates)
    if may_be_years and years and words <= {"", "fy", "cy", "y", "yr", "year"}:
        scale = replace(scale, calendar_unit="year")
    return scale


def _refuse_codes(ticks: list[int]) -> None:
    """Refuse numbers that count up within a year and then jump, which would grow false periods."""
    if len({b - a for a, b in pairwise(ticks)}) < 2:
        return
    for a, b in pairwise(ticks):
        turns = (
            a > 100 and b // 100 == a // 100 + 1 and b % 100 <= 1 and a % 100 in (2, 4, 12, 13, 26, 52, 53)
        )
        recent = (re.match(r"(19|20)\d\d(?=\d\d)", str(tick)) for tick in (a, b))
        if turns or (all(recent) and str(a)[:4] != str(b)[:4] and b - a > 1):
            raise InputError(
                f"The periods jump from {a} to {b}, as codes for a year and a part of it do. "
                "Set time_unit to say which part, or number the periods 1, 2, 3 and so on."
            )


def _spans(texts: list[str], notes: list[str]) -> Scale | None:
    """Financial years such as 2001-02, and spans of years such as 1979-84."""
    found = fields(texts, rf"(?P<word>FY ?)?{YEAR} ?(?P<dash>[-/_]|to) ?(?P<end>\d\d|[12]\d{{3}})")
    spans = [(int(field["y"]), _end(int(field["y"]), field["end"])) for field in found]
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
        return _unequal(spans, texts, adjoining, notes)
    style, length = found[spans.index(distinct[0])], lengths.pop()
    dash = " to " if style["dash"].isalpha() else style["dash"]

    def label(start: int) -> str:
        return f"{style['word']}{start}{dash}{str(start + length)[-len(style['end']) :]}"

    steps = (1,) if length < 2 else (1, length, length + 1)
    return Scale(
        [start for start, _ in spans], label, "year", steps, calendar_unit="span" if length > 1 else None
    )


def _end(start: int, end: str) -> int:
    return int(end) if len(end) > 2 else start + (int(end) - start) % 100


def _unequal(spans: list[tuple[int, int]], texts: list[str], adjoining: bool, notes: list[str]) -> Scale:
    notes.append(
        "The periods are spans of unequal length, so the population or the expected count must be "
        "person-time: summed over each span's years. Otherwise the longer spans seem riskier."
    )
    if not adjoining:
        notes.append("The periods are unequal spans with gaps or overlaps; they are taken as successive.")
    spelt = dict(sorted(zip(spans, texts, strict=True)))
    return replace(listed_scale([spelt[span] for span in spans], list(spelt.values())), calendar_unit="span")


def _financial(texts: list[str], notes: list[str]) -> Scale | None:
    """Financial years as 17/18 or 201718, in quarters, or pooled as 2015/16 - 17/18."""
    quarter = rf"{WORDS['quarter']} ?(?P<k>[1-4])"
    last = r"(?P<link> ?- ?| to )(?:FY ?)?(?P<last>\d\d|[12]\d{3})[-/](?P<stop>\d\d|[12]\d{3})"
    quarters = fields(texts, rf"{_FINANCIAL}[-_, ]*{quarter}", rf"{quarter}[-_, ]+{_FINANCIAL}")
    named = fields(texts, rf"FY ?{ANY_YEAR}[-_, ]*{quarter}", rf"{quarter}[-_, ]*FY ?{ANY_YEAR}")
    if named:
        ticks = [4 * year + int(field["k"]) - 1 for year, field in zip(years_of(named), named, strict=True)]
        return Scale(ticks, lambda t: f"FY{t // 4} Q{t % 4 + 1}", "quarter")
    pooled = fields(texts, _FINANCIAL + last)
    compact = rf"(?P<word>FY ?)?{_RECENT}(?P<dash>)(?P<end>(?:19|20)?\d\d)"
    found = quarters or pooled or fields(texts, _FINANCIAL) or (fields(texts, compact) if texts[1:] else [])
    starts = years_of(found)
    if not found or any(_end(y, field["end"]) != y + 1 for y, field in zip(starts, found, strict=True)):
        return None
    style = found[starts.index(min(starts))]

    def year(start: int, first: str = "year", second: str = "end") -> str:
        digits = len(style.get(first, "2001")), len(style[second])
        return f"{str(start)[-digits[0] :]}{style['dash'] or '/'}{str(start + 1)[-digits[1] :]}"

    if quarters:
        ticks = [4 * start + int(field["k"]) - 1 for start, field in zip(starts, found, strict=True)]
        return Scale(ticks, lambda t: f"{style['word']}{year(t // 4)} Q{t % 4 + 1}", "quarter")
    if not pooled:
        return _with_note(Scale(starts, lambda t: style["word"] + year(t), "year"), texts, notes)
    spans = [(start, _end(start, field["last"])) for start, field in zip(starts, found, strict=True)]
    pairs = list(pairwise(sorted(set(spans))))
    if any(not 0 < b - a <= 50 for a, b in spans) or any(b[0] <= a[0] or b[1] <= a[1] for a, b in pairs):
        return None
    if any(b[0] <= a[1] for a, b in pairs):
        notes.append("The periods overlap, so they share cases. Models take them as separate evidence.")
    lengths = {b - a for a, b in spans}
    if len(lengths) > 1:
        return _unequal(spans, texts, all(b[0] == a[1] + 1 for a, b in pairs), notes)
    length = lengths.pop()

    def label(start: int) -> str:
        return f"{style['word']}{year(start)}{style['link']}{year(start + length, 'last', 'stop')}"

    return Scale(starts, label, "year", (1, length + 1), calendar_unit="span")


def _months(texts: list[str], *patterns: str) -> Scale | None:
    patterns = patterns or (
        rf"{YEAR}(?:[-/_ ]|[- ]?m)(?P<m>\d\d?)",
        rf"{YEAR}\.?(?P<m>\d\d)",
        rf"(?P<m>\d\d?)[-/. ]{YEAR}",
        rf"{NAME}[-/, ]*{YEAR}",
        rf"{YEAR}[-/ ]?{NAME}",
    )
    found = fields(texts, *patterns)
    if not found or not all(1 <= month_of(field) <= 12 for field in found):
        return None
    ticks = [12 * year + month_of(field) - 1 for year, field in zip(years_of(found), found, strict=True)]
    return parts_scale(ticks, "month")


def _short_months(texts: list[str], unit: str | None, notes: list[str]) -> Scale | None:
    """Nov-19, 19-Nov or 11/19. The number may be a day, so it is a year only if the months then run on."""
    readings = (
        (rf"{NAME}[-/, ]*{ANY_YEAR}", rf"{SHORT_YEAR}[-/ ]?{NAME}"),
        (rf"(?P<m>\d\d?)[-/]{SHORT_YEAR}",),
        (rf"{SHORT_YEAR}[-/m](?P<m>\d\d)",),
    )
    attempts = [_months(texts, *patterns) for patterns in readings]
    scales = [scale for scale in attempts if scale is not None]
    running = [scale for scale in scales if _runs_on(sorted(set(scale.ticks)))]
    fitting = running or (scales if unit else [])
    if len(fitting) == 1:
        return _with_note(fitting[0], texts, notes)
    if scales and len(texts) > 1:
        advice = "Set time_unit to 'month' if it is a year, or write" if len(scales) == 1 else "Write"
        raise InputError(f"Cannot tell whether {texts[0]!r} holds a year or a day. {advice} years in full.")
    return None


def _runs_on(months: list[int]) -> bool:
    step = math.gcd(*(b - a for a, b in pairwise(months)))
    like_days = bool(months) and (months[0] // 12, months[-1] // 12) == (2001, 2031)
    return step in (1, 2, 3, 4, 6) and 4 * len(months) > 3 * (months[-1] - months[0]) / step and not like_days


def _parts_of_year(texts: list[str], unit: str, notes: list[str]) -> Scale | None:
    """Quarters and half-years."""
    parts = PARTS[unit][0]
    word = WORDS[unit] + "|s" if unit == "half-year" else WORDS[unit]
    part = rf"(?:{word}) ?(?P<k>[1-{parts}])"
    found = fields(
        texts, rf"{ANY_YEAR}[-/_., ]*{part}", rf"{part}[-/_, ]*{ANY_YEAR}", rf"(?P<k>[1-{parts}])q{ANY_YEAR}"
    )
    if not found or (unit != "quarter" and "q" in texts[0].lower()):
        return None
    if any(
        re.fullmatch(r"[a-z]+\d+", text, re.I) and len(f["y"]) == 2
        for text, f in zip(texts, found, strict=True)
    ):
        return None  # T101 is as likely the 101st of a series.
    ticks = [parts * year + int(field["k"]) - 1 for year, field in zip(years_of(found), found, strict=True)]
    scale = parts_scale(ticks, unit)
    return _with_note(scale, texts, notes) if len(found[0]["y"]) == 2 else scale


def _weeks(texts: list[str], unit: str | None, notes: list[str]) -> Scale | None:
    week = rf"(?:{WORDS['week']}|s)[-_. ]?(?P<k>\d\d?)"
    found = fields(texts, rf"{ANY_YEAR}[-_/, ]*{week}(?: ending .*)?", rf"{week}(?:[-_/, ]+| of ){ANY_YEAR}")
    if not found:
        return None
    iso = bool(fields(texts, rf"{YEAR}[-_ ]?W\d\d?"))
    weeks = [(year, int(field["k"])) for year, field in zip(years_of(found), found, strict=True)]
    if unit in (None, "week") and all(_STATA_WEEK.fullmatch(text) for text in texts):
        unit = "stata-week"
        notes.append(
            f"Weeks such as {texts[0]!r} were read as Stata's, of which each year has 52 from 1 January. "
            "Set time_unit to 'iso-week' or 'epi-week' if they are not."
        )
    scale = numbered_weeks(weeks, unit, iso, notes)
    return _with_note(scale, texts, notes) if len(found[0]["y"]) == 2 else scale


def _coded(texts: list[str], unit: str | None, notes: list[str]) -> Scale | None:
    """A year and a bare number, as in 201852, 2020-40 or 20184. The numbers' range shows what they count."""
    readings = [
        (rf"{_RECENT}[-/_ ]?(?P<k>\d\d?)(?:\.0)?", rf"{_RECENT}\.(?P<k>\d\d?)"),
        (rf"(?P<k>\d\d?)[-/_. ]?{_RECENT}",),
        (rf"{_RECENT}-?(?P<k>\d{{3}})",),
        *([(r"(?P<y>\d\d?)(?P<k>\d\d)",)] if unit not in (None, "year", "day") else []),
    ]
    found = next(filter(None, (fields(texts, *patterns) for patterns in readings)), [])
    clipped = any(re.fullmatch(r"\d{4}\.\d", text) for text in texts)
    if clipped and (
        unit not in (None, "quarter", "half-year") or any(len(field["k"]) > 1 for field in found)
    ):
        return None  # 2018.1 may be the first, or a tenth that has lost its zero.
    years = years_of([{"y": field["y"].zfill(2)} for field in found])
    numbers = [int(field["k"]) for field in found]
    if not found or min(numbers) < 1:
        return None
    top, given = max(numbers), unit
    if len(found[0]["k"]) == 3:
        days = [date(y, 1, 1) + timedelta(k - 1) for y, k in zip(years, numbers, strict=True)]
        dates = [day.isoformat() for day, year in zip(days, years, strict=True) if day.year == year]
        is_daily = len(dates) == len(days) and top > 300 and len(set(years)) > 1
        return read_dates(dates, None, unit, notes) if is_daily else None
    if unit is None:
        if len(set(years)) == 1 and all(text.isdigit() and len(text) == 5 for text in texts):
            return None
        unit = {2: "half-year", 4: "quarter", 12: "month"}.get(top, "week" if 12 < top <= 53 else None)
        if unit == "week" and not _weeks_run_on(sorted(set(zip(years, numbers, strict=True)))):
            unit = None
        if unit is None and len(set(years)) > 1 and top <= 53 and len(texts) > len(set(years)):
            raise InputError(
                f"Cannot tell what part of a year {texts[numbers.index(top)]!r} is. "
                "Set time_unit, or number the periods 1, 2, 3 and so on."
            )
    if unit and unit.endswith("week"):
        scale = numbered_weeks(list(zip(years, numbers, strict=True)), unit, False, notes)
    elif unit in PARTS and unit != "year" and top <= PARTS[unit][0]:
        parts = PARTS[unit][0]
        scale = parts_scale([parts * y + k - 1 for y, k in zip(years, numbers, strict=True)], unit)
    else:
        return None
    return scale if given else _with_note(scale, texts, notes, " Set time_unit if that is wrong.")


def _weeks_run_on(weeks: list[tuple[int, int]]) -> bool:
    """Not if every year stops well short of its end, as fortnights do, or if none follows another."""
    follow = any(b in ((a[0], a[1] + 1), (a[0] + 1, 1)) for a, b in pairwise(weeks))
    return follow and (weeks[0][0] == weeks[-1][0] or max(week for _, week in weeks) > 44)

"""Each row's period, from one column or from several such as a year and a month."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ...labels import combinations, factorise, match, plain, to_text
from ...periods.calendar import Calendar
from ...periods.kinds import WORDS, extend
from ...periods.languages import in_english
from ...periods.ordering import calendar_of, is_period, order_periods
from ...periods.scales import WEEKS, month_of
from ...tables.numerals import is_missing
from ...tables.table import Table
from ..arguments.choices import TimeOptions

_HEADINGS = {
    "week": r"week|wk|semana|semaine|woche|settimana|\b(?:se|kw|ew)\b",
    "half-year": r"half|semest",
    "quarter": r"quart|qtr|trim|\bq\b",
    "month": r"month|monat|maand|\b(?:m[eê]s|mese|mois|mo|mon|mm)\b",
    "day": r"\b(?:day|d[ií]a|jour|tag|dd)\b",
    "year": r"year|jahr|jaar|\b(?:yr|yy|a[nñ]o|anno|ann[ée]e)\b",
}
_FORMS = {"week": "{} week {}", "half-year": "{} H{}", "quarter": "{} Q{}", "month": "{}M{}"}
_YEAR = re.compile(r"(?:FY ?)?(?P<y>(?:1[89]|2[01])\d\d)(?:[-/](?P<end>\d\d|\d{4}))?(?!\d)", re.IGNORECASE)


def place_periods(
    table: Table, columns: Sequence[str], options: TimeOptions, forecast: int, notes: list[str]
) -> tuple[NDArray[np.intp], Calendar]:
    """Each row's position among the periods, and their calendar."""
    if not columns:
        return np.zeros(len(table), dtype=np.intp), calendar_of(("all",), Calendar())
    codes, texts = period_labels(table, columns, options.unit)
    dtype = table[columns[0]].dtype
    if len(columns) == 1 and isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        order = [to_text(category) for category in dtype.categories]
        if not all(text.isdigit() for text in order):
            codes, texts = factorise(table[columns[0]])
            return match(texts, order)[codes], _listed_calendar(extend(order, forecast), options.unit)
    try:
        calendar, positions = order_periods(
            texts,
            notes,
            forecast=forecast,
            date_order=options.date_order,
            unit=options.unit,
            sparse=options.sparse,
        )
    except InputError as error:
        named = [k for k, text in enumerate(texts) if repr(text) in str(error)]
        see = ""
        rarest = min(named, key=np.bincount(codes).__getitem__, default=None)
        if rarest is not None:
            see = f" ({texts[rarest]!r} is in {table.place(int(np.argmax(codes == rarest)))})"
        raise InputError(f"{table.name}, column {listed(columns)}{see}: {error}") from None
    return np.array(positions)[codes], calendar


def _listed_calendar(periods: tuple[str, ...], unit: str | None) -> Calendar:
    """The calendar of periods whose order is given. If their labels say nothing, each is one `unit` long."""
    calendar = calendar_of(periods, Calendar(unit=unit or "period"))
    return replace(calendar, unit=unit, length=1) if unit and calendar.unit == "period" else calendar


def period_labels(
    table: Table, columns: Sequence[str], unit: str | None
) -> tuple[NDArray[np.intp], list[str]]:
    """The distinct labels that the columns make together, and each row's position among them."""
    for column in columns:
        codes, texts = factorise(table[column])
        table.refuse(np.array([is_missing(text) for text in texts], bool)[codes], "is empty.", column)
    codes, rows = combinations([factorise(table[column]) for column in columns], len(table))
    parts = dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))
    try:
        parts = {column: in_english(texts) for column, texts in parts.items()}
        labels = parts[columns[0]] if len(columns) == 1 else _together(parts, unit)
        merged, texts = factorise(np.array(labels, dtype=object))
    except InputError as error:
        raise InputError(f"{table.name}, columns {listed(columns)}: {error}") from None
    return merged[codes], texts


def _together(parts: dict[str, list[str]], unit: str | None) -> list[str]:
    """One label for each row of the columns in `parts`, such as 2020M3 from a year and a month."""
    size = len(next(iter(parts.values())))
    kinds = {name: _kind(name, texts) for name, texts in parts.items()}
    for name, texts in parts.items():
        if kinds[name] == "whole" and len(set(texts)) == size:  # The others only repeat a part of it.
            return texts
    if None in kinds.values() and len(kinds) == 2 and "year" in kinds.values():
        name = next(name for name, kind in kinds.items() if kind is None)
        kinds[name] = "week" if unit in WEEKS else unit or _by_range(parts[name])
    found = {kind: parts[name] for name, kind in kinds.items()}
    if len(found) == len(parts) and "year" in found:
        years = [_year(text) for text in found.pop("year")]
        numbers = {kind: [_number(text) for text in texts] for kind, texts in found.items()}
        financial = not all(year.isdigit() for year in years)
        if numbers.keys() == {"month", "day"} and not financial:
            return ["-".join(day) for day in zip(years, numbers["month"], numbers["day"], strict=True)]
        kind = next((kind for kind in ("week", "month", "quarter", "half-year") if kind in numbers), None)
        if financial and kind != "quarter":
            raise InputError(
                "A financial year goes with a quarter. Give months and weeks their calendar year."
            )
        if kind is not None and numbers.keys() <= _FORMS.keys():
            return [_FORMS[kind].format(*pair) for pair in zip(years, numbers[kind], strict=True)]
    raise InputError(
        "Cannot tell how they make a period. Name a year and its half, quarter, month or week, and set "
        "time_unit to which of those it is; or name a year, a month and a day."
    )


def _kind(name: str, texts: list[str]) -> str | None:
    """What a column holds, by its values or else by its heading."""
    distinct = [plain(text) for text in dict.fromkeys(texts)]
    if all(_is_year(re.sub(r"\.0+$", "", text)) for text in distinct):
        return "year"
    if all(re.search(r"\d{4}", text) for text in distinct):
        return "whole"
    if all(
        not text[:1].isdigit() and _number(text) != text and not re.search(r"\d", text) for text in distinct
    ):
        return "month"
    for kind, word in (WORDS | {"month": "(?:m|month)"}).items():
        if all(re.match(rf"{word}[-_. ]?\d", text, re.IGNORECASE) for text in distinct):
            return kind
    heading = name.casefold().replace("_", " ")
    return next((kind for kind, words in _HEADINGS.items() if re.search(words, heading)), None)


def _is_year(text: str) -> bool:
    """Whether a label is a calendar or financial year, with at most a remark after it."""
    found = _YEAR.match(text)
    if found is None:
        return False
    rest = text[found.end() :].strip(" -/_")
    names_a_part = _number(rest) != rest and rest[0] not in "(["
    if names_a_part or re.match(r"\d", rest):
        return False
    return not found["end"] or int(found["end"]) % 100 == (int(found["y"]) + 1) % 100


def _by_range(texts: list[str]) -> str | None:
    """The part of a year that some numbers count, if their greatest shows it."""
    top = max(int(number) if number.isdecimal() else 99 for number in map(_number, texts))
    return {12: "month", 52: "week", 53: "week"}.get(top)


def _year(text: str) -> str:
    found = _YEAR.match(plain(text))
    if found:
        return found[0]
    return str(1950 + (int(text) - 50) % 100) if re.fullmatch(r"[0-9]{1,2}", text) else text


def _number(text: str) -> str:
    """The number in 7, 7.0, W07 or 7*, or that of a month's name. Anything else stays, to be refused."""
    text = plain(re.sub("[¹²³⁰⁴-⁹]", "", text))
    found = re.fullmatch(r"[^\d-]{0,12}(\d{1,2})(?:\.0+)?\D*", text, re.ASCII)
    if found:
        return str(int(found[1]))
    name = re.match(r"[a-z]{3,9}", text, re.IGNORECASE)
    return str(month_of({"n": name[0]})) if name and is_period(name[0]) else text

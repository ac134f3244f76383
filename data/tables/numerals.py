"""Numbers as tables spell them: decimal commas, grouped digits, blanks and suppressed counts."""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...messages.errors import InputError
from .. import limits
from ..labels import plain, to_text
from .table import Table

type Kind = Literal["count", "population", "real"]

_MISSING = frozenset(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", ".", "..", "...", ":"])
_MISSING |= {"#null!"}  # SPSS writes this to spreadsheets.
_ONLY_POINT = re.compile(r"-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))")
_AMBIGUOUS = (
    "is {}, which may be in thousands or have three decimals. "
    "Set decimal to '.' or ',', or save the numbers without thousands separators."
)
_BOUNDS = re.compile(r"(<=?|≤) ?(\d{1,9})|(\d{1,9}) ?(?:-|to) ?(\d{1,9})")


def _grammar(point: str, other: str) -> re.Pattern[str]:
    grouped = "|".join(
        rf"[1-9]\d{{0,2}}(?:{s}\d{{3}})+|[1-9]\d?(?:{s}\d\d)+{s}\d{{3}}" for s in (other, " ", "'")
    )
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+)(?:[eE][+-]?\d+)?")


# For each decimal mark: the numbers it allows, with digits grouped 1,234,567 or 12,34,567.
_GRAMMARS = {".": _grammar(r"\.", ","), ",": _grammar(",", r"\.")}
_TO_FLOAT = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def is_missing(value: Any) -> bool:
    """Whether a cell is blank, or one of the usual marks for no value, such as NA."""
    return plain(to_text(value)).casefold() in _MISSING


def readings(value: Any) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if isinstance(value, str) and _ONLY_POINT.fullmatch(value):  # The usual case, taken quickly.
        return float(value), np.nan
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value), float(value)
    # Unicode normalisation would turn a footnote mark, as in 12¹, into one more digit.
    if not isinstance(value, str) or any(c.isdigit() and not c.isdecimal() for c in value if c > "~"):
        return np.nan, np.nan
    text = plain(value)
    point, comma = (
        float(text.translate(_TO_FLOAT[mark])) if grammar.fullmatch(text) else np.nan
        for mark, grammar in _GRAMMARS.items()
    )
    return point, comma


def bounds(value: Any) -> tuple[float, float]:
    """The least and greatest count that `<5`, `<=4` or `1-4` allows; NaN for anything else."""
    found = _BOUNDS.fullmatch(plain(value)) if isinstance(value, str) else None
    if not found:
        return np.nan, np.nan
    sign, limit, least, most = found.groups()
    if not sign:
        return int(least), int(most)
    return 0, int(limit) - 1 if sign == "<" else int(limit)


def _is_below(value: Any) -> bool:
    return isinstance(value, str) and plain(value).startswith(("<", "≤"))


class Numbers:
    """The numeric columns of a table, which settle between them what "1,234" and "1.234" mean."""

    def __init__(self, table: Table, columns: Sequence[str], decimal: str | None, notes: list[str]) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', not {decimal!r}.")
        self.table, self._decimal, self._notes = table, decimal, notes
        self._readings = {column: self._read(table[column]) for column in dict.fromkeys(columns)}

    def count(self, column: str) -> int:
        """How many cells of a column are numbers."""
        return int(np.sum(~np.isnan(self._readings[column]).all(axis=1)))

    def some_values(self, column: str, kind: Kind = "real") -> NDArray[np.float64]:
        """A column's finite numbers, and NaN for anything else."""
        values = self._resolve(column, kind)
        return np.where(np.isfinite(values), values, np.nan)

    def values(self, column: str, kind: Kind = "real") -> NDArray[np.float64]:
        """A column's numbers, NaN where blank. Any other text is refused."""
        values = self._resolve(column, kind)
        advice = (
            "If nobody is at risk in such rows, as in those of unknown age, leave them out with where."
            if kind == "population"
            else "If it stands for no value, mark it as unobserved with suppressed."
        )
        self.table.refuse(self._text(column, values), f"is {{}}, which is not a number. {advice}", column)
        return values

    def some_counts(self, column: str) -> NDArray[np.float64]:
        """Like `counts`, with NaN for text and nothing refused."""
        return self._with_ranges(column, self._resolve(column, "count"))

    def whole_counts(self, column: str) -> NDArray[np.float64]:
        """Like `some_counts` where the decimal mark is in doubt: each cell is read as its greater number."""
        return self._with_ranges(column, np.fmax.reduce(self._readings[column], axis=1))

    def is_ambiguous(self, column: str) -> bool:
        """Whether some cell, such as 1.000, is one number with a decimal point and another with a comma."""
        point, comma = self._readings[column].T
        return bool(np.any((point < comma) | (comma < point)))

    def _with_ranges(self, column: str, values: NDArray[np.float64]) -> NDArray[np.float64]:
        counts, blank = np.column_stack([values, values]), np.isnan(values)
        counts[blank] = _each(self.table[column].iloc[blank], bounds, 2)
        return counts

    def counts(self, column: str) -> NDArray[np.float64]:
        """Each row's least and greatest possible count, as (rows, 2): equal unless it is suppressed."""
        table, counts = self.table, self.some_counts(column)
        least, most = counts.T
        for rows, problem in (
            (self._text(column, least), "which is not a count"),
            (least < 0, "but a count cannot be negative"),
        ):
            if rows.any():
                word = to_text(table[column].iloc[int(rows.argmax())])[:60]
                flag = "--suppressed" + ("=" if word.startswith("-") else " ")
                table.refuse(
                    rows,
                    f"is {{}}, {problem}. Say what it stands for with suppressed: a range, as in "
                    f"{flag}{word + '=1-9'!r}, or {word + '=0'!r}, or {word + '=unobserved'!r}.",
                    column,
                )
        table.refuse(least % 1 > 0, "is {}, but a count is a whole number.", column)
        table.refuse(least > limits.COUNT, f"is {{}}, over the limit of {limits.COUNT:,}.", column)
        table.refuse(most < least, "is {}, which no count satisfies.", column)
        too_wide = most - least > limits.SUPPRESSED_RANGE
        table.refuse(
            too_wide, f"is {{}}, a range wider than the limit of {limits.SUPPRESSED_RANGE:,}.", column
        )
        return counts

    def is_below(self, column: str) -> NDArray[np.bool_]:
        """The rows whose count has only an upper limit, as `<5` has."""
        below, blank = np.zeros(len(self.table), bool), np.isnan(self._readings[column]).all(axis=1)
        below[blank] = _each(self.table[column].iloc[blank], _is_below, 1)[:, 0]
        return below

    @staticmethod
    def _read(cells: pd.Series) -> NDArray[np.float64]:
        if pd.api.types.is_any_real_numeric_dtype(cells):
            return np.tile(cells.to_numpy(dtype=float, na_value=np.nan)[:, None], 2)
        return _each(cells, readings, 2)

    def _text(self, column: str, values: NDArray[np.float64]) -> NDArray[np.bool_]:
        """The rows that are neither blank nor a finite number."""
        bad, blank = np.isinf(values), np.isnan(values)
        bad[blank] = _each(self.table[column].iloc[blank], is_missing, 1)[:, 0] == 0
        return bad

    def _only_with(self, column: str) -> dict[str, NDArray[np.bool_]]:
        """The rows that are numbers with one decimal mark but not the other, for each mark with any."""
        point, comma = ~np.isnan(self._readings[column].T)
        return {mark: rows for mark, rows in {".": point & ~comma, ",": comma & ~point}.items() if rows.any()}

    def _resolve(self, column: str, kind: Kind) -> NDArray[np.float64]:
        """A column's numbers under the decimal mark that the user, the column or the other columns show."""
        point, comma = self._readings[column].T
        own = self._only_with(column)
        if self._decimal and kind == "real" and len(own) == 1 and self._decimal not in own:
            (mark,) = own
            self._notes.append(f"The decimal mark of {column!r} is {mark!r}, as its own numbers show.")
        elif self._decimal:
            mark = self._decimal
        elif len(own) == 2:
            mark = max(own, key=lambda mark: int(own[mark].sum()))
        else:
            shown = set(own) or {mark for other in self._readings for mark in self._only_with(other)}
            mark = shown.pop() if len(shown) == 1 else self._without_evidence(column, kind)
            if not own and kind != "real":
                self._check_whole(column, kind, mark)
        for other in own.keys() - {mark}:
            self.table.refuse(own[other], f"is {{}}, but the column's decimal mark is {mark!r}.", column)
        return (point if mark == "." else comma).copy()

    def _check_whole(self, column: str, kind: Kind, mark: str) -> None:
        """Refuse to make 120.345 people of 120,345 on the word of another column."""
        point, comma = self._readings[column].T
        taken, other = (point, comma) if mark == "." else (comma, point)
        smaller = np.abs(taken) < np.abs(other)
        fractional = np.any(taken[smaller] % 1 > 0)
        some_bare = np.any((taken == other) & (taken != 0))
        if (kind == "population" and fractional) or (some_bare and not fractional):
            self.table.refuse(smaller, _AMBIGUOUS, column)

    def _without_evidence(self, column: str, kind: Kind) -> str:
        """The decimal mark of a column whose every mark is followed by exactly three digits."""
        point, comma = self._readings[column].T
        dots, commas = np.abs(point) < np.abs(comma), np.abs(comma) < np.abs(point)
        european = self.table.delimiter == ";"
        if not commas.any() and (not dots.any() or (not european and kind != "population")):
            return "."
        if kind != "real" and not (dots.any() and commas.any()):
            if commas.any() and self.table.delimiter == ",":
                return "."
            # People and events come in whole numbers, so 1,234 is not a little over one.
            if (commas.any() or european) and np.any(np.minimum(point, comma) % 1 > 0):
                separator, mark = ",." if commas.any() else ".,"
                self._notes.append(f"In {column!r}, {separator!r} was read as a thousands separator.")
                return mark
        self.table.refuse(dots | commas, _AMBIGUOUS, column)
        return "."


def _each(cells: pd.Series, read: Any, width: int) -> NDArray[np.float64]:
    """Apply `read` once to each distinct cell."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.array([read(cell) for cell in distinct.tolist()], dtype=float).reshape(-1, width)[codes]

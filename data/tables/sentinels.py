"""Codes for "no value", such as -999, among a column's measurements."""

import re

import numpy as np
from numpy.typing import NDArray

from .table import Table

_CODE = re.compile(
    r"-?9{2,}[6-9]?(?:\.9+)?|-([1-9])\1{2,}|([78])\2{3,}|-(?:[1789]|77|88|32767|32768|2147483647|2147483648)"
    r"|-?\d(?:\.\d+)?e\+[2-9]\d+"
)


def check_sentinels(table: Table, column: str, values: NDArray[np.float64], notes: list[str]) -> None:
    """Refuse a long negative code that stands apart from the other values, and note any other that does."""
    distinct = np.unique(values[np.isfinite(values)])
    ends = np.unique([*distinct[:6], *distinct[-3:]])
    codes = [x for x in ends if _CODE.fullmatch(f"{x:.10g}") and abs(x) >= (77 if x > 0 else 1)]
    codes = [x for x in codes if f"{x:.10g}" not in table.real]
    for code in codes:
        rest = distinct[~np.isin(distinct, [x for x in codes if x == code or abs(x) >= 77])]
        if not len(rest) or (len(rest) < 3 and abs(code) < 99):
            continue
        gap = max(rest[0] - code, code - rest[-1])
        far = gap > (2 if code > 0 else 1) * np.ptp(rest) and gap > abs(code) / 2
        if not (far or (code < -8 and rest[0] >= 0)):
            continue
        rows = values == code
        problem = (
            f"looks like a code for a missing value: the others run from {rest[0]:.10g} to {rest[-1]:.10g}"
        )
        if code <= -99 or code > 1e19:
            table.refuse(
                rows,
                f"is {{}}, which {problem}. Give the true value, or mark it with "
                f"--suppressed='{code:.10g}=unobserved'. If it is a real value, say "
                f"--suppressed='{code:.10g}=real'.",
                column,
            )
        notes.append(
            f"In {column!r}, {code:.10g} ({table.place(int(rows.argmax()))}) was used, but {problem}."
        )

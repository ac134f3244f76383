"""The data files of Stata and SPSS, as DataFrames."""

import io
import warnings
from typing import Any

import pandas as pd

from ... import limits
from .detection import extra, parsing


def read_stata(name: str, content: bytes) -> pd.DataFrame:
    """The table in a .dta file, with labels in place of codes."""
    with parsing(name, "a Stata file"), warnings.catch_warnings(action="ignore"):
        reader: Any = pd.read_stata(
            io.BytesIO(content), iterator=True, convert_dates=False, convert_categoricals=False
        )
        with reader:
            stored = reader.read(limits.ROWS + 1)
        limits.check(len(stored), limits.ROWS, f"Rows in {name}")
        try:
            frame: Any = pd.read_stata(io.BytesIO(content), order_categoricals=False)
        except ValueError:  # Two codes share a label.
            frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
        for column in frame.select_dtypes("datetime"):
            frame[column] = _weeks_as_text(frame[column], stored[column])
        return _by_label(frame)


def _weeks_as_text(dates: Any, stored: Any) -> Any:
    """A column of Stata's weeks (%tw) as Stata prints them, such as 2020w52. Other dates stay as they are.

    pandas turns every kind of period into a date. Weeks are told by the numbers that the file has `stored`,
    which count 52 a year from 1960.
    """
    weeks = (dates.dt.dayofyear + 6) // 7
    counted_in_weeks = 52 * (dates.dt.year - 1960) + weeks - 1
    known = dates.notna()
    if not (stored[known].any() and (counted_in_weeks == stored)[known].all()):
        return dates
    return dates.dt.strftime("%Yw") + weeks.astype("Int64").astype(str)


def read_spss(name: str, content: bytes, encoding: str | None) -> pd.DataFrame:
    """The table in a .sav file, with labels in place of codes."""
    library = extra("pyreadstat", name, "an SPSS file")
    with parsing(name, "an SPSS file"):
        _, about = library.read_sav(io.BytesIO(content), metadataonly=True, encoding=encoding)
        most = min(limits.ROWS, limits.TABLE_BYTES // max(sum(about.variable_storage_width.values()), 1))
        limits.check(about.number_rows or 0, most, f"Rows of this width in {name}")
        frame, _ = library.read_sav(
            io.BytesIO(content), apply_value_formats=True, row_limit=most + 1, encoding=encoding
        )
        limits.check(len(frame), most, f"Rows of this width in {name}")
        return _by_label(frame)


def _by_label(frame: Any) -> pd.DataFrame:
    """Labelled codes become their labels. A label on one value does not make a measurement a category."""
    for column in frame.select_dtypes("category"):
        if not all(isinstance(level, str) for level in frame[column].cat.categories):
            frame[column] = frame[column].astype(object)
    return frame

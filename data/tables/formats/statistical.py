"""The data files of Stata, SPSS and R, as DataFrames."""

import io
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....messages.errors import InputError
from ... import limits
from ..headers import ROW_NAMES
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


def read_r(name: str, content: bytes, encoding: str | None) -> dict[str, pd.DataFrame]:
    """The data frames of an .rds or .RData file, by name."""
    import rdata

    def bounded(expand: Any) -> Any:
        def checked(state: Any) -> Any:  # R stores 1:n as two numbers.
            limits.check(int(state.value[0]), limits.ROWS, f"Rows in {name}")
            return expand(state)

        return checked

    compact = {
        k: bounded(f) if k.startswith(b"compact") else f for k, f in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": _date,
        "POSIXct": _moment,
    }
    classes |= {"integer64": _integer64, "yearmon": _month, "yearqtr": _quarter}
    with parsing(name, "an R data file"), warnings.catch_warnings(action="ignore"):
        kind = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=compact, extension=kind)
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {"": found}
    frames = {
        str(key): getattr(x, "data", x) if not isinstance(x, pd.DataFrame) else x
        for key, x in objects.items()
    }
    frames = {key: x for key, x in frames.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise InputError(f"{name} is an R data file that holds no data frame. Save one with saveRDS.")
    return frames


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """Without the columns that are lists or matrices, such as the shapes of an sf object."""
    import rdata

    flat = {key: x for key, x in dict(columns).items() if getattr(x, "ndim", 0) == 1}
    build: Any = rdata.conversion.DEFAULT_CLASS_MAP["data.frame"]
    frame = build(flat, attributes)
    return frame if ROW_NAMES in frame else frame.assign(**{ROW_NAMES: frame.index})


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _date(days: Any, _: Any) -> Any:
    return pd.to_datetime(np.floor(_floats(days)), unit="D").array


def _moment(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return pd.to_datetime(_floats(seconds), unit="s", utc=True).tz_convert(zone).array


def _integer64(values: Any, _: Any) -> Any:
    """Whole numbers in the bytes of floats, as data.table keeps long ids."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _month(years: Any, _: Any) -> Any:
    return _parts(years, 12, "M")


def _quarter(years: Any, _: Any) -> Any:
    return _parts(years, 4, "Q")


def _parts(years: Any, parts: int, letter: str) -> Any:
    ticks = np.round(_floats(years) * parts)
    return np.array(["" if np.isnan(t) else f"{t // parts:.0f}{letter}{t % parts + 1:.0f}" for t in ticks])

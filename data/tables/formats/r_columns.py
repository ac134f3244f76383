"""R's vectors as the columns of a DataFrame: factors, dates, labelled codes and the rest."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import listed
from ...labels import to_text
from .r_objects import RValue


def to_column(vector: RValue, name: str, notes: list[str]) -> Any:
    """The values of an atomic vector or array, in R's order. `name` is what the `notes` call it."""
    classes = vector.classes
    if "factor" in classes:
        levels = vector.labels("levels")
        categories = list(dict.fromkeys(filter(None, levels)))
        return pd.Categorical([text or None for text in vector.texts()], categories, "ordered" in classes)
    if vector.type == "STR":
        texts = pd.Series([text or None for text in vector.texts()], dtype=object)
        return texts.mask(texts.isin(vector.labels("na_values"))).to_numpy()
    if "integer64" in classes:  # Whole numbers in the bytes of floats, as data.table keeps long ids.
        whole = np.asarray(vector.node.value, dtype=float).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    numbers = vector.numbers()
    if "Date" in classes:
        return pd.to_datetime(np.floor(numbers), unit="D").array
    if "POSIXct" in classes:
        zone = next(iter(vector.labels("tzone")), "") or "UTC"
        return pd.to_datetime(numbers, unit="s", utc=True).tz_convert(zone).array
    if "yearmon" in classes:
        return _parts_of_years(numbers, 12, "M")
    if "yearqtr" in classes:
        return _parts_of_years(numbers, 4, "Q")
    if {"na_values", "na_range", "labels"} & vector.attributes.keys():
        return _with_labels(vector, _without_missing_codes(vector, name, notes))
    return pd.array(numbers, dtype={"INT": "Int64", "LGL": "boolean"}.get(vector.type, "float64"))


def _parts_of_years(years: NDArray[np.float64], parts: int, letter: str) -> NDArray[np.str_]:
    """Months or quarters, which zoo keeps as fractions of a year, as "2001M3" or "2001Q1"."""
    ticks = np.round(years * parts)
    return np.array(["" if np.isnan(t) else f"{t // parts:.0f}{letter}{t % parts + 1:.0f}" for t in ticks])


def _without_missing_codes(vector: RValue, name: str, notes: list[str]) -> NDArray[np.float64]:
    """The numbers, with NaN for the codes that haven's `labelled_spss` declares to be missing."""
    numbers = vector.numbers()
    missing = np.zeros(len(numbers), dtype=bool)
    if "na_values" in vector.attributes:
        missing |= np.isin(numbers, vector.attributes["na_values"].numbers())
    if "na_range" in vector.attributes:
        least, most = vector.attributes["na_range"].numbers()
        missing |= (least <= numbers) & (numbers <= most)
    if missing.any():
        codes = listed(map(to_text, np.unique(numbers[missing])))
        notes.append(
            f"The file declares {codes} to mean a missing value in {name!r}, "
            f"so {int(missing.sum()):,} of its values were read as blank."
        )
    return np.where(missing, np.nan, numbers)


def _with_labels(vector: RValue, numbers: NDArray[np.float64]) -> Any:
    """Where only some values have a label, as 999 for "Withheld" among counts, they become their labels.

    If every value has one they are codes, such as those of areas, and stay as they are.
    """
    labels = vector.attributes.get("labels")
    if labels is None or labels.type not in ("INT", "REAL") or not labels.labels("names"):
        return numbers
    labelled = np.isin(numbers, labels.numbers())
    if not labelled.any() or (labelled | np.isnan(numbers)).all():
        return numbers
    meanings = dict(zip(labels.numbers(), labels.labels("names"), strict=True))
    return np.array([meanings.get(number, number) for number in numbers], dtype=object)

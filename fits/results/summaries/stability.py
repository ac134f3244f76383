"""Finds the means that rest on a few extreme draws, and says so in their tables.

A risk is the exponential of a predictor. Where that is wide and its own sd is uncertain, as in a forecast
from few periods, the posterior mean may not even exist: that of the draws is set by the largest few, and
changes many times over with the seed. The quantiles are not affected. A mean is called unstable if

    sd > (q975 - q025) / 2

That ratio of sd to width is 0.26 for a normal, and reaches 1/2 for a log-normal whose log has an sd of 1.55.
Below it, no one of n draws moves the mean by more than ``width / (2 sqrt(n))``. The rule needs no draws, so
it applies to every stored table.
"""

from typing import Any

import numpy as np
import pandas as pd

UNSTABLE = "The mean is unstable: it rests on a few extreme draws. Use the median and the interval."
_PREFIXES = ("", "share_", "rate_", "unreported_")


def is_unstable(table: Any, prefix: str = "") -> np.ndarray:
    """For each row of estimates, whether its mean is unstable. `prefix` begins the names of the columns."""
    mean, low, median, high = (
        np.asarray(table[prefix + name], float) for name in ("mean", "q025", "q50", "q975")
    )
    with np.errstate(invalid="ignore"):
        # No sd is less than the gap between mean and median, which so stands in for one that was not stored.
        sd = np.fmax(np.asarray(table.get(prefix + "sd", np.nan), float), np.abs(mean - median))
        # An interval of counts holds both its ends: that of a rare count, from 0 to 0, is 1 wide.
        width = high - low + ((low % 1 == 0) & (high % 1 == 0))
    rounding = 1e-6 * np.abs(median)
    return np.isinf(mean) | (sd > width / 2 + rounding)


def with_note(table: pd.DataFrame, marked: np.ndarray, text: str) -> pd.DataFrame:
    """The table with `text` added to the ``note`` of the `marked` rows. With none it gets no such column."""
    if not marked.any():
        return table
    notes: Any = table["note"] if "note" in table else pd.Series("", table.index)
    longer = (notes + f" {text}").str.lstrip()
    return table.assign(note=notes.mask(marked, longer))


def with_unstable_noted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a ``note`` on each row that has an unstable mean."""
    marked = np.zeros(len(table), bool)
    for prefix in _PREFIXES:
        if prefix + "q975" in table:
            marked |= is_unstable(table, prefix)
    return with_note(table, marked, UNSTABLE)

"""A fit's counts and risks with one cell for each area, period and outcome, even if it keeps strata."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data import Panel
from ..data.strata.summed import with_strata_summed

if TYPE_CHECKING:
    from ..fits import Result


def area_counts(result: Result) -> Panel:
    """The panel as it was given, with any kept strata summed."""
    return with_strata_summed(result._reduction.given)


def area_risks(result: Result) -> pd.DataFrame:
    """`Result.risks`, or where strata are kept the risk of all of them together."""
    return result.pool(["area", "time"]) if result.panel.kept_strata else result.risks()


def area_predictions(result: Result) -> pd.DataFrame:
    """`Result.predictions`, or with kept strata the total of each area and period that lacks a count."""
    if not result.panel.kept_strata or not len(result.predictions()):
        return result.predictions()
    return result.pool(["area", "time"], measure="total").query("no_count > 0")


def area_lacks_a_lag(result: Result) -> np.ndarray:
    """Marks each area, period and outcome in which some cell lacks a lag."""
    lacking = result._reduction.lacks_a_lag
    return lacking.reshape(len(result.panel.areas), -1, *lacking.shape[1:]).any(axis=1)

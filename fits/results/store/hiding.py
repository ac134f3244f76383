"""What the files of a fit with a threshold show of its counts."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ....data import Panel
from ..record import Record
from .staging import SUMMARY

_REVEALING = ["expected", "rate", "crude"]
"""With public populations these give the total of all cases, and so the sum of the hidden ones."""


def left_showing(folder: Path, record: Record) -> list[str]:
    """The page and the maps of the earlier fit in a folder, if they hide fewer counts than this fit does."""
    try:
        earlier = Record.from_dict(json.loads((folder / SUMMARY).read_text(encoding="utf-8")))
    except (OSError, ValueError, KeyError, TypeError):
        return []
    if not earlier.settings:  # The releases that kept no settings only blanked the counts.
        thresholds = {"report.html": None, "risks.png": None, "risks.gpkg": None}
    else:
        thresholds = dict.fromkeys(["report.html", "risks.png"], earlier.hide_below)
        thresholds["risks.gpkg"] = earlier.table_threshold
    wanted = {"risks.gpkg": record.table_threshold}
    return [
        name
        for name, old in thresholds.items()
        if (old or 0) < (wanted.get(name, record.hide_below) or 0) and (folder / name).exists()
    ]


def with_ranges(risks: pd.DataFrame, panel: Panel, below: int) -> pd.DataFrame:
    """The risks of a panel from `hide_counts`, with a column `hidden` for each range, such as ``<5``."""
    lower, upper = (side.ravel() for side in panel.bounds)
    hidden = np.full(len(risks), None, dtype=object)
    for cell in np.flatnonzero(lower < upper):
        is_usual = (lower[cell], upper[cell]) == (0, below - 1)
        hidden[cell] = f"<{below}" if is_usual else f"{lower[cell]:.0f} to {upper[cell]:.0f}"
    return risks.assign(hidden=pd.array(hidden, dtype="str"))


def blanked(table: pd.DataFrame, below: int, *, totals: bool = False) -> pd.DataFrame:
    """A table of an exact fit that cannot be made again, without the counts that it shows outright.

    This protects nobody, since the estimates give the counts back, and a column `privacy` says so. The small
    `cases` go, or all of them if they are `totals` over cells, with every `expected`, `rate` and `crude`.
    """
    table = table.assign(**{name: float("nan") for name in _REVEALING if name in table})
    if "cases" in table:
        cases = table["cases"]
        gone = cases.notna() & (totals | (cases < below).fillna(False))
        reason = pd.Series("total" if totals else f"<{below}", table.index).where(gone)
        table = table.assign(cases=cases.convert_dtypes().mask(gone), hidden=reason)
    return table.assign(privacy="HIDDEN COUNTS CAN BE WORKED BACK")

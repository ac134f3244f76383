"""What the files of a fit with a threshold show of its counts."""

import json
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....messages.errors import listed
from ..record import Record
from .staging import SUMMARY

REMEMBERED = Path(".study", "hiding.json")
"""Where a study's folder keeps its threshold."""
_REVEALING = ["expected", "rate", "crude"]
"""With public populations these give the total of all cases, and so the sum of the hidden ones."""


def with_study_threshold(record: Record, path: Path) -> Record:
    """The record of the fit stored at `path`, with the threshold of the study whose job it is, if any.

    The job cannot hold the threshold itself: it may have finished before the study was given one.
    """
    remembered = path.resolve().parent.parent / REMEMBERED
    if record.hide_below is not None or not remembered.is_file():
        return record
    try:
        below = int(json.loads(remembered.read_text(encoding="utf-8"))["below"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{remembered} is damaged, so the study's threshold is unknown.") from error
    return replace(record, hide_below=below)


def other_files(folder: Path, own: Iterable[Path] = ()) -> list[str]:
    """The files below a folder that are not its `own`, leaving out locks and the like, named with a dot."""
    own = set(own)
    names = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file() and path not in own]
    return sorted(name.as_posix() for name in names if not any(part.startswith(".") for part in name.parts))


def refuse_other_files(folder: Path, names: list[str]) -> None:
    """Refuse to make a folder to hand over out of one with other files, which may hold exact counts."""
    if names:
        raise InputError(
            f"{folder} is to be handed over whole, but it holds {listed(names)}, which may give hidden "
            "counts away. Choose another folder, or move those out of it."
        )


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

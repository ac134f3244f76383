"""How far two tables of estimates agree. The first of the two is the yardstick."""

from typing import Any

import numpy as np
import pandas as pd

from ....models.description.parts import CELLS

HIGH_RISK = 0.9
"""A cell is at high risk where P(risk > 1) is above this."""


def cell_columns(table: pd.DataFrame) -> list[str]:
    """The columns that name a table's cells. Any strata that are kept stand between the area and the time."""
    names = list(table.columns)
    if not set(CELLS) <= set(names):
        return list(CELLS)
    return ["area", *names[names.index("area") + 1 : names.index("time")], "time", "outcome"]


def matched(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows for the cells or levels that both tables have, in the first's order."""
    keys = [name for name in (*cell_columns(first), "by", "level") if name in first or name in second]
    if not all(name in first and name in second for name in keys):
        return first.iloc[:0], second.iloc[:0]
    first, second = first.set_index(keys), second.set_index(keys)
    shared = first.index[first.index.isin(second.index)]
    return first.loc[shared].reset_index(), second.loc[shared].reset_index()


def width(table: pd.DataFrame) -> Any:
    """The width of each row's 95% interval."""
    return table["q975"] - table["q025"]


def paired_widths(joint: pd.DataFrame, separate: pd.DataFrame) -> pd.DataFrame:
    """From two tables of risks, the widths in the cells that both have, where someone is at risk.

    A risk is relative to its fit's expected count, so both widths are put on the joint fit's.
    """
    first, second = matched(joint.loc[joint["expected"] > 0], separate.loc[separate["expected"] > 0])
    alone = width(second) * (second["expected"] / first["expected"])
    return first.filter(cell_columns(first)).assign(joint=width(first), separate=alone)


def is_high(risks: pd.DataFrame) -> np.ndarray:
    """For each row of a table of risks, whether the cell is at high risk."""
    return risks["p_exceed"].to_numpy() > HIGH_RISK


def label_changes(was: np.ndarray, now: np.ndarray) -> dict[str, Any]:
    """Of two sets of labels of high risk: the share of cells labelled alike, and the numbers that change.

    The first axis is the cell.
    """
    return {
        "agreement": np.mean(was == now, axis=0),
        "gained": np.sum(now & ~was, axis=0),
        "lost": np.sum(was & ~now, axis=0),
    }


def gaps(first: pd.DataFrame, second: pd.DataFrame, centre: str = "mean") -> dict[str, Any]:
    """Of `matched` rows: the gap in the first's sds, and the second's sds and widths over the first's.

    The gap is the root mean square between means, or for the one row of a parameter that between medians.
    """
    gap = (second[centre] - first[centre]) / first["sd"]
    return {
        "gap": np.sqrt((gap**2).mean()) if centre == "mean" else gap.iloc[0],
        "largest_gap": gap.abs().max(),
        "sd_ratio": (second["sd"] / first["sd"]).mean(),
        "width_ratio": (width(second) / width(first)).mean(),
    }

"""Patterns in a panel's counts which suggest that the table means something else."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import listed
from ...cells import carry_forward
from ...panel import Panel
from .layout import Layout

_FEWEST_PERIODS = 4
_FEWEST_RISES = 12
_FALLS_A_RISE = 0.05
"""Running totals have a few corrections. New cases fall about as often as they rise."""
_DUE_IN_AN_AREA = 10
_DUE_IN_A_CELL = 30
"""So many expected cases do not come out as 0 by chance, even where the risk is low."""


def note_running_totals(panel: Panel, notes: list[str]) -> None:
    """Name the outcomes whose counts never fall from one period to the next, or hardly ever."""
    least, most = panel.bounds
    latest_least, latest_most = carry_forward(least)[:, :-1], carry_forward(most)[:, :-1]
    rises, falls = (x.sum(axis=(0, 1)) for x in (least[:, 1:] > latest_most, most[:, 1:] < latest_least))
    n_periods = panel.counted.any(axis=0).sum(axis=0)
    for j, name in enumerate(panel.outcomes):
        if (
            n_periods[j] >= _FEWEST_PERIODS
            and rises[j] >= _FEWEST_RISES
            and falls[j] <= _FALLS_A_RISE * rises[j]
        ):
            pattern = (
                f"The counts of {name!r} rise {rises[j]:,} times and fall only {falls[j]:,}"
                if falls[j]
                else f"No area's count of {name!r} ever falls"
            )
            notes.append(
                f"{pattern}, as in running totals. If they are, each case is counted again in every later "
                "period: take differences with --cumulative, or in Python with open_table(...).difference()."
            )


def note_unreported(panel: Panel, layout: Layout, notes: list[str]) -> None:
    """In a line list, name the areas and cells that have no row although many cases are due."""
    has_row = np.isin(np.arange(panel.cases.size), layout.cell[layout.table.frame.index.notna()])
    by_area = len(panel.areas), panel.n_strata, *panel.shape[1:]
    has_row = has_row.reshape(by_area).any(axis=(1, 3))
    cases, expected = (
        np.where(panel.observed, x, 0).reshape(by_area).sum(axis=(1, 3))
        for x in (panel.cases, panel.expected)
    )
    reported = has_row.any(axis=1)
    due = expected.sum(axis=1) * cases.sum() / max(expected[reported].sum(), 1e-300)
    silent = np.flatnonzero(~reported & (due >= _DUE_IN_AN_AREA))
    advice = (
        "That counts as no cases, but may be an unreported area or a later district. If so, set add_up in "
        "place of line_list, or give a crosswalk."
    )
    if silent.size:
        notes.append(
            f"{listed(panel.areas[k] for k in silent)}: no row in any period, although the people there "
            f"would give {due[silent].sum():,.0f} cases at the other areas' rate. {advice}"
        )
    # The cases that a cell would have if its area had the same share in every period.
    due = np.outer(cases.sum(axis=1), cases.sum(axis=0)) / max(cases.sum(), 1)
    cells = np.argwhere(~has_row & (expected > 0) & (due >= _DUE_IN_A_CELL))
    if len(cells):
        names = listed(f"{panel.areas[i]} in {panel.periods[t]}" for i, t in cells)
        notes.append(f"{names}: no row, although the area has many cases in other periods. {advice}")
    _note_empty_periods(panel, has_row.any(axis=0), cases.sum(axis=0), notes)


def _note_empty_periods(
    panel: Panel, has_row: NDArray[np.bool_], cases: NDArray[np.float64], notes: list[str]
) -> None:
    """Name the periods with no row in any area, if the nearest with rows on both sides have many cases."""
    totals = pd.Series(np.where(has_row, cases, np.nan))
    due = np.minimum(totals.ffill(), totals.bfill())
    empty = np.flatnonzero(~has_row & (due >= _DUE_IN_AN_AREA))
    if empty.size:
        notes.append(
            f"{listed(panel.periods[t] for t in empty)}: no row in any area, although the periods on either "
            "side have many cases. That counts as no cases, but a file or a report may be missing. If so, "
            "count the rows into cells yourself, and leave those periods blank."
        )

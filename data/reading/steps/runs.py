"""Whether a merged area has all its units in each period.

A unit's run lasts from its first row to its last. Outside the run it is taken not to exist. Within it, a
period without a row would make the area's sum too low, unless another unit of the area stands in for it: one
that is never there beside it, as its other name is not.

This goes by which rows there are, and never by their counts.
"""

import numpy as np
import pandas as pd

from ....messages.errors import listed
from ..arguments.context import Reading
from .rows import Codes, Mask, Rows, codes_of, combined, first_rows, present


def incomplete_cells(reading: Reading, rows: Rows, area: Codes, cell: Codes) -> Mask:
    """For each merged cell, whether one of its units lacks a row. Here `rows.area` holds the units."""
    periods = rows.calendar.periods
    is_there = np.zeros((len(rows.areas), len(periods)), bool)
    is_there[rows.area, rows.step] = True
    is_due = _periods_due(reading, rows, area, is_there)

    # Beside its people, a stratum without a row has nobody in it. A missing outcome is always unknown.
    has_people = bool(present(rows.table, reading.roles.exposures))
    kind = codes_of(rows.table, reading.roles.outcome) if has_people else rows.kind
    block = combined(area, kind, rows.step)
    found = pd.DataFrame({"area": area, "kind": kind, "unit": rows.area, "step": rows.step, "block": block})
    units = found[["area", "unit"]].drop_duplicates()
    due = units.merge(found.drop(columns="unit").drop_duplicates(), on="area")
    due = due.loc[is_due[due["unit"], due["step"]]]
    keys = ["block", "unit"]
    missing = due.loc[~due.set_index(keys).index.isin(found.set_index(keys).index)]
    if len(missing):
        gaps = missing[["unit", "step"]].drop_duplicates().to_numpy()
        names = [f"{rows.areas[unit]} in {periods[step]}" for unit, step in gaps]
        some = ", for some outcome or stratum," if is_there[gaps[:, 0], gaps[:, 1]].any() else ""
        reading.notes.append(
            f"In {rows.table.name}, a unit lacks a row{some} in the middle of its run: {listed(names, 30)}. "
            "Its area's sum would be too low, so it is unobserved there. If no row means no cases, add a row "
            "of 0."
        )
    return np.isin(block[first_rows(cell)], missing["block"].to_numpy())


def _periods_due(reading: Reading, rows: Rows, area: Codes, is_there: Mask) -> Mask:
    """(units, periods): where each unit should have rows. Runs that change an area's units are noted."""
    periods = rows.calendar.periods
    has_begun = np.logical_or.accumulate(is_there, axis=1)
    goes_on = np.logical_or.accumulate(is_there[:, ::-1], axis=1)[:, ::-1]
    is_due = has_begun & goes_on
    stand_ins, changes = [], []
    for units in pd.Series(rows.area).groupby(area).unique():
        has_rows = is_there[units].any(axis=0)
        for unit in units:
            is_absent = has_rows & ~is_there[unit]
            if not is_absent.any():
                continue
            never_beside = units[~is_there[units][:, is_there[unit]].any(axis=1)]
            is_covered = is_there[never_beside].any(axis=0)
            in_gap = is_covered & is_due[unit]
            for other in never_beside[is_there[never_beside][:, in_gap].any(axis=1)]:
                stand_ins.append(f"{rows.areas[other]} for {rows.areas[unit]}")
            if (is_absent & ~is_covered & ~is_due[unit]).any():
                first, last = np.flatnonzero(is_there[unit])[[0, -1]]
                changes.append(f"{rows.areas[unit]} ({periods[first]} to {periods[last]})")
            is_due[unit] &= ~is_covered
    if stand_ins:
        reading.notes.append(
            f"In {rows.table.name}, a unit was taken to stand in for another of its area, in periods that "
            f"the other lacks: {listed(stand_ins, 30)}."
        )
    if changes:
        reading.notes.append(
            f"In {rows.table.name}, some units have rows for only part of the time: {listed(changes, 30)}. "
            "Before and after, the other units of their area are taken to cover them. If one went unreported "
            "instead, the sum is too low: give it rows with blank figures."
        )
    return is_due

"""`Panel.parts`: the counts that the steps summed into each cell, which `hide_counts` hides one by one."""

from collections.abc import Sequence

import numpy as np

from ...panel import Cells
from ...tables.headers import PARTS, each
from ...tables.numerals import Numbers
from .layout import Layout


def read_parts(layout: Layout, numbers: Numbers, cases: Sequence[str]) -> dict[str, Cells]:
    """For each outcome that has sums, a row for each count of the files that is in a cell with a sum."""
    found = {}
    for k, column in enumerate(cases):
        if each(PARTS, column) not in layout.table:
            continue
        summed, counts = layout.table[each(PARTS, column)].tolist(), numbers.some_counts(column)
        is_sum = np.array([isinstance(parts, tuple) for parts in summed], bool)
        cell = layout.cell[:, k]
        rows = np.flatnonzero(np.isin(cell, cell[is_sum]) & ~np.isnan(counts[:, 0]))
        bounds = [summed[row] if is_sum[row] else [counts[row]] for row in rows.tolist()]
        rows = np.repeat(rows, [len(parts) for parts in bounds])
        area, period, outcome = np.unravel_index(cell[rows], layout.shape)
        flat = np.array([part for parts in bounds for part in parts], float).reshape(-1, 2)
        table = np.column_stack([area, period, layout.stratum_rank[rows], flat])
        found |= {layout.outcomes[j]: table[outcome == j] for j in np.unique(outcome)}
    return found

"""Small counts as ranges. A count that was summed from several rows of the files is hidden row by row.

Here a table is an array over (area, period, outcome, stratum, figure), as `Panel.strata` is. The `parts` of
an outcome are as in `Panel.parts`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ..count_columns import LOWER, UPPER
from ..panel import Cells

_NO_PARTS = np.zeros((0, 5))


def with_ranges(
    table: Cells, at_risk: NDArray[np.bool_], below: int, parts: Mapping[str, Cells], names: Sequence[str]
) -> tuple[Cells, dict[str, Cells]]:
    """The table and the parts with each count that may be under the threshold as a range from 0.

    `names` are those of the table's outcomes. A sum's range is the sum of its parts' ranges.
    """
    hidden, hidden_parts = table.copy(), {}
    for j, name in enumerate(names):
        bounds, is_at_risk = table[:, :, j, :, : UPPER + 1], at_risk[:, :, j].ravel()
        own = parts.get(name, _NO_PARTS)
        own = own[add_up_to(own, bounds)]
        place = _places(own, bounds)
        single = np.setdiff1d(np.arange(len(is_at_risk)), place)
        every_place = np.concatenate([single, place])
        counts = np.concatenate([bounds.reshape(-1, 2)[single], own[:, 3:]])
        ranges = _as_ranges(counts, is_at_risk[every_place], below)
        for side in LOWER, UPPER:
            sums = np.bincount(every_place, ranges[:, side], len(is_at_risk))
            hidden[:, :, j, :, side] = sums.reshape(bounds.shape[:3])
        if len(own):  # The order of the files' rows might tell of their counts.
            own = np.column_stack([own[:, :3], ranges[len(single) :]])
            hidden_parts[name] = own[np.lexsort(own.T[::-1])]
    return hidden, hidden_parts


def add_up_to(parts: Cells, bounds: Cells) -> NDArray[np.bool_]:
    """Which parts still add up to their count in `bounds`, of the shape (areas, periods, strata, 2)."""
    agrees = (parts[:, :2] < bounds.shape[:2]).all(axis=1)
    place, flat = _places(parts[agrees], bounds), bounds.reshape(-1, 2)
    sums = np.column_stack([np.bincount(place, side, len(flat)) for side in parts[agrees, 3:].T])
    agrees[agrees] = (sums == flat).all(axis=1)[place]
    return agrees


def _places(parts: Cells, bounds: Cells) -> NDArray[np.intp]:
    """Each part's flat position. A panel that has not kept its strata has them all in one."""
    area, period, stratum = parts[:, :3].astype(np.intp).T
    return np.asarray(np.ravel_multi_index((area, period, stratum), bounds.shape[:3], mode="clip"))


def _as_ranges(counts: Cells, at_risk: NDArray[np.bool_], below: int) -> Cells:
    """One outcome's counts, as (counts, 2). With nobody at risk a small count is 0.

    If the source gives every count up to 9 as 1-9, a range 0 to 4 beside those would mark the zeros. So
    where no count is shown within the source's ranges, all hidden counts get the widest.
    """
    lower, upper = counts.T
    is_small = lower < below
    widest = upper[is_small & at_risk].max(initial=below - 1)
    shows_some = ((lower >= below) & (lower <= widest)).any()
    top = np.maximum(upper, below - 1) if shows_some else widest
    return np.column_stack([np.where(is_small, 0, lower), np.where(is_small, top * at_risk, upper)])

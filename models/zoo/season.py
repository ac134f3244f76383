"""``season(G)``: a cyclic random walk."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...spatial import walks
from ..parts import Margin
from .use import Block, Shape, Use, over_levels
from .walk import MAX_LEVELS


def season(use: Use, *, order: int = 1, period: int | None = None) -> Shape:
    """Every step of the cycle is a level, with or without a count, and the last is followed by the first.

    Week 53 shares the level of week 52.
    """
    levels, positions = use.ordered()
    if order not in (1, 2):
        use.refuse(f"has order 1 or 2, not {order!r}.")
    if period is None and levels.name in ("time", "year"):
        use.refuse("needs the length of its cycle, as in season(time, period=12).")
    if np.any(positions % 1):
        use.refuse(f"needs whole numbers in {levels.name!r}.")
    usual = levels.cycle or {"quarter": 4, "month": 12}.get(levels.name)
    first = int(1 if usual and positions[0] > 0 else positions[levels.among(use.counted)][0])
    length = period or usual or int(positions[levels.among(use.counted)][-1]) - first + 1
    if type(length) is not int or not 2 <= length <= MAX_LEVELS:
        use.refuse(f"needs a cycle of 2 to {MAX_LEVELS:,} steps, not {length!r}.")
    if levels.cycle == length == 52:
        positions = np.minimum(positions, 52)
    codes = np.append((positions - first) % length, -1).astype(int)[levels.codes]
    steps = np.arange(length) + (1 if levels.name == "time" else first)
    use.indexed = cycle = replace(levels, labels=tuple(map(str, steps)), codes=codes, positions=None)
    structure = walks.cyclic_structure(length, order)
    axis = walks.intrinsic(structure * walks.scaling(structure, 1, use.setting.scale))
    blocks = [Block(sparse.eye_array(length), Margin(axis), use.sigma(length - 1)), *use.level(length)]
    return over_levels(cycle, blocks, f"a season that repeats every {length} {levels.unit}s", "line")

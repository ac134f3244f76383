"""``season(G)``: a cyclic random walk."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ....spatial import walks
from ...parts import Margin
from ..language.variables import Levels
from ..shape import Block, Shape, over_levels
from ..use import Use
from .walk import MAX_LEVELS


def season(use: Use, *, order: int = 1, period: int | None = None) -> Shape:
    """Every step of the cycle is a level, with or without a count, and the last is followed by the first.

    Week 53 shares the level of week 52.
    """
    noted = len(use.notes)
    levels, positions = use.ordered()
    if type(order) is not int or order not in (1, 2):
        use.refuse(f"has order 1 or 2, not {order!r}.")
    first, length = _cycle(use, levels, positions, period)
    if (levels.name, period, length) == ("week", None, 52):
        positions = np.minimum(positions, 52)
    codes = np.append((positions - first) % length, -1).astype(int)[levels.codes]
    # A cycle that keeps step with the periods goes on where its column stops.
    steps = np.arange(len(codes)) % len(use.setting.panel.periods)
    if len(phases := np.unique((codes - steps)[codes >= 0] % length)) == 1:
        codes = np.where(use.lacking[-1], -1, (steps + phases[0]) % length)
        del use.notes[noted:]
    names = tuple(map(str, np.arange(length) + (1 if levels.name == "time" else first)))
    names = levels.steps if levels.steps and len(levels.steps) == length else names
    use.indexed = cycle = replace(levels, labels=names, codes=codes, positions=None)
    structure = walks.cyclic_structure(length, order)
    axis = walks.intrinsic(structure * walks.scaling(structure, 1, use.setting.scale))
    blocks = [Block(sparse.eye_array(length), Margin(axis), use.sigma(length - 1)), *use.level(length)]
    return over_levels(cycle, blocks, f"a season that repeats every {length} {levels.unit}s", "line")


def _cycle(use: Use, levels: Levels, positions: np.ndarray, period: int | None) -> tuple[int, int]:
    """The position of the cycle's first step, and its length."""
    if np.any(positions % 1):
        use.refuse(f"needs whole numbers in {levels.name!r}.")
    usual, fitted = (
        {"quarter": 4, "month": 12, "week": 52}.get(levels.name),
        positions[levels.among(use.counted)],
    )
    if period is None and (
        levels.name in ("time", "year") or (usual and not levels.steps and np.ptp(positions) > usual)
    ):
        use.refuse(f"needs the length of its cycle, as in season({levels.name}, period={usual or 12}).")
    if levels.steps or levels.name == "time":
        first, length = 0, len(levels.steps or ())
    else:
        first = int(min(positions[0], 1) if usual else fitted[0])
        length = usual or int(fitted[-1]) - first + 1
    length = length if period is None else period
    if type(length) is not int or not 2 <= length <= MAX_LEVELS:
        use.refuse(f"needs a cycle of 2 to {MAX_LEVELS:,} steps, not {length!r}.")
    return first, length

"""``season(G)``: a cyclic random walk."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ....spatial import walks
from ...description.parts import Margin
from ..language.variables import Levels
from ..shape import Block, Shape, over_levels
from ..use import Use
from .walk import MAX_LEVELS


def season(use: Use, *, order: int = 1, period: int | None = None) -> Shape:
    """Every step of the cycle is a level, with or without a count, and the last is followed by the first.

    Week 53 shares the level of week 52. A cycle of the periods themselves follows the panel's calendar, so
    that with months and ``period=12`` level 1 is January, wherever the counts start.
    """
    noted = len(use.notes)
    levels, positions = use.ordered()
    if type(order) is not int or order not in (1, 2):
        use.refuse(f"has order 1 or 2, not {order!r}.")
    first, length = _cycle(use, levels, positions, period)
    panel, words = use.setting.panel, f"a season that repeats every {length} {levels.unit}s"
    step_of_cell = np.arange(len(levels.codes)) % len(panel.periods)
    if _is_time(use, levels, period):
        places = panel.calendar.places_in_cycle(length)
        codes = np.where(levels.codes >= 0, places[step_of_cell], -1)
        names = tuple(map(str, range(1, length + 1)))
        words = (
            f"a season that repeats every {length} periods, with {panel.periods[0]} at level {places[0] + 1}"
        )
    else:
        if (levels.name, length) == ("week", 52) and (period is None or positions[-1] == 53):
            positions = np.minimum(positions, 52)
        codes = np.append((positions - first) % length, -1).astype(int)[levels.codes]
        # A cycle that keeps step with the periods goes on where its column stops.
        phases = np.unique((codes - step_of_cell)[codes >= 0] % length)
        if len(phases) == 1:
            codes = np.where(use.lacking[-1], -1, (step_of_cell + phases[0]) % length)
            del use.notes[noted:]
        names = tuple(map(str, range(first, first + length)))
        if levels.steps and len(levels.steps) == length:
            names = levels.steps
    use.indexed = cycle = replace(levels, labels=names, codes=codes, positions=None)
    structure = walks.cyclic_structure(length, order)
    axis = walks.intrinsic(structure * walks.scaling(structure, 1, use.setting.scale))
    blocks = [Block(sparse.eye_array(length), Margin(axis), use.sigma(length - 1)), *use.level(length)]
    return over_levels(cycle, blocks, words, "line")


def _is_time(use: Use, levels: Levels, period: int | None) -> bool:
    """Whether the cycle is one of the periods: `time`, or the table's time column under its own name."""
    if period is None or use.subject.arguments is not None:
        return False
    periods = use.setting.panel.periods
    return levels.name == "time" or (levels.steps or ())[-len(periods) :] == periods


def _cycle(use: Use, levels: Levels, positions: np.ndarray, period: int | None) -> tuple[int, int]:
    """The position of the cycle's first step, and its length."""
    if np.any(positions % 1):
        use.refuse(f"needs whole numbers in {levels.name!r}.")
    usual = {"quarter": 4, "month": 12, "week": 52}.get(levels.name)
    fitted = positions[levels.among(use.counted)]
    runs_past_one_cycle = usual is not None and not levels.steps and np.ptp(positions) > usual
    if period is None and (levels.name in ("time", "year") or runs_past_one_cycle):
        use.refuse(f"needs the length of its cycle, as in season({levels.name}, period={usual or 12}).")
    if levels.steps:
        first, length = 0, len(levels.steps)
    else:
        first = int(min(positions[0], 1) if usual else fitted[0])
        length = usual or int(fitted[-1]) - first + 1
    length = length if period is None else period
    if type(length) is not int or not 2 <= length <= MAX_LEVELS:
        use.refuse(f"needs a cycle of 2 to {MAX_LEVELS:,} steps, not {length!r}.")
    if period is not None and not levels.steps:
        first = _first_number(positions, period)
    return first, length


def _first_number(positions: np.ndarray, period: int) -> int:
    """The number at which a cycle starts. It is 1, unless the numbers are those of one cycle of their own.

    Hours from 0 to 23 are such a cycle. A count of months that runs on is not, wherever it starts.
    """
    is_one_cycle = np.ptp(positions) < period
    is_from_one = positions[0] >= 1 and positions[-1] <= period
    return int(positions[0]) if is_one_cycle and not is_from_one else 1

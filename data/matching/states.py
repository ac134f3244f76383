"""The larger areas, here called states, within which names are matched. Names recur between them."""

from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from ..labels import loose, to_text
from .names import keys, words
from .units import Area, Unit, by_state

AGREEING = 0.7
"""The share of matched names that must have one value in two columns, for these to be the states."""


def find_state_columns(
    table: pd.DataFrame, names: Sequence[str], attributes: pd.DataFrame, map_names: Sequence[str]
) -> tuple[str, str] | None:
    """The column of a table and that of a map's attributes that both give each name's state, if any do.

    `names` and `map_names` have a name for each row. Of several such pairs the finest is taken.
    """
    in_table, in_map = _groupings(table, names), _groupings(attributes, map_names)
    found = []
    for column, states in in_table.items():
        for map_column, map_states in in_map.items():
            agreeing = [bool(states[name] & map_states[name]) for name in states.keys() & map_states.keys()]
            if len(agreeing) > 1 and sum(agreeing) >= AGREEING * len(agreeing):
                n_states = len(set().union(*map_states.values()))
                found.append((n_states, column, map_column))
    return max(found)[1:] if found else None


def _groupings(frame: pd.DataFrame, names: Sequence[str]) -> dict[str, dict[str, set[str]]]:
    """For each column that puts the names in groups, each name's values in it."""
    groupings = {}
    for column, cells in frame.items():
        if len(cells) == 0 or not pd.api.types.is_hashable(cells.iloc[0]):
            continue
        pairs = pd.DataFrame({"name": names, "cell": cells.astype(str).to_numpy()}).drop_duplicates()
        n_names = len(set(pairs["name"]))
        has_one_value_a_name = len(pairs) <= 1.5 * n_names
        if has_one_value_a_name and len(set(pairs["cell"])) <= 0.7 * n_names:
            values = defaultdict(set)
            for name, cell in zip(pairs["name"], pairs["cell"], strict=True):
                values[loose(name)] |= keys(words(to_text(cell)))
            groupings[str(column)] = values
    return groupings


def corresponding_states(units: Sequence[Unit], areas: Sequence[Area]) -> dict[str, set[str]]:
    """For each state of the tables, the states of the map in which its units may lie.

    That is the state of the same name, and any that the names of the units point to: a state may be spelt
    otherwise, be given by a code, or have been divided.
    """
    members, map_states = by_state(units), by_state(areas)
    by_name = defaultdict(list)
    for area in areas:
        by_name["".join(area.words)].append(area)
    if set(map_states) == {""}:
        return {state: {""} for state in members}

    map_keys = {state: keys(words(state)) for state in map_states}
    homes = {}
    for state in members:
        own_keys = keys(words(state))
        homes[state] = (
            {other for other in map_states if own_keys & map_keys[other]} if state else set(map_states)
        )
    at_home = defaultdict(list)
    abroad: dict[tuple[str, str], dict[Area, Unit]] = defaultdict(dict)
    for unit in units:
        namesakes = by_name["".join(unit.words)]
        local = [area for area in namesakes if area.state in homes[unit.state]]
        for area in local:
            at_home[area].append(unit)
        for area in [] if local else namesakes:
            abroad[unit.state, area.state][area] = unit

    for (state, map_state), pairs in abroad.items():
        free = [area for area, unit in pairs.items() if not unit.overlaps_any(at_home[area])]
        handed_over = [area for area in free if at_home[area]]
        is_most = 2 * len(free) > min(len(members[state]), len(map_states[map_state]))
        if len(handed_over) > 1 or (len(free) > 1 and is_most):
            homes[state].add(map_state)
    for state in [state for state in members if not homes[state]]:
        for other in members:
            if _is_renamed(members[state], members[other]):
                homes[state] = homes[state] | homes[other]
    return homes


def _is_renamed(units: Sequence[Unit], others: Sequence[Unit]) -> bool:
    """Whether most of one state's units are another's, in other periods."""
    namesakes = {other.words: other for other in others}
    shared = [unit for unit in units if unit.words in namesakes]
    if any(unit.overlaps(namesakes[unit.words]) for unit in shared):
        return False
    return len(shared) > max(len(units) / 2, 1)

"""`draft_crosswalk`: the table that `arealis match` writes."""

import re
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ...messages.errors import InputError, listed
from ..labels import in_order, is_total, loose, match, respell
from ..maps.neighbours import MapOptions
from ..reading.arguments.choices import Filter, Rules, pairs
from ..reading.arguments.context import is_map
from ..reading.arguments.roles import Columns, column_names
from ..reading.joining.lookup import OTHER_TIMES
from ..reading.read_panel import DataWarning
from ..reading.steps.crosswalk import UNSETTLED
from ..reading.steps.stacking import as_list
from ..tables.headers import Wanted
from ..tables.sources import Source
from .gazetteer import CANDIDATES, Gazetteer, words_for_kinds
from .inputs import COUNTS, POPULATION, Request, read_rows, shared_ids, units_and_areas
from .rules import Match, claimants_of, sure_matches
from .states import corresponding_states
from .units import Area, Unit, by_state

SURE = "sure"
COLUMNS = ["from", "to", "cases", "years", "candidates", "status", "reason", "tables"]


def draft_crosswalk(
    counts: Source | Sequence[Source],
    map: Any,
    *,
    area: Columns,
    cases: Columns | None = None,
    time: Columns | None = None,
    where: Rules | None = None,
    population_table: Source | Sequence[Source] | None = None,
    population: Columns | None = None,
    rename: Rules | None = None,
    map_id: Columns | None = None,
    layer: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """List the names in the tables that the map lacks, and say which area each is where that is sure.

    Write the draft with `write_csv`, settle its other rows, and read it as a crosswalk.

    Parameters
    ----------
    counts
        One table of counts, or several.
    map
        Anything that `read_panel` takes as a map.
    area
        The column of names or codes, or several such as state and district.
    cases
        The column or columns of counts, by whose sum the names are ordered.
    time
        The column of periods. With it, names that follow one another are told from those side by side.
    where
        The rows to use, as in `read_panel`.
    population_table
        One or more tables of people, whose unmatched names are listed too.
    population
        Its column of people, which tells totals and footnotes from areas.
    rename
        The names in `counts` of that table's columns.
    map_id
        The map's column or columns of ids, if they are not named like `area`.
    layer
        Which layer to read from a map file that has several.
    sheet
        Which sheet to read from a workbook in which several have the columns.
    encoding
        That of a text table, if it is not UTF-8, UTF-16 or Windows-1252.

    Returns
    -------
    pandas.DataFrame
        A row for each unmatched name, the most cases first. ``from`` is the name, and ``to`` the map's area
        if ``status`` is "sure". If that is "unsettled", ``to`` is blank and ``candidates`` has the likeliest
        areas. ``cases``, ``years`` and ``tables`` say what rows the name has, and ``reason`` why it is sure
        or not. A suppressed count adds the least that it may be.

    Raises
    ------
    InputError
        For a file that cannot be read, or a column that it lacks.
    """
    area_columns, case_columns, time_columns = column_names(area), column_names(cases), column_names(time)
    sources = as_list(counts)
    if not area_columns or not sources:
        raise InputError("A draft needs a table of counts, and its column of areas as area.")
    options = MapOptions(area=area_columns, map_id=column_names(map_id), layer=layer, encoding=encoding)
    chosen_rows = Filter.parse(where)
    notes: list[str] = []

    wanted = Wanted([*area_columns, *time_columns, *case_columns])
    requests = [Request(source, COUNTS, wanted, case_columns, sheet) for source in sources]
    tables = [read_rows(request, time_columns, chosen_rows, options, notes) for request in requests]
    people, times = column_names(population), list(dict.fromkeys([*time_columns, *OTHER_TIMES]))
    for source in as_list(population_table):
        renamed = {theirs: str(ours) for theirs, ours in pairs(rename, "rename", "GEOID=county")}
        if is_map(source) and len(options.map_id) == len(area_columns):
            renamed = dict(zip(options.map_id, area_columns, strict=True)) | renamed
        request = Request(source, POPULATION, Wanted([*area_columns, *people], times, renamed), people)
        tables.append(read_rows(request, times, chosen_rows, options, notes))
    chosen_rows.check()

    units, areas = units_and_areas(tables, map, options, notes)
    draft = _draft(units, areas, notes, is_compound=len(area_columns) > 1)
    if not case_columns:
        draft["cases"] = pd.array([None] * len(draft), dtype="Int64")
    for note in dict.fromkeys(notes):
        warnings.warn(note, DataWarning, stacklevel=2)
    return draft


def _draft(units: list[Unit], areas: list[Area], notes: list[str], *, is_compound: bool) -> pd.DataFrame:
    homes = corresponding_states(units, areas)
    exact = _exact_matches(units, areas, homes, is_compound=is_compound)
    totals = _totals([unit for unit in units if unit not in exact], units, notes)
    units = [unit for unit in units if unit not in totals]

    kinds = words_for_kinds(areas)
    whole_map = Gazetteer(areas, kinds)
    gazetteers = _gazetteers(areas, homes, whole_map)
    matches = sure_matches(units, exact, gazetteers)

    by_label = defaultdict(list)
    for unit in units:
        by_label[loose(unit.label)].append(unit)
    unmatched = {
        label: group for label, group in by_label.items() if not all(unit in exact for unit in group)
    }
    # A crosswalk goes by ids alone, so it cannot lead to one that also stands for a place in another state.
    unusable = shared_ids(areas) | {area.id for area in areas if loose(area.id) in unmatched}
    taken = claimants_of(matches)
    rows = []
    for namesakes in unmatched.values():
        target, reason = _verdict(namesakes, matches, unusable)
        candidates = [target] if target else _candidates(namesakes, matches, taken, gazetteers, whole_map)
        spans = {span for unit in namesakes for span in unit.figures}
        cases = sum(
            figure for unit in namesakes for span, figure in unit.figures.items() if span[0] == COUNTS
        )
        rows.append(
            {
                "from": namesakes[0].label,
                "to": target,
                "cases": round(cases),
                "years": _runs([period for _, period in spans if period]),
                "candidates": " | ".join(candidates),
                "status": SURE if target else UNSETTLED,
                "reason": reason,
                "tables": " and ".join(sorted({role for role, _ in spans})),
            }
        )
    draft = pd.DataFrame(rows, columns=pd.Index(COLUMNS)).astype({"cases": "Int64"})
    return draft.sort_values(["cases", "from"], ascending=[False, True], ignore_index=True)


def _exact_matches(
    units: Sequence[Unit], areas: Sequence[Area], homes: Mapping[str, set[str]], *, is_compound: bool
) -> dict[Unit, Area]:
    """The units that the reader matches as they are, except those whose namesake is in another state."""
    by_id = defaultdict(list)
    for area in areas:
        by_id[area.id].append(area)
    ids, labels = list(by_id), [unit.label for unit in units]
    positions = match(respell(labels, ids) if is_compound else labels, ids)
    exact = {}
    for unit, position in zip(units, positions, strict=True):
        for area in by_id[ids[position]] if position >= 0 else []:
            if area.state in homes[unit.state]:
                exact[unit] = area
    return exact


def _totals(unmatched: Sequence[Unit], units: Sequence[Unit], notes: list[str]) -> set[Unit]:
    """The units that are called totals and are the sums of their state's others. The reader drops those."""
    every_part = [unit for unit in units if not is_total(unit.name)]
    parts = by_state(every_part)
    totals = [
        unit
        for unit in unmatched
        if is_total(unit.name)
        and (
            not any(unit.figures.values()) or unit.is_sum_of(parts[unit.state]) or unit.is_sum_of(every_part)
        )
    ]
    if totals:
        notes.append(f"Not listed, being totals: {listed(in_order({unit.name for unit in totals}))}.")
    return set(totals)


def _gazetteers(
    areas: Sequence[Area], homes: Mapping[str, set[str]], whole_map: Gazetteer
) -> dict[str, Gazetteer]:
    """For each state of the tables, the areas in which its units may lie."""
    in_state = by_state(areas)
    made = {frozenset(in_state): whole_map}
    for states in map(frozenset, homes.values()):
        if states not in made:
            made[states] = Gazetteer(
                [area for state in sorted(states) for area in in_state[state]], whole_map.kinds
            )
    return {state: made[frozenset(states)] for state, states in homes.items()}


def _verdict(namesakes: Sequence[Unit], matches: Mapping[Unit, Match], unusable: set[str]) -> tuple[str, str]:
    """The id that a label surely stands for, or "", and the reason. A label may be in several states."""
    found = [matches[unit] for unit in namesakes if unit in matches]
    targets = {each.area.id for each in found}
    if len(found) == len(namesakes) and len(targets) == 1 and targets.isdisjoint(unusable):
        weakest = max((each.rule for each in found), key=lambda rule: rule.weakness)
        return found[0].area.id, weakest.value
    if is_total(namesakes[0].name):
        return "", "called a total, but not the sum of the others"
    if not targets.isdisjoint(unusable) or loose(namesakes[0].label) in map(loose, unusable):
        return "", "the name is that of places in several states: give the state in area and map_id"
    states = list(dict.fromkeys(unit.state for unit in namesakes if unit.state))
    if found and len(states) > 1:
        return "", f"the name is in several states: {', '.join(states)}"
    return "", f"no sure match in {', '.join(states)}" if states else "no sure match"


def _candidates(
    namesakes: Sequence[Unit],
    matches: Mapping[Unit, Match],
    taken: Mapping[Area, list[Unit]],
    gazetteers: Mapping[str, Gazetteer],
    whole_map: Gazetteer,
) -> list[str]:
    """The likeliest areas of the units' states, and any of the very name elsewhere.

    `taken` has the units that each area is sure to have.
    """

    def is_vacant(unit: Unit, area: Area) -> bool:
        return not unit.overlaps_any(taken.get(area, []))

    found = [matches[unit].area for unit in namesakes if unit in matches]
    for unit in namesakes:
        gazetteer = gazetteers[unit.state] if gazetteers[unit.state].areas else whole_map
        nearest = gazetteer.nearest(unit.words, partial(is_vacant, unit))
        elsewhere = sorted(whole_map.named(unit.words), key=lambda area: area.id)
        found += [*nearest[:1], *elsewhere, *nearest[1:]]
    return list(dict.fromkeys(area.id for area in found))[:CANDIDATES]


def _runs(periods: Sequence[str]) -> str:
    """The years of some periods as "2001 to 2003; 2007". A spreadsheet would make a date of "2001-03"."""
    found = [re.search(r"(?<!\d)(?:1[89]|2[01])\d\d", period) for period in periods]
    if not all(found):
        labels = in_order(set(periods))
        return f"{labels[0]} to {labels[-1]}" if len(labels) > 1 else labels[0]
    runs: list[list[int]] = []
    for year in sorted({int(each[0]) for each in found if each}):
        if runs and year == runs[-1][-1] + 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return "; ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)

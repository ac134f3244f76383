"""From tables and a map to the units and areas that are matched."""

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...messages.errors import InputError, listed
from ..labels import compound, factorise, loose, to_text
from ..maps.files import read_map_file
from ..maps.layer import Layer
from ..maps.neighbours import MapOptions, read_map_ids
from ..reading.arguments.choices import Filter
from ..reading.arguments.context import is_map
from ..tables.formats.text import existing
from ..tables.headers import HEADING, Wanted, heading
from ..tables.numerals import Numbers
from ..tables.sources import Source, read_table
from ..tables.table import Table
from .states import find_state_columns
from .units import Area, Span, Unit

COUNTS, POPULATION = "counts", "population"


@dataclass(frozen=True)
class Request:
    """One table to read: its `role`, the `wanted` columns, and those of them that hold its `figures`."""

    source: Source
    role: str
    wanted: Wanted
    figures: Sequence[str]
    sheet: str | None = None


@dataclass(frozen=True)
class Rows:
    """A table's rows, reduced to what matching needs.

    `frame` has each row's label, name, state, period and figure. `others` has the columns that were not
    named, among which the states may be.
    """

    role: str
    frame: pd.DataFrame
    others: pd.DataFrame


def read_rows(
    request: Request, time: Sequence[str], where: Filter, options: MapOptions, notes: list[str]
) -> Rows:
    """The chosen rows of a table that have a name, and a figure if figures were asked for."""
    area = list(options.area)
    table = _open(request, where, options, notes, every_column=len(area) == 1)
    if not len(table):
        raise InputError(f"{table.name} has no rows of data.")
    table = where.apply(table, [])
    figures = [name for name in request.figures if name in table]
    numbers = Numbers(table, figures, None, notes)
    least = [numbers.some_counts(name)[:, 0] for name in figures]
    periods = [name for name in [*time, HEADING] if name in table]
    frame = pd.DataFrame(
        {
            "label": _joined(table, area),
            "name": _joined(table, area[-1:]),
            "state": _joined(table, area[:-1]),
            "period": _joined(table, periods),
            "figure": np.nansum(least, axis=0) if figures else 0.0,
        }
    )
    is_data = (frame["label"] != "").to_numpy() & ~table.ragged
    if figures:  # A footnote has no figure in any row. An area that has none may have blanks or symbols.
        has_cell = np.any([_joined(table, [name]) != "" for name in figures], axis=0)
        is_data &= frame["label"].isin(frame.loc[has_cell, "label"]).to_numpy()
    others = table.frame.drop(columns=[area[-1], *figures, *periods], errors="ignore")
    return Rows(request.role, frame.loc[is_data], others.loc[is_data])


def _open(
    request: Request, where: Filter, options: MapOptions, notes: list[str], *, every_column: bool
) -> Table:
    source, name = request.source, f"The table of {request.role}"
    wanted = replace(request.wanted, optional=[*request.wanted.optional, *where.columns])
    if isinstance(source, str | os.PathLike) and is_map(source):
        layer = read_map_file(existing(source), (), options.layer, notes, encoding=options.encoding)
        assert isinstance(layer, Layer)
        source, name = layer.attributes, existing(source).name
    settings: dict[str, Any] = {"name": name, "sheet": request.sheet, "encoding": options.encoding}
    settings["encoding_is_sure"] = request.role == COUNTS
    table = read_table(source, wanted, notes, **settings)
    if not every_column or HEADING in table:
        return table
    spellings = [heading(text) for text in table.header]
    taken = {heading(text) for text in [*table.frame.columns, *wanted.renamed]}
    unread = [
        text for text in table.header if spellings.count(heading(text)) == 1 and heading(text) not in taken
    ]
    return read_table(source, replace(wanted, optional=[*wanted.optional, *unread]), [], **settings)


def _joined(table: Table, columns: Sequence[str]) -> Any:
    """Each row's cells in some columns as one text, such as "Illinois, Cook"."""
    if not columns:
        return np.full(len(table), "", dtype=object)
    codes, texts = compound([table[column] for column in columns])
    return np.array(texts, dtype=object)[codes]


def units_and_areas(
    tables: Sequence[Rows], map: Any, options: MapOptions, notes: list[str]
) -> tuple[list[Unit], list[Area]]:
    """The units of the tables and the areas of the map, each with its state where that can be told."""
    labels = list(dict.fromkeys(label for rows in tables for label in rows.frame["label"]))
    ids, attributes = read_map_ids(map, labels, options, notes)
    if not any(ids):
        raise InputError("The map has no areas with ids.")
    states, names = _states_and_names(ids, options)

    has_states = any(states)
    frames = []
    for rows in tables:
        frame = rows.frame
        is_known = has_states and len(options.area) > 1
        columns = (
            None if is_known else find_state_columns(rows.others, list(frame["name"]), attributes, names)
        )
        if columns:
            codes, texts = factorise(rows.others[columns[0]])
            frame = frame.assign(state=np.array(texts, dtype=object)[codes])
            if not any(states):
                states = [to_text(cell) for cell in attributes[columns[1]]]
            notes.append(f"Names were matched within {columns[0]!r}, which is the map's {columns[1]!r}.")
        frames.append(frame.assign(role=rows.role))
    areas = list(dict.fromkeys(Area(*row) for row in zip(ids, states, names, strict=True) if row[0]))
    _note_shared_ids(areas, notes)
    return _units(pd.concat(frames)), areas


def _states_and_names(ids: Sequence[str], options: MapOptions) -> tuple[list[str], list[str]]:
    """The two parts of the map's ids, if they come from several columns. Otherwise the states are blank."""
    n_parts = len(",".join(options.map_id or options.area).split(","))
    if not all(id.count(", ") >= n_parts - 1 for id in ids if id):
        n_parts = 1
    parts = [id.split(", ", n_parts - 1) for id in ids]
    return [", ".join(each[:-1]) for each in parts], [each[-1] for each in parts]


def _units(frame: pd.DataFrame) -> list[Unit]:
    """Labels that the reader takes for one, such as "Agra" and "AGRA", make one unit."""
    sums = frame.groupby(["label", "state", "name", "role", "period"], sort=False)["figure"].sum()
    units: dict[tuple[str, str], Unit] = {}
    spellings: dict[str, str] = {}
    rows: Any = pd.Series(sums).items()
    for (label, state, name, role, period), figure in rows:
        key = (loose(label), loose(state))
        if key not in units:
            units[key] = Unit(label, spellings.setdefault(loose(state), state), name, defaultdict(float))
        span: Span = (role, period)
        units[key].figures[span] += figure
    return [replace(unit, figures=dict(unit.figures)) for unit in units.values()]


def shared_ids(areas: Sequence[Area]) -> set[str]:
    """The ids that the map gives to areas in several states."""
    ids = pd.Series([area.id for area in areas])
    return set(ids[ids.duplicated()])


def _note_shared_ids(areas: Sequence[Area], notes: list[str]) -> None:
    shared = shared_ids(areas)
    if shared:
        notes.append(
            f"The map has {listed(sorted(shared))} in several states, and a fit would take each name for one "
            "area. Name the column of states too, before that of the names, in area and in map_id."
        )

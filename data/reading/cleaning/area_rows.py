"""Which rows of a table belong to an area of the map, and which are footnotes, totals or mistakes."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ...labels import candidates, factorise, in_order, is_total, match, to_text, with_nearest
from ...tables.headers import HEADING
from ...tables.numerals import bounds, readings
from ...tables.table import Table
from ...tables.totals.figures import Figures, cells_of
from ...tables.totals.named import Comparison, total_areas
from ...tables.totals.removal import parent_areas
from ..arguments.context import Reading
from .tallies import NO_AREA, TEXT, TOTALS, UNMATCHED, record_rows

_MARKS = "#*†"
_FOOTNOTE = re.compile(rf"[{_MARKS}]|(sources?|notes?|footnotes?)\b ?:", re.IGNORECASE)


def without_text(reading: Reading, table: Table, ids: Sequence[str], figures: Figures) -> Table:
    """Leave out blank rows and footnotes, and refuse a table that has no area of the map."""
    codes, texts = factorise(table[reading.area])
    unmatched = (match(texts, ids) < 0)[codes]
    if unmatched.all():
        table.keep(np.full(len(table), table.ragged.all())).refuse_ragged()
        _refuse_no_match(table, [text for text in texts if text], ids)
    cells = table.frame.loc[unmatched].astype(object).map(to_text)
    blank, remark, total = np.zeros((3, len(table)), dtype=bool)
    blank[unmatched] = (cells.drop(columns=HEADING, errors="ignore") == "").all(axis=1)
    filled = cells[figures.columns].map(_is_figure).astype(bool)
    keys = cells[list(table.keys)]
    footnote = keys.map(lambda text: bool(_FOOTNOTE.match(text))).any(axis=1)
    # "*Railway" with a count and no people is a unit of the police, and no footnote.
    is_marked = keys.map(lambda text: text.startswith(tuple(_MARKS))).any(axis=1)
    has_count = filled[list(figures.cases)].any(axis=1) & ~table.ragged[unmatched]
    remark[unmatched] = ~filled.any(axis=1) | (footnote & ~filled.all(axis=1) & ~(is_marked & has_count))
    total[unmatched] = keys.map(is_total).any(axis=1)
    if HEADING in table:  # A blank in one period does not make the row a remark.
        lines = pd.Series(remark).groupby(pd.factorize(table.frame.index)[0])
        remark = lines.transform("all").to_numpy()
        blank = blank & remark
    rows = np.flatnonzero(remark & ~blank)
    if rows.size:
        found = [next(filter(None, map(to_text, table.frame.iloc[row]))) for row in rows[:50]]
        reading.notes.append(
            f"Left out as text, not data, from {table.place(rows[0])} on: {listed(dict.fromkeys(found), 3)}."
        )
    table.keep(~(remark | total)).refuse_ragged()
    return record_rows(reading, TEXT, table, table.keep(~remark))


def without_covering_areas(
    reading: Reading, table: Table, ids: Sequence[str], nested: Mapping[str, Sequence[str]], figures: Figures
) -> Table:
    """Leave out the rows of areas whose shapes cover others', if the rows of those have the same cases.

    `nested` has the parts of each area that the map has left out. A district's years before it was split
    are in no other row, so they are refused.
    """
    every_id = [*ids, *nested]
    codes, texts = factorise(table[reading.area])
    place = match(texts, every_id)[codes]
    is_covering = place >= len(ids)
    if not is_covering.any():
        return table
    values, cell = figures.of(table), cells_of(table, [reading.area])
    position = {area: k for k, area in enumerate(ids)}
    for k in np.unique(place[is_covering]):
        area, wholes = every_id[k], place == k
        parts = np.isin(place, [position[part] for part in nested[area]])
        if reading.line_list:  # Each row is a case of its own.
            is_lost = values[wholes, 1] > 0
        else:
            is_lost = Comparison.of(values, wholes, parts, cell).unrepeated
        table.keep(wholes).refuse(
            is_lost,
            f"in the map {area!r} covers {listed(nested[area])}, whose rows do not have its cases. If it was "
            f"split or merged, join them with a crosswalk. To do without those cases, set "
            f"--where '{reading.area}!={area}'.",
        )
    return record_rows(reading, TOTALS, table, table.keep(~is_covering))


def without_unmatched(reading: Reading, table: Table, ids: Sequence[str], figures: Figures) -> Table:
    """Leave out the totals over areas. Any other row must name an area of the map, unless told otherwise."""
    area, notes = reading.area, reading.notes
    codes, texts = factorise(table[area])
    unmatched = (match(texts, ids) < 0)[codes]
    keep = ~total_areas(table, area, unmatched, figures, notes)
    if (unmatched & keep).any() and not reading.line_list:
        suspects = {texts[k] for k in np.unique(codes[unmatched & keep])}
        parents = parent_areas(table.keep(keep), area, figures, suspects)
        if parents:
            names = [name or "(blank)" for name in in_order(parents)]
            notes.append(f"Left out as totals, being the sums of other areas: {listed(names)}.")
            keep &= ~np.array([text in parents for text in texts])[codes]
    table = record_rows(reading, TOTALS, table, table.keep(keep))
    codes, unmatched = codes[keep], unmatched[keep]
    if not unmatched.any():
        return table

    nameless = unmatched & np.array([not text for text in texts])[codes]
    unknown = unmatched & ~nameless
    names = in_order({texts[k] for k in np.unique(codes[unknown])})
    if not reading.map_options.drop_unmatched:
        table.refuse(
            nameless,
            "is empty. Every row needs its area, so fill merged cells down, or set drop_unmatched to "
            "leave such rows out. If pandas took an area called NA for a blank, give the file's path.",
            area,
        )
        _refuse_unmatched(table, int(unknown.argmax()), names, ids)
    named = record_rows(reading, NO_AREA, table, table.keep(~nameless))
    if nameless.any():
        notes.append(
            f"Left out because {area!r} is empty: {int(nameless.sum()):,} of the rows, from "
            f"{table.place(int(nameless.argmax()))} on, with {reading.account.share(NO_AREA)}. "
            "If those are merged cells, fill them down."
        )
    matched = record_rows(reading, UNMATCHED, named, table.keep(~unmatched))
    if names:
        notes.append(
            f"Left out because they match no area of the map: {with_nearest(names, ids)}. "
            f"They have {reading.account.share(UNMATCHED)}."
        )
    return matched


def one_each(table: Table) -> NDArray[np.float64]:
    """The counts of a line list: 1 for each row, and NaN for a footnote."""
    codes, texts = factorise(table[table.keys[0]])
    remark = np.array([bool(_FOOTNOTE.match(text)) for text in texts], dtype=bool)[codes]
    doubtful = remark | table.ragged
    filled = (table.frame.loc[doubtful, list(table.keys)].map(to_text) != "").sum(axis=1).to_numpy()
    remark[doubtful] = (filled <= 1) | (remark & table.ragged)[doubtful]
    return np.where(remark, np.nan, 1.0)


def _is_figure(text: str) -> bool:
    return not np.isnan([*readings(text), *bounds(text)]).all()


def _refuse_no_match(table: Table, names: list[str], ids: Sequence[str]) -> None:
    if not names:
        raise InputError(f"{table.name} has no rows of data: its column {table.keys[0]!r} is empty.")
    if not any(candidates(names, ids)):
        raise InputError(
            f"No area of the table is in the map. The table has {with_nearest(in_order(names), ids, 4)}; "
            f"the map has {listed(ids, 4)}. Areas are matched by id, never by row order. For a map, name the "
            "column with the table's ids in map_id (--map-id). For a graph file with ids of its own, give "
            "a map that holds both ids, the file as graph, and the column with the file's ids as graph_id."
        )
    _refuse_unmatched(table, 0, names, ids)


def _refuse_unmatched(table: Table, row: int, names: list[str], ids: Sequence[str]) -> None:
    for name, found in zip(names, candidates(names, ids), strict=True):
        if found:
            raise InputError(
                f"The area {name!r} is ambiguous: the map has {listed(ids[k] for k in found)}. "
                "Spell it exactly as the map does."
            )
    raise InputError(
        f"{table.name} has areas that match none in the map, from {table.place(row)} on: "
        f"{with_nearest(names, ids)}. Correct them, or set drop_unmatched to leave their rows out. "
        "'arealis match' (in Python, draft_crosswalk) lists them all, and drafts a crosswalk."
    )

"""Which rows of a table belong to an area of the map, and which are footnotes, totals or mistakes."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ...labels import candidates, factorise, in_order, is_total, match, to_text, with_nearest
from ...tables.headers import HEADING
from ...tables.numerals import bounds, readings
from ...tables.table import Table
from ...tables.totals.removal import Figures, parent_areas

_FOOTNOTE = re.compile(r"[#*†]|(sources?|notes?|footnotes?)\b ?:", re.IGNORECASE)


def data_rows(
    table: Table,
    area: str,
    ids: Sequence[str],
    figures: Figures,
    drop_unmatched: bool,
    notes: list[str],
    *,
    add_up: bool = True,
) -> Table:
    """Leave out blank rows, footnotes and totals. Any other row must name an area of the map.

    Totals are known by their names and, if rows are to `add_up`, by their figures.
    """
    codes, texts = factorise(table[area])
    unmatched = (match(texts, ids) < 0)[codes]
    if unmatched.all():
        table.keep(np.full(len(table), table.ragged.all())).refuse_ragged()
        _refuse_no_match(table, [text for text in texts if text], ids)
    cells = table.frame.loc[unmatched].astype(object).map(to_text)
    blank, remark, total = np.zeros((3, len(table)), dtype=bool)
    blank[unmatched] = (cells.drop(columns=HEADING, errors="ignore") == "").all(axis=1)
    filled = cells[figures.columns].map(_is_figure).astype(bool)
    footnote = cells[list(table.keys)].map(lambda text: bool(_FOOTNOTE.match(text))).any(axis=1)
    remark[unmatched] = ~filled.any(axis=1) | (footnote & ~filled.all(axis=1))
    total[unmatched] = cells[list(table.keys)].map(is_total).any(axis=1)
    if HEADING in table:  # A blank in one period does not make the row a remark.
        lines = pd.Series(remark).groupby(pd.factorize(table.frame.index)[0])
        remark = lines.transform("all").to_numpy()
        blank = blank & remark
    total &= ~remark
    rows = np.flatnonzero(remark & ~blank)
    if rows.size:
        found = [next(filter(None, map(to_text, table.frame.iloc[row]))) for row in rows[:50]]
        notes.append(
            f"Left out as text, not data, from {table.place(rows[0])} on: {listed(dict.fromkeys(found), 3)}."
        )
    if total.any():
        names = in_order({texts[k] or "Total" for k in codes[total]})
        notes.append(f"Left out as totals, which match no area of the map: {listed(names)}.")
    unknown = unmatched & ~(remark | total)
    table.keep(unknown | ~unmatched).refuse_ragged()
    if unknown.any() and add_up:
        rows = table.keep(unknown | ~unmatched)
        parents = parent_areas(rows, area, figures, {texts[k] for k in np.unique(codes[unknown])})
        if parents:
            names = [name or "(blank)" for name in in_order(parents)]
            notes.append(f"Left out as totals, being the sums of other areas: {listed(names)}.")
            unknown &= ~np.array([text in parents for text in texts])[codes]
    nameless = unknown & np.array([not text for text in texts])[codes]
    if nameless.any():
        if not drop_unmatched:
            table.refuse(
                nameless,
                "is empty. Every row needs its area, so fill merged cells down, or set drop_unmatched to "
                "leave such rows out. If pandas took an area called NA for a blank, give the file's path.",
                area,
            )
        notes.append(
            f"Left out because {area!r} is empty: {int(nameless.sum()):,} of the rows, from "
            f"{table.place(int(nameless.argmax()))} on. If those are merged cells, fill them down."
        )
        unknown &= ~nameless
    if unknown.any():
        names = in_order({texts[k] for k in codes[unknown]})
        if not drop_unmatched:
            _refuse_unmatched(table, int(unknown.argmax()), names, ids)
        notes.append(f"Left out because they match no area of the map: {with_nearest(names, ids)}.")
    return table.keep(~unmatched)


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

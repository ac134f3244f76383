"""Which rows of a table are data, and where each belongs in the grid of areas, periods and outcomes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...spatial.errors import InputError, listed
from . import limits
from .labels import candidates, factorise, group, in_order, is_total, match, to_text, with_nearest
from .numerals import bounds, is_missing, readings
from .periods import extend, order_periods
from .table import Table

_FOOTNOTE = re.compile(r"[#*†]|(sources?|notes?|footnotes?)\b ?:", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """The place of a table's counts in a panel.

    A long table has one count a row and a wide one several, so `cell` is (rows, count columns). It holds
    flat positions in `shape`. `stratum` gives each row's position in `strata`.
    """

    table: Table
    periods: tuple[str, ...]
    outcomes: tuple[str, ...]
    strata: list[tuple[str, ...]]
    shape: tuple[int, int, int]
    cell: NDArray[np.intp]
    stratum: NDArray[np.intp]

    @property
    def stratum_rank(self) -> NDArray[np.intp]:
        """Each row's stratum by the order of the labels, which does not depend on the order of the rows."""
        return np.argsort(sorted(range(len(self.strata)), key=self.strata.__getitem__))[self.stratum]

    def total(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Sum values over each cell's strata; NaN in a cell with a NaN or with no row."""
        cells, size = self.cell.ravel(), int(np.prod(self.shape))
        sums = np.bincount(cells, np.broadcast_to(values, self.cell.shape).ravel(), size)
        return np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan).reshape(self.shape)


def data_rows(
    table: Table,
    area: str,
    ids: Sequence[str],
    numeric: Sequence[str],
    drop_unmatched: bool,
    notes: list[str],
) -> Table:
    """Leave out blank rows, footnotes and totals. Any other row must name an area of the map."""
    codes, texts = factorise(table[area])
    unmatched = (match(texts, ids) < 0)[codes]
    if unmatched.all():
        _refuse_no_match(table, [text for text in texts if text], ids)
    cells = table.frame.loc[unmatched].astype(object).map(to_text)
    blank, remark, total = np.zeros((3, len(table)), dtype=bool)
    blank[unmatched] = (cells == "").all(axis=1)
    figures = cells[list(numeric)].map(_is_figure).astype(bool)
    footnote = cells[list(table.keys)].map(lambda text: bool(_FOOTNOTE.match(text))).any(axis=1)
    remark[unmatched] = ~figures.any(axis=1) | (footnote & ~figures.all(axis=1))
    total[unmatched] = cells[list(table.keys)].map(is_total).any(axis=1)
    total &= ~remark
    if (rows := np.flatnonzero(remark & ~blank)).size:
        found = [next(filter(None, map(to_text, table.frame.iloc[row]))) for row in rows[:50]]
        notes.append(f"Left out as text, not data, from {table.place(rows[0])} on: {listed(found, 3)}.")
    if total.any():
        names = in_order({texts[k] or "Total" for k in codes[total]})
        notes.append(f"Left out as totals, which match no area of the map: {listed(names)}.")
    unknown = unmatched & ~(remark | total)
    table.keep(unknown | ~unmatched).refuse_ragged()
    if "" in texts:
        table.refuse(
            unknown & (codes == texts.index("")),
            "is empty. Every row needs its area, so fill merged cells down. If pandas took an area called NA "
            "for a blank, give the file's path.",
            area,
        )
    if unknown.any():
        names = in_order({texts[k] for k in codes[unknown]})
        if not drop_unmatched:
            _refuse_unmatched(table, int(unknown.argmax()), names, ids)
        notes.append(f"Left out because they match no area of the map: {with_nearest(names, ids)}.")
    return table.keep(~unmatched)


def without_margins(table: Table, columns: Sequence[str], notes: list[str]) -> Table:
    """Leave out the rows that total over periods or strata, which would count each case twice."""
    for column in columns:
        codes, texts = factorise(table[column])
        totals = np.array([is_total(text) for text in texts])
        if totals.any() and not totals.all():
            notes.append(f"Left out as totals: rows whose {column!r} is {listed(np.array(texts)[totals])}.")
            table = table.keep(~totals[codes])
    return table


def lay_out(
    table: Table,
    ids: Sequence[str],
    *,
    area: str,
    time: str | None,
    outcome: str | None,
    cases: Sequence[str],
    strata: Sequence[str],
    forecast: int,
    date_order: str | None,
    notes: list[str],
) -> Layout:
    codes, texts = factorise(table[area])
    i = match(texts, ids)[codes]
    t, periods = _periods(table, time, forecast, date_order, notes)
    if outcome is None:
        j, outcomes = np.arange(len(cases))[None, :], list(cases)
    else:
        j, outcomes = _labelled(table, outcome)
        j = j[:, None]
        if len(outcomes) > 1 and (totals := [name for name in outcomes if is_total(name)]):
            notes.append(f"The outcome {listed(totals)} looks like a total of the others, but was kept.")
    limits.check(len(outcomes), limits.OUTCOMES, "Outcomes", "Is this the outcome column?")
    shape = len(ids), len(periods), len(outcomes)
    size = "Cells in {:,} areas x {:,} periods x {:,} outcomes".format(*shape)
    limits.check(shape[0] * shape[1] * shape[2], limits.CELLS, size)
    cell = (i * shape[1] + t)[:, None] * shape[2] + j
    stratum, levels = label_strata(table, strata)
    key = cell[:, 0] * len(levels) + stratum
    if (repeat := pd.Index(key).duplicated()).any():
        first = table.place(int(np.argmax(key == key[repeat.argmax()])))
        unnamed = [
            name for name, given in {"time": time, "outcome": outcome, "strata": strata}.items() if not given
        ]
        hint = f" If another column tells them apart, name it as {' or '.join(unnamed)}." if unnamed else ""
        table.refuse(repeat, f"a duplicate of the cell in {first}.{hint}")
    return Layout(table, periods, tuple(outcomes), levels, shape, cell, stratum)


def label_strata(table: Table, columns: Sequence[str]) -> tuple[NDArray[np.intp], list[tuple[str, ...]]]:
    """Each row's position among the distinct combinations of `columns`, and those combinations."""
    stratum, levels = np.zeros(len(table), dtype=np.intp), [()]
    for column in columns:
        codes, names = _labelled(table, column)
        stratum, used = pd.factorize(stratum * len(names) + codes)
        levels = [(*levels[k // len(names)], names[k % len(names)]) for k in used]
    return stratum, list(levels)


def _labelled(table: Table, column: str) -> tuple[NDArray[np.intp], list[str]]:
    codes, names = group(table[column])
    table.refuse(np.array([not name for name in names])[codes], "is empty.", column)
    return codes, names


def _periods(
    table: Table, time: str | None, forecast: int, date_order: str | None, notes: list[str]
) -> tuple[NDArray[np.intp], tuple[str, ...]]:
    if time is None:
        return np.zeros(len(table), dtype=np.intp), ("all",)
    codes, texts = factorise(table[time])
    table.refuse(np.array([is_missing(text) for text in texts])[codes], "is empty.", time)
    dtype = table[time].dtype
    if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
        order = [to_text(category) for category in dtype.categories]
        if not all(text.isdigit() for text in order):
            return match(texts, order)[codes], extend(order, forecast)
    try:
        periods, positions = order_periods(texts, notes, forecast=forecast, date_order=date_order)
    except InputError as error:
        named = [k for k, text in enumerate(texts) if repr(text) in str(error)]
        rarest = min(named, key=np.bincount(codes).__getitem__, default=None)
        see = (
            ""
            if rarest is None
            else f" ({texts[rarest]!r} is in {table.place(int(np.argmax(codes == rarest)))})"
        )
        raise InputError(f"{table.name}, column {time!r}{see}: {error}") from None
    return np.array(positions)[codes], periods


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
        f"{with_nearest(names, ids)}. Correct them, or set drop_unmatched to leave their rows out."
    )

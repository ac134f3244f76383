"""Leaving out the rows that total other rows, which would count each case twice."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ....spatial.graph import Graph
from ... import limits
from ...labels import factorise, group, in_order, is_total, match, plain
from ..headers import NOTES
from ..numerals import Kind, Numbers
from ..table import Table
from .overlaps import holders, overlapping_bands
from .sums import Evidence, Sums, parents_among, sole_parents, totals_among


@dataclass(frozen=True)
class Figures:
    """The columns that add up."""

    cases: Sequence[str]
    population: Sequence[str]
    expected: Sequence[str]
    decimal: str | None

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.cases, *self.population, *self.expected]))

    def of(self, table: Table) -> NDArray[np.float64]:
        """Each row's least and greatest count and its exposure, summed over the outcomes' columns."""
        numbers = Numbers(table, [column for column in self.columns if column in table], self.decimal, [])
        kind: Kind = "population" if self.population else "real"
        figures = np.zeros((len(table), 3))
        figures[:, :2] = sum(numbers.some_counts(column) for column in self.cases)
        try:
            exposure = [
                numbers.some_values(x, kind) for x in set(self.population or self.expected) if x in table
            ]
        except InputError:  # The other columns may yet settle its decimal mark.
            exposure = []
        figures[:, 2] = sum(exposure) if exposure else np.nan
        return np.where((figures >= 0) & (figures < 1e18), figures, np.nan)


def without_marked(table: Table, notes: list[str]) -> Table:
    """Leave out the rows that a column of notes calls totals, if they lack a key as totals do."""
    if NOTES not in table or NOTES in table.keys:
        return table
    marked = _rows(table, NOTES, lambda text: plain(text).casefold() == "total")
    if not marked.any():
        return table
    keyless = np.any([_rows(table, key, lambda text: not text) for key in table.keys], axis=0)
    repeated = table.frame.duplicated(list(table.keys), keep=False).to_numpy()
    marked = marked & (keyless | repeated)
    if marked.any():
        notes.append(f"Left out as totals: the {int(marked.sum()):,} rows marked 'Total' in {NOTES!r}.")
    return table.keep(~marked)


def without_named(table: Table, columns: Sequence[str], figures: Figures, notes: list[str]) -> Table:
    """Leave out rows called "Total" or the like, which need not add up, but cannot be less than a part."""
    for column in columns:
        codes, texts = factorise(table[column])
        totals = np.array([is_total(text) for text in texts])
        if not totals.any() or totals.all():
            continue
        sums = _sums(table, column, codes, len(texts), figures.of(table))
        for whole in np.flatnonzero(totals):
            own = sums.rows[whole]
            parts = np.isin(sums.cell, sums.cell[own]) & ~totals[codes]
            largest, smallest = np.zeros(len(table)), np.full(len(table), np.nan)
            np.fmin.at(smallest, sums.cell[parts], sums.figures[parts, 0])
            np.fmax.at(largest, sums.cell[parts], sums.figures[parts, 0])
            smaller = sums.figures[own, 1] < largest[sums.cell[own]]
            if smaller.mean() > 0.5 and not re.search("total|gesamt", texts[whole], re.IGNORECASE):
                totals[whole] = False
            elif len(texts[whole].split()) > 1:  # Even a subtotal is never the least, as "Total hip" may be.
                totals[whole] = np.mean(sums.figures[own, 1] < smallest[sums.cell[own]]) < 0.1
        if totals.any():
            note = f"Left out as totals: rows whose {column!r} is {listed(np.array(texts)[totals])}."
            kept, all_cases = sums.most[~totals].sum(), sums.least[totals].max()
            if kept < 0.8 * all_cases and not np.isnan(sums.figures[~totals[codes], 0]).any():
                note += (
                    f" The other rows have only {kept / all_cases:.0%} as many cases. "
                    "To use those rows after all, name them in where."
                )
            notes.append(note)
            table = table.keep(~totals[codes])
    return table


def without_sums(
    table: Table,
    columns: Sequence[str],
    figures: Figures,
    notes: list[str],
    *,
    chosen: Collection[str] = (),
    tallied: bool = False,
) -> Table:
    """Leave out the labels that are sums of others. Those of the `chosen` columns are only pointed out.

    If the counts were `tallied` from cases, a total has people but no cases.
    """
    values, keep = figures.of(table), np.ones(len(table), bool)
    explained: set[str] = set()
    for column in columns:
        codes, names = group(table[column])
        if len(names) < 3:
            continue
        sums = _sums(table, column, codes, len(names), values)
        position = {name: k for k, name in enumerate(names)}
        uncounted = np.flatnonzero(sums.most == 0).tolist() if tallied else []
        for whole, parts, evidence in totals_among(sums, [position[x] for x in in_order(names)], uncounted):
            rest = listed(in_order(names[k] for k in parts))
            if column in chosen or evidence == Evidence.POSSIBLE:
                explained.add(column)
            if column in chosen:
                notes.append(
                    f"In {column!r}, {names[whole]!r} seems to overlap {rest}, but was kept as chosen."
                )
            elif evidence == Evidence.POSSIBLE:
                notes.append(
                    f"In {column!r}, the counts of {names[whole]!r} are the sums of {rest}. If it is their "
                    "total, each case is counted twice: "
                    f"leave it out with --where '{column}!={names[whole]}'."
                )
            elif evidence == Evidence.CERTAIN:
                notes.append(
                    f"Left out as totals: rows whose {column!r} is {names[whole]!r}, the sum of {rest}."
                )
                keep &= codes != whole
            else:
                raise InputError(
                    f"{table.name}, from {table.place(int(sums.rows[whole][0]))} on: in {column!r}, "
                    f"{names[whole]!r} is about the total of {rest}, or overlaps them. Choose rows "
                    f"that count each case once with where, as in --where '{column}!={names[whole]}'."
                )
    if not keep.all():
        table, values = table.keep(keep), values[keep]
    for column in columns:
        if column not in explained:
            _check_holders(table, column, values, notes, chosen=column in chosen, tallied=tallied)
    return table


def _check_holders(
    table: Table, column: str, values: NDArray[np.float64], notes: list[str], *, chosen: bool, tallied: bool
) -> None:
    codes, names = group(table[column])
    sums = _sums(table, column, codes, len(names), values)
    for whole, parts, evidence in holders(sums, names, tallied):
        name = names[whole]
        text = (
            f"{name!r} seems to include {listed(in_order(names[k] for k in parts))}, whose cases would then "
            f"be counted twice. Choose with --where '{column}={name}' or --where '{column}!={name}'."
        )
        if evidence == Evidence.LIKELY and not chosen:
            raise InputError(
                f"{table.name}, from {table.place(int(sums.rows[whole][0]))} on: in {column!r}, {text} "
                "If they are separate people, name them all in where."
            )
        notes.append(f"In {column!r}, {text}")


def without_period_sums(table: Table, columns: Sequence[str], figures: Figures, notes: list[str]) -> Table:
    """Leave out the periods whose counts are the sums of others': the largest, and any of another form."""
    for column in columns:
        codes, names = group(table[column])
        if not 2 < len(names) <= limits.PERIODS:
            continue
        sums = _sums(table, column, codes, len(names), figures.of(table))
        position = {name: k for k, name in enumerate(names)}
        forms = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d", "9", name)) for name in names]
        usual, largest = max(forms, key=Counter(forms).__getitem__), sums.ascending()[-1]
        plain_periods = [
            k for k, form in enumerate(forms) if (form == usual or len(form) < 3) and k != largest
        ]
        found = totals_among(sums, [position[name] for name in in_order(names)], never_totals=plain_periods)
        totals = [whole for whole, _, evidence in found if evidence == Evidence.CERTAIN]
        if totals:
            labels = listed(names[k] for k in totals)
            notes.append(f"Left out as totals: rows whose {column!r} is {labels}, the sums of other periods.")
            table = table.keep(~np.isin(codes, totals))
    return table


def note_overlapping_bands(table: Table, columns: Sequence[str], notes: list[str]) -> None:
    """Bands such as 0-14 and 10-19 overlap although neither is a sum."""
    for column in columns:
        pair = overlapping_bands(group(table[column])[1])
        if pair:
            notes.append(
                f"In {column!r} the bands {pair[0]!r} and {pair[1]!r} overlap, so some cases may be counted "
                "twice. Choose among them with where."
            )


def parent_areas(table: Table, area: str, figures: Figures, unmatched: Collection[str]) -> set[str]:
    """Those of the `unmatched` areas whose rows are the sums of other areas' rows."""
    codes, names = factorise(table[area])
    try:
        sums = _sums(table, area, codes, len(names), figures.of(table))
    except InputError:  # The rows are refused, or dropped, for their area first.
        return set()
    suspects = [k for k, name in enumerate(names) if name in unmatched]
    parents = parents_among(sums, names, suspects, {})
    return {names[k] for k in [*parents, *(sole_parents(sums, names, suspects) if parents else [])]}


def without_parents(
    table: Table, area: str, graph: Graph, figures: Figures, notes: list[str], *, drop: bool
) -> tuple[Table, Graph]:
    """Name the areas that are sums of other areas of the map and, with `drop`, leave out the sure ones."""
    codes, names = factorise(table[area])
    codes, ids = match(names, graph.ids)[codes], graph.ids
    sums = _sums(table, area, codes, len(ids), figures.of(table))
    around: list[set[int]] = [{k} for k in range(len(ids))]
    for i, j in graph.edges.tolist():
        around[i].add(j)
        around[j].add(i)
    # A parent touches all that its children touch.
    inner = {i: [j for j in near if around[j] <= near] for i, near in enumerate(around)}
    inner = {i: parts for i, parts in inner.items() if len(parts) > 2}
    gone = []
    for whole, parts in parents_among(sums, ids, range(len(ids)), inner).items():
        text = f"the area {ids[whole]!r} is the sum of {listed(ids[k] for k in parts)}"
        stem = ids[whole].rstrip("0")
        if drop and (len(parts) > 3 or (stem and all(ids[k].startswith(stem) for k in parts))):
            gone.append(whole)
            notes.append(f"Left out of the table and the graph as a total: {text}.")
        else:
            notes.append(f"In every figure {text}. If it holds them, take it out of the table and the map.")
    if not gone:
        return table, graph
    return table.keep(~np.isin(codes, gone)), graph.without([ids[k] for k in gone])


def _sums(table: Table, column: str, codes: NDArray[np.intp], n: int, figures: NDArray[np.float64]) -> Sums:
    cell = np.zeros(len(table), dtype=np.intp)
    for key in table.keys:
        if key != column:
            own, names = group(table[key])
            cell = pd.factorize(cell * len(names) + own)[0]
    return Sums(codes, n, cell, figures)


def _rows(table: Table, column: str, holds: Callable[[str], bool]) -> NDArray[np.bool_]:
    codes, texts = factorise(table[column])
    return np.array([holds(text) for text in texts], dtype=bool)[codes]

"""Leaving out the rows that total other rows, which would count each case twice."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ....spatial.graph import Graph
from ... import limits
from ...labels import factorise, group, in_order, is_total, match, plain
from ..headers import NOTES
from ..table import Table
from .figures import Figures, cells_of, rows_where
from .overlaps import holders, is_named_whole, may_be_a_total, overlapping_bands
from .sums import Evidence, Sums, parents_among, sole_parents, totals_among


def without_marked(table: Table, notes: list[str]) -> Table:
    """Leave out the rows that a column of notes calls totals, if they lack a key as totals do."""
    if NOTES not in table or NOTES in table.keys:
        return table
    marked = rows_where(table, NOTES, lambda text: plain(text).casefold() == "total")
    if not marked.any():
        return table
    keyless = np.any([rows_where(table, key, lambda text: not text) for key in table.keys], axis=0)
    repeated = table.frame.duplicated(list(table.keys), keep=False).to_numpy()
    marked = marked & (keyless | repeated)
    if marked.any():
        notes.append(f"Left out as totals: the {int(marked.sum()):,} rows marked 'Total' in {NOTES!r}.")
    return table.keep(~marked)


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
        named = [k for k, name in enumerate(names) if name == "T" or is_named_whole(name, names)]
        sums = Sums(codes, len(names), cells_of(table, [column]), values, named=named)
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
    doubted = set()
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
        doubted.add(whole)
    for whole, name in enumerate(names):
        if is_total(name) and whole not in doubted and not chosen and may_be_a_total(sums, whole, name):
            notes.append(
                f"In {column!r}, {name!r} was kept, since it is no sum of other rows. If it is a total all "
                f"the same, cases are counted twice: leave it out with --where '{column}!={name}'."
            )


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
    return Sums(codes, n, cells_of(table, [column]), figures, are_areas=column == table.keys[0])

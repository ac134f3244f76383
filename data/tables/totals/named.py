"""Rows that are called totals. The name only raises the question: the figures must bear it out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import listed
from ...labels import factorise, is_only_total, is_total
from ..table import Table
from .figures import Figures, cells_of, rows_where

type Rows = NDArray[np.bool_]

_EXCESS = 0.2
"""The share of a total that may be in none of its parts, as the cases of unknown age are."""
_SHORTFALL = 0.05
"""The share by which a total may fall short of its parts, as when each count is rounded."""
_PEOPLE_ROUNDING = 0.01


@dataclass(frozen=True)
class Comparison:
    """The figures of some rows that may be totals, and for each the sums of its parts' figures.

    `own` and `parts` are (rows, 3): the least and greatest count, and the exposure. `n_parts` is the number
    of rows in each sum, and `n_blank` of those without a count. A sum leaves out the blank counts.
    """

    own: NDArray[np.float64]
    parts: NDArray[np.float64]
    n_parts: NDArray[np.float64]
    n_blank: NDArray[np.float64]

    @classmethod
    def of(cls, values: NDArray[np.float64], wholes: Rows, parts: Rows, cell: NDArray[np.intp]) -> Self:
        """Set each of the `wholes` beside the `parts` in its cell. `values` are from `Figures.of`."""

        def summed(column: NDArray[np.float64] | Rows) -> NDArray[np.float64]:
            return np.bincount(cell[parts], column[parts], cell.max() + 1)[cell[wholes]]

        least, most = np.nan_to_num(values[:, :2]).T
        sums = np.column_stack([summed(least), summed(most), summed(values[:, 2])])
        return cls(values[wholes], sums, summed(parts), summed(np.isnan(values[:, 0])))

    @property
    def alone(self) -> Rows:
        """The rows that have cases, while their parts are absent, blank or empty."""
        has_true_zeros = (self.n_blank == 0) & (self.parts[:, 2] > 0)
        return (self.own[:, 0] > 0) & (self.parts[:, 1] == 0) & ~has_true_zeros

    @property
    def excess(self) -> NDArray[np.float64]:
        """The cases of each row that are in none of its parts, at the least."""
        return np.fmax(self.own[:, 0] - self.parts[:, 1], 0)

    @property
    def unrepeated(self) -> Rows:
        """The rows that are `alone` or, if the parts lack much of the cases in all, that have such cases."""
        excess = np.where(self.n_blank == 0, self.excess, 0)
        lack_much = excess.sum() > _EXCESS * np.nansum(self.own[:, 0])
        return self.alone | (lack_much & (excess > 0))

    def agrees(self, *, exactly: bool) -> bool:
        """Whether the rows are the sums of their parts, in cases and in people, wherever they have parts.

        Unless `exactly`, they may miss by as much as published totals do. One part must be met exactly.
        """
        compared = (self.n_parts > 0) & ~self.alone
        if not compared.any():
            return False
        own, parts = self.own[compared], self.parts[compared]
        is_rough = not exactly and self.n_parts.max() > 1

        cases = np.nansum(own[:, 0])
        excess = self.excess[compared & (self.n_blank == 0)].sum()
        shortfall = np.fmax(parts[:, 0] - own[:, 1], 0).sum()
        if excess > is_rough * _EXCESS * cases or shortfall > is_rough * _SHORTFALL * cases:
            return False

        known = ~np.isnan(own[:, 2] + parts[:, 2])
        people, summed_people = own[known, 2].sum(), parts[known, 2].sum()
        if exactly and not (cases > 0 or people > 0):
            return False
        return bool(abs(people - summed_people) <= (_EXCESS if is_rough else _PEOPLE_ROUNDING) * people)


def without_named(table: Table, columns: Sequence[str], figures: Figures, notes: list[str]) -> Table:
    """Leave out the rows whose label in one of the `columns` says that they are totals, if they add up.

    A label that is nothing but a word for a total may add up roughly. One such as "Total abstainer" must do
    so exactly. What does not add up stays, for the later steps to judge.
    """
    named = [column for column in columns if rows_where(table, column, is_total).any()]
    if not named:
        return table
    values = figures.of(table)
    keep = ~_grand_totals(table, values)
    if not keep.all():
        notes.append(f"Left out as totals over several columns: {int(np.sum(~keep)):,} of the rows.")
        table, values = table.keep(keep), values[keep]
    for column in named:
        keep = ~_totals_in(table, column, values, notes)
        table, values = table.keep(keep), values[keep]
    return table


def _grand_totals(table: Table, values: NDArray[np.float64]) -> Rows:
    """The rows that are totals in several keys at once, whose subtotals the table may not have."""
    is_named = np.column_stack([rows_where(table, key, is_only_total) for key in table.keys])
    is_named[:, 0] |= rows_where(table, table.keys[0], lambda area: not area) & is_named.any(axis=1)
    found, finest = np.zeros(len(table), bool), ~is_named.any(axis=1)
    for pattern in np.unique(is_named[is_named.sum(axis=1) > 1], axis=0):
        wholes = (is_named == pattern).all(axis=1)
        summed_over = [key for key, is_summed in zip(table.keys, pattern, strict=True) if is_summed]
        comparison = Comparison.of(values, wholes, finest, cells_of(table, summed_over))
        if comparison.agrees(exactly=False):
            found[wholes] = ~comparison.alone
    return found


def _totals_in(table: Table, column: str, values: NDArray[np.float64], notes: list[str]) -> Rows:
    """The rows of the labels in one column that are called totals and add up."""
    codes, texts = factorise(table[column])
    is_named = np.array([is_total(text) for text in texts], bool)
    is_bare = np.array([is_only_total(text) for text in texts], bool)
    cell, found = cells_of(table, [column]), np.zeros(len(table), bool)
    if is_named.all():
        return found
    for k in np.flatnonzero(is_named):
        wholes, label = codes == k, texts[k]
        # The other labels that have the word in them are either subtotals or true parts.
        readings = [~is_named[codes], ~is_bare[codes] & ~wholes]
        comparisons = [Comparison.of(values, wholes, parts, cell) for parts in readings]
        comparison = next((x for x in comparisons if x.agrees(exactly=not is_bare[k])), None)
        is_empty = is_bare[k] and np.isnan(values[wholes, 0]).all()
        if comparison is None and not is_empty:
            continue
        note = f"Left out as totals: rows whose {column!r} is {label!r}."
        if comparison is not None:
            table.keep(wholes).refuse(
                comparison.alone,
                f"its {column!r} is a total, but no other row has its cases. Give its parts rows, or choose "
                f"with --where '{column}={label}' or --where '{column}!={label}'.",
            )
            note += _excess_note(comparison.excess.sum())
        notes.append(note)
        found |= wholes
    return found


def total_areas(
    table: Table,
    area: str,
    unmatched: Rows,
    figures: Figures,
    notes: list[str],
    *,
    may_be_areas: bool = False,
) -> Rows:
    """Those of the `unmatched` rows that are called totals and cannot be an area's own.

    "Total" is no place. "Kerala Total" might be, so it must add up to all the other rows of its cell, or to
    those just before or after it. So must every label if the rows `may_be_areas`, the map being unread.
    """
    is_named = unmatched & rows_where(table, area, is_total)
    if not is_named.any():
        return is_named
    codes, texts = factorise(table[area])
    values, cell = figures.of(table), cells_of(table, [area])
    totals_so_far = pd.Series(is_named).groupby(cell).cumsum().to_numpy()
    runs = [
        pd.factorize(cell * (len(table) + 1) + run)[0] for run in (totals_so_far - is_named, totals_so_far)
    ]
    found = is_named & rows_where(table, area, is_only_total) & (not may_be_areas)
    for k in np.unique(codes[is_named & ~found]):
        wholes = codes == k
        comparisons = (Comparison.of(values, wholes, ~is_named, parts) for parts in (cell, *runs))
        if any(x.agrees(exactly=False) and not x.alone.any() for x in comparisons):
            found |= wholes
    if found.any():
        excess = np.zeros(cell.max() + 1)
        np.maximum.at(excess, cell[found], Comparison.of(values, found, ~found, cell).excess)
        names = listed(texts[k] for k in np.unique(codes[found]))
        why = "being the sums of other areas" if may_be_areas else "which match no area of the map"
        notes.append(f"Left out as totals, {why}: {names}.{_excess_note(excess.sum())}")
    return found


def _excess_note(excess: float) -> str:
    return f" Of their cases, {excess:,.0f} are in no other row." if excess else ""

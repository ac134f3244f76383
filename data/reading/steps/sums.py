"""One row for each group of rows: what adding up and merging areas share.

For the rows i of a group, each with a count between least[i] and most[i], w[i] people and a covariate x[i],

    count      between sum(least) and sum(most)
    covariate  sum(w * x) / sum(w)

`group` numbers the groups from 0. A blank in any row makes its group's figure blank.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import listed
from ...labels import factorise, to_text
from ...tables.headers import PARTS, each
from ...tables.numerals import Numbers, is_missing
from ...tables.sentinels import check_sentinels
from ...tables.table import Table
from ..arguments.context import Reading
from .rows import Codes, Mask, combined, first_rows, present

type Values = NDArray[np.float64]


def read_bounds(reading: Reading, table: Table, column: str) -> Values:
    """The least and the greatest that each count can be, as (rows, 2).

    `<5` is 0 to 4 here even where zeros are printed. Otherwise a sum would depend on a zero in some other
    cell, which may have to be hidden or withheld.
    """
    numbers = Numbers(table, [column], reading.decimal, reading.notes)
    bounds = numbers.counts(column)
    check_sentinels(table, column, numbers.some_values(column, "count"), reading.notes)
    if numbers.is_below(column).any():
        reading.notes.append(
            f"In sums and differences of {column!r}, a count such as <5 is read as 0 to 4. If it cannot be "
            "0, say so with --suppressed '<5=1-4'."
        )
    return bounds


def as_cells(least: Values, most: Values) -> NDArray[Any]:
    """Counts as a table has them: a number, a blank, or a range such as 41-44."""
    is_range = least < most
    if not is_range.any():
        return least
    cells = least.astype(object)
    cells[is_range] = [f"{a:.0f}-{b:.0f}" for a, b in zip(least[is_range], most[is_range], strict=True)]
    return cells


def summed_counts(reading: Reading, table: Table, group: Codes, incomplete: Mask) -> dict[str, NDArray[Any]]:
    """Each group's counts, by column, and their `PARTS`. Those of the `incomplete` groups are blank."""
    found = {}
    for column in reading.roles.cases:
        bounds = read_bounds(reading, table, column)
        least, most = (np.where(incomplete, np.nan, np.bincount(group, side)) for side in bounds.T)
        found[column] = as_cells(least, most)
        found[each(PARTS, column)] = _parts(table, column, bounds, group)
        if (least < most).any():
            reading.notes.append(
                f"A suppressed part makes the sum of {column!r} a range in {int((least < most).sum()):,} "
                "cells."
            )
        is_partly_blank = np.isnan(least) & ~incomplete & (np.bincount(group, ~np.isnan(bounds[:, 0])) > 0)
        if is_partly_blank.any():
            row = int(np.argmax(is_partly_blank[group] & np.isnan(bounds[:, 0])))
            reading.notes.append(
                f"A blank part makes the sum of {column!r} unobserved in {int(is_partly_blank.sum()):,} "
                f"cells, from {table.place(row)} on."
            )
    return found


def _parts(table: Table, column: str, bounds: Values, group: Codes) -> NDArray[np.object_]:
    """For each group, the bounds of all the counts of the files that are in its sum."""
    name = each(PARTS, column)
    earlier = table[name].tolist() if name in table else [None] * len(table)
    parts: list[list[tuple[float, ...]]] = [[] for _ in range(group.max() + 1)]
    for k, own, summed in zip(group.tolist(), bounds.tolist(), earlier, strict=True):
        parts[k] += summed if isinstance(summed, tuple) else [tuple(own)]
    return np.fromiter(map(tuple, parts), object, len(parts))


def read_exposure(reading: Reading, table: Table, column: str) -> Values:
    """A column of people or of expected counts, checked while each number still has its own row."""
    kind = "population" if column in reading.roles.population else "real"
    values = Numbers(table, [column], reading.decimal, reading.notes).values(column, kind)
    table.refuse(values < 0, "is {}, but it cannot be negative.", column)
    check_sentinels(table, column, values, reading.notes)
    return values


def differing_columns(reading: Reading, table: Table, group: Codes) -> list[str]:
    """The covariates and other columns in which the rows of some group differ."""
    roles = reading.roles
    names = [
        name for name in present(table, roles.descriptive) if name not in [*roles.cases, *roles.exposures]
    ]
    return [name for name in names if differs(factorise(table[name])[0], group).any()]


def differs(codes: Codes, group: Codes) -> Mask:
    """For each row, whether its group has more than one code."""
    return (np.bincount(group, codes != codes[first_rows(group)][group]) > 0)[group]


def averaged(
    reading: Reading, table: Table, columns: Sequence[str], group: Codes, weights: Values
) -> dict[str, Any]:
    """For each row, its group's mean by people, or else the category that has the most people.

    A row with no people does not count, unless no row of its group has any.
    """
    weights = np.where(np.bincount(group, weights)[group] > 0, weights, 1.0)
    found, means, categories = {}, [], []
    for name in columns:
        codes, texts = factorise(table[name])
        is_blank = np.array([is_missing(text) and text.casefold() != "none" for text in texts])[codes]
        numbers = Numbers(table, [name], reading.decimal, reading.notes)
        is_coded = name in reading.roles.categorical or isinstance(table[name].dtype, pd.CategoricalDtype)
        if numbers.count(name) and not is_coded:
            values = numbers.values(name)
            check_sentinels(table, name, values, reading.notes)
            mean = np.bincount(group, np.where(weights > 0, weights * values, 0)) / np.bincount(
                group, weights
            )
            own = table[name].to_numpy(dtype=object)
            found[name] = pd.array(np.where(differs(codes, group), mean[group], own), dtype=object)
            means.append(name)
        else:
            pair = combined(group, codes)
            people = np.where(is_blank & (weights > 0), np.inf, np.bincount(pair, weights)[pair])
            # Equal numbers of people are settled by the alphabet, so that the rows' order changes nothing.
            order = np.lexsort((np.argsort(np.argsort(texts))[codes], -people, group))
            found[name] = table[name].array.take(order[first_rows(group[order])][group])
            categories.append(name)
    if means:
        reading.notes.append(
            f"Where rows of {table.name} were joined, {listed(means, 30)} took their mean, weighted by "
            "people."
        )
    if categories:
        reading.notes.append(
            f"Where rows of {table.name} were joined, {listed(categories, 30)} took the category with the "
            "most people."
        )
    return found


def one_row_each(table: Table, group: Codes, columns: Mapping[str, Any]) -> Table:
    """Each group's first row, with new values in some columns. Its place names the group's rows."""
    sizes, order = np.bincount(group), np.argsort(group, kind="stable")
    starts = np.cumsum(sizes) - sizes
    labels = [to_text(label) for label in table.frame.index[order].tolist()]
    places = []
    for start, size in zip(starts.tolist(), sizes.tolist(), strict=True):
        if size > 2:
            places.append(f"{labels[start]} and {size - 1:,} more")
        else:
            places.append(" and ".join(dict.fromkeys(labels[start : start + size])))
    joined = table.keep(order[starts]).with_columns(columns)
    return replace(joined, frame=joined.frame.set_axis(pd.Index(places, dtype=object)))


def equal_to_the_rest(values: Values, group: Codes) -> Mask:
    """The rows whose figure is above 0 and is the sum of the others' in its group, of which there are two."""
    return (values > 0) & (2 * values == np.bincount(group, values)[group]) & (np.bincount(group)[group] > 2)

"""Tables with a row for each case."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...labels import group
from ...tables.headers import STEP
from ...tables.numerals import Numbers
from ...tables.table import Table
from ..arguments.context import Reading


def tallied(reading: Reading, table: Table, periods: tuple[str, ...]) -> Table:
    """One row for each cell that has cases, with their number."""
    roles = reading.roles
    cell = table[STEP].to_numpy()
    for key in [reading.area, *roles.outcome, *roles.strata]:
        codes, names = group(table[key])
        blank = np.array([not name for name in names])[codes]
        table.refuse(blank, f"is empty. Fill it, or leave such cases out with --where '{key}!='.", key)
        cell = pd.factorize(cell * len(names) + codes)[0]
    numbers = Numbers(table, roles.cases, reading.decimal, reading.notes)
    sums = {}
    for column in roles.cases:
        least, most = numbers.counts(column).T
        table.refuse(
            least < most, "is {}, but the rows of a line list are added up, so must be exact.", column
        )
        sums[column] = np.bincount(cell, least)
        refuse_totals(table, column, cell, least)
    span = ", from " + " to ".join(dict.fromkeys((periods[0], periods[-1]))) if roles.time else ""
    reading.notes.append(
        f"The {len(table):,} rows of {table.name} were counted into cells{span}. "
        "A cell that has people and no row has no cases."
    )
    return table.keep(np.unique(cell, return_index=True)[1]).with_columns(sums)


def refuse_totals(table: Table, column: str, cell: NDArray[np.intp], counts: NDArray[np.float64]) -> None:
    """Each unnamed column that has a total makes a cell's rows add up to twice as much as the largest."""
    sums, rows, largest = np.bincount(cell, counts), np.bincount(cell), np.zeros(cell.max() + 1)
    np.fmax.at(largest, cell, counts)
    for times in 2, 4, 8:
        fits = (sums == times * largest) & (sums > 0)
        if fits.sum() >= 0.9 * np.sum(sums > 0) and len(set(largest[fits & (rows > times)])) > 2:
            table.refuse(
                fits[cell] & (counts == largest[cell]),
                "is {}, the total of other rows of its cell, and the rows of a cell are added up. "
                "Name the column that tells them apart in strata, or choose rows with where.",
                column,
            )

"""Adding up the rows of each cell, as for sub-offences. A cell without a row stays without one."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ...labels import factorise, is_total
from ...tables.numerals import Numbers
from ...tables.table import Table
from ..arguments.context import Reading
from ..cleaning.tallies import LACKS_A_PART, record
from ..joining.line_lists import refuse_totals
from .rows import Codes, Rows, combined, first_rows, present
from .sums import (
    Values,
    averaged,
    differing_columns,
    differs,
    equal_to_the_rest,
    one_row_each,
    read_exposure,
    summed_counts,
)


def add_up(reading: Reading, table: Table, other_columns: Callable[[], pd.DataFrame]) -> Table:
    """The table with one row for each cell. `other_columns` reads the rest of its files, by place."""
    if reading.line_list:
        raise InputError(
            "Choose line_list or add_up. Both add rows up, but only in a line list has a cell with no row "
            "no cases."
        )
    rows = Rows.of(reading, table)
    sizes = np.bincount(rows.cell, minlength=1)
    rows = rows.keep(pd.Index(rows.cell).duplicated(keep=False))
    if not len(rows.table):
        reading.notes.append(f"No cell of {table.name} has more than one row, so nothing was added up.")
        return table
    parts, cell = rows.table, rows.cell
    first = first_rows(cell)
    others = other_columns().reindex(parts.frame.index)
    others = others.filter([name for name in others if differs(factorise(others[name])[0], cell).any()])
    _check_counted_once(reading, parts, cell, others)
    apart = f" They differ in {listed(others)}." if len(others.columns) else ""
    reading.notes.append(
        f"{len(parts):,} rows of {table.name} were added up into {len(first):,} cells.{apart}"
    )
    if sizes.min() < sizes.max():
        reading.notes.append(
            f"The cells of {table.name} have from {sizes.min():,} to {sizes.max():,} rows. A part without a "
            "row adds nothing, so if it went unreported the sum is too low: give it a row with a blank count."
        )

    columns = summed_counts(reading, parts, cell, np.zeros(len(first), bool))
    weights = None
    for name in present(parts, reading.roles.exposures):
        people = read_exposure(reading, parts, name)
        if _are_separate_people(reading, parts, name, people, cell):
            columns[name] = np.bincount(cell, people)
            weights = np.nan_to_num(people) if weights is None else weights
        else:
            columns[name] = pd.Series(people).groupby(cell).first().to_numpy()
    described = differing_columns(reading, parts, cell)
    if described and weights is None:
        parts.refuse(
            differs(factorise(parts[described[0]])[0], cell),
            "differs between the rows of this cell, which have no people of their own to average it by.",
            described[0],
        )
    if weights is not None:
        columns |= {name: x[first] for name, x in averaged(reading, parts, described, cell, weights).items()}
    summed = rows.put_back(table, one_row_each(parts, cell, columns), rows.position[first])
    return record(reading, LACKS_A_PART, summed)


def _check_counted_once(reading: Reading, parts: Table, cell: Codes, others: pd.DataFrame) -> None:
    """Refuse totals among the rows, which their labels or their figures show, and note repeated rows."""
    roles = reading.roles
    figures = roles.cases or present(parts, roles.exposures)
    numbers = Numbers(parts, figures, reading.decimal, [])
    for column in figures:
        least, most = np.nan_to_num(numbers.some_counts(column)).T
        is_largest = most >= pd.Series(least).groupby(cell).transform("max").to_numpy()
        for name in others.columns.difference(reading.where.chosen):
            codes, texts = factorise(others[name])
            for k in [k for k, text in enumerate(texts) if is_total(text)]:
                if is_largest[codes == k].mean() >= 0.9 and most[codes == k].any():
                    parts.refuse(
                        codes == k,
                        f"its {name!r} is {texts[k]!r}, so adding it to the other rows of its cell would "
                        f"count them twice. Leave it out with --where '{name}!={texts[k]}'. If it is no "
                        "total, name all the values in where.",
                    )
        refuse_totals(parts, column, cell, least)
        has_total = np.bincount(cell, equal_to_the_rest(least, cell)) > 0
        if has_total.any() and has_total[np.bincount(cell, least) > 0].all():
            reading.notes.append(
                f"In every cell of {parts.name}, one row's {column!r} is the sum of the others'. If it is "
                "their total, each case is counted twice: choose the rows with where."
            )
    labels = [factorise(frame[name])[0] for frame in (others, parts.frame) for name in frame]
    copies = pd.Index(combined(cell, *labels)).duplicated()
    if copies.any():
        reading.notes.append(
            f"{int(copies.sum()):,} of the rows that were added up repeat an earlier row in every column, "
            f"from {parts.place(int(copies.argmax()))} on. If they are copies, their cases are counted twice."
        )


def _are_separate_people(reading: Reading, parts: Table, name: str, people: Values, cell: Codes) -> bool:
    """Whether each row has people of its own, as ages do, or repeats those of its cell, as offences do."""
    given = people > 0
    value = combined(cell[given], pd.factorize(people[given])[0])
    n_values = np.bincount(cell[given][first_rows(value)], minlength=cell.max() + 1)
    if n_values.max() <= 1:
        reading.notes.append(f"The rows of a cell have the same {name!r}, so it was taken once.")
        return False
    is_repeated = np.bincount(value)[value] > 1
    if is_repeated.mean() > 0.5:
        parts.keep(given).refuse(
            n_values[cell[given]] > 1,
            "differs between some rows of this cell and is repeated in others, so it can be neither summed "
            "nor taken once. Correct it, name the column that divides the people in strata, or give a "
            "population_table.",
            name,
        )
    reading.notes.append(f"The rows of a cell differ in {name!r}, so it was summed too.")
    return True

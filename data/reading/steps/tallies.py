"""The cases in a table, for the account of what each step does to them."""

import numpy as np

from ...account import Account, Cases
from ...labels import group
from ...tables.numerals import Numbers
from ...tables.table import Table
from ..arguments.context import Reading


def tally(reading: Reading, table: Table) -> dict[str, Cases]:
    """The cases of each outcome."""
    roles = reading.roles
    numbers = Numbers(table, roles.cases, reading.decimal, [])
    found = {}
    for column in roles.cases:
        bounds = np.nan_to_num(numbers.some_counts(column))
        codes, names = (
            group(table[roles.outcome[0]]) if roles.outcome else (np.zeros(len(table), int), [column])
        )
        found |= {name: Cases(*bounds[codes == k].sum(axis=0).tolist()) for k, name in enumerate(names)}
    return found


def record(reading: Reading, reason: str, before: Table, after: Table) -> None:
    """Put the change in the cases between two tables down to a reason."""
    account = reading.account or Account(tally(reading, before))
    reading.account = account.after(reason, tally(reading, after))

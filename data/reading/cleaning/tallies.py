"""Counting a table's cases after each step, for the account of the read."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError
from ...account import UNEXPLAINED, Account, Cases, Tally
from ...labels import group, loose
from ...panel import Panel
from ...tables.numerals import Numbers
from ...tables.table import Table
from ..arguments.context import Reading

NOT_CHOSEN = "not chosen by where"
TOTALS = "in rows that total other rows"
TEXT = "in rows of text"
NO_AREA = "in rows with no area"
UNMATCHED = "in areas that the map lacks"
BY_CROSSWALK = "left out by the crosswalk"
LACKS_A_PART = "in sums that lack a part"
RUNNING = "repeated in running totals, or not known to be new"
BESIDE_A_BLANK = "in cells where another count is blank"


def open_account(reading: Reading, table: Table) -> None:
    """Start the account with all the cases of a table."""
    reading.account = Account(tally(reading, table))


def record(reading: Reading, reason: str, table: Table) -> Table:
    """Put the cases that a step took from a `table` down to a reason, and return the table."""
    if reading.roles.cases:
        reading.account = reading.account.after(reason, tally(reading, table))
    return table


def record_rows(reading: Reading, reason: str, before: Table, after: Table) -> Table:
    """The same for a step that only leaves rows out, and mostly leaves none."""
    return record(reading, reason, after) if len(after) < len(before) else after


def spelt_like(reading: Reading, account: Account, outcomes: Iterable[str]) -> Account:
    """The account with the labels of a column of outcomes spelt as some `outcomes` are."""
    spelt = {loose(name): name for name in outcomes} if reading.roles.outcome else {}
    return account.renamed({name: spelt.get(loose(name), name) for name in account.in_files})


def tally(reading: Reading, table: Table) -> dict[str, Cases]:
    """The cases of each outcome in a table. What is no count, such as text or a rate, adds nothing."""
    roles = reading.roles
    if not roles.outcome:
        return {name: Cases(*_counts(reading, table, name).sum(axis=0).tolist()) for name in roles.cases}
    counts = _counts(reading, table, roles.cases[0])
    codes, names = group(table[roles.outcome[0]])
    least, most = (np.bincount(codes, side, len(names)).tolist() for side in counts.T)
    # The commonest spelling of an outcome may change as rows go.
    first_spelling = {loose(name): name for name in reading.account.in_files}
    return {
        first_spelling.get(loose(name), name): Cases(low, high)
        for name, low, high in zip(names, least, most, strict=True)
        if high > 0
    }


def _counts(reading: Reading, table: Table, column: str) -> NDArray[np.float64]:
    """Each row's least and greatest count, as (rows, 2), with 0 where it has none."""
    numbers = Numbers(table, [column], reading.decimal, [])
    if numbers.is_ambiguous(column):  # The other columns show the decimal mark, as they will for the panel.
        roles = reading.roles
        continuous = [name for name in roles.explanatory if name not in roles.categorical]
        numeric = [name for name in [*roles.cases, *roles.exposures, *continuous] if name in table]
        numbers = Numbers(table, numeric, reading.decimal, [])
    try:
        counts = numbers.some_counts(column)
    except InputError:  # The rows at fault will be refused, unless they are left out first.
        counts = numbers.whole_counts(column)
    is_count = np.isfinite(counts).all(axis=1) & (counts[:, 0] >= 0) & (counts[:, 0] == counts[:, 0].round())
    return np.where(is_count[:, None], counts, 0)


def with_account(reading: Reading, panel: Panel, cell: NDArray[np.intp], numbers: Numbers) -> Panel:
    """The panel with the account, closed against the panel's own counts.

    `numbers` are those of the rows that made the panel, and `cell` has the flat position in it of each of
    their counts, as (rows, count columns).
    """
    account = spelt_like(reading, reading.account, panel.outcomes)

    counts = np.nan_to_num(np.stack([numbers.some_counts(name) for name in reading.roles.cases], axis=1))
    is_unobserved = np.isnan(panel.bounds[0]).ravel()[cell]
    outcome = cell % len(panel.outcomes)
    lost: Tally = {
        name: Cases(*counts[is_unobserved & (outcome == j)].sum(axis=0).tolist())
        for j, name in enumerate(panel.outcomes)
    }
    account = account.without(BESIDE_A_BLANK, lost).then(Account(panel.tally))

    for reason in BESIDE_A_BLANK, UNEXPLAINED:
        if reason in account.left_out:
            reading.notes.append(f"Left out {reason}: {account.share(reason)}.")
    return replace(panel, account=account)

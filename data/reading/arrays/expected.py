"""Expected counts by indirect standardisation.

For row i in stratum s, and an outcome j,

    expected[i, j] = population[i, j] * rate[s, j]

The rates are (strata, outcomes). They are a standard population's, or the table's own cases over its
people. Populations are (rows, count columns), and counts add a last axis for their lower and upper bounds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ...labels import loose, to_text
from ...tables.headers import Wanted
from ...tables.numerals import Numbers
from ...tables.sources import Source, read_table
from .layout import Layout, label_strata
from .suppressed_counts import likely_counts

type Rates = Source | Mapping[Any, float]


def internal_rates(
    layout: Layout, counts: NDArray[np.float64], population: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Cases per person for each (stratum, outcome), over the cells whose every stratum has a count.

    A suppressed count enters as its likely value. Leaving it out would raise the rate, since it is the
    small counts that are suppressed.
    """
    likely = likely_counts(layout, counts, population)
    used = ~np.isnan(likely)
    shape = len(layout.strata), len(layout.outcomes)
    group = layout.stratum[:, None] * shape[1] + layout.cell % shape[1]
    # Summing in the order of the cells keeps the result free of the rows' order, to the last bit.
    order = np.argsort(layout.cell[used], kind="stable")
    cases, people = (
        np.bincount(group[used][order], values[used][order], shape[0] * shape[1]).reshape(shape)
        for values in (likely, population)
    )
    return np.divide(cases, people, out=np.full(shape, np.nan), where=people > 0)


def supplied_rates(
    rates: Rates, layout: Layout, strata: Sequence[str], outcome: str | None, notes: list[str]
) -> NDArray[np.float64]:
    """Cases per person for each (stratum, outcome), from a standard population.

    The table has the strata's columns. With one outcome it adds `rate`; with several it is laid out
    like the counts, with `rate` and the outcome column, or with a column for each outcome.
    """
    several = len(layout.outcomes) > 1
    if isinstance(rates, Mapping):
        rows = [(*(key if isinstance(key, tuple) else (key,)), rate) for key, rate in rates.items()]
        if several or any(len(row) != len(strata) + 1 for row in rows):
            raise InputError(
                "rates as a dict maps each stratum to the rate of a single outcome; use a table."
            )
        rates = pd.DataFrame(rows, columns=pd.Index([*strata, "rate"]))
    keys = [*strata, outcome] if several and outcome else list(strata)
    columns = list(layout.outcomes) if several and not outcome else ["rate"]
    table = read_table(rates, Wanted([*keys, *columns]), notes, name="The table of rates")
    table = replace(table, keys=tuple(keys))
    table.refuse_ragged()
    numbers = Numbers(table, columns, None, notes)
    codes, levels = label_strata(table, keys)
    table.refuse(pd.Index(codes).duplicated(), "a second rate for this stratum.")
    known = {}
    for column in columns:
        values = numbers.values(column)
        problem = "is {}, but a rate is cases per person, from 0 to 1. Divide a rate per 100,000 by 100,000."
        table.refuse(~((values >= 0) & (values <= 1)), problem, column)
        suffix = () if several and outcome else (column if several else layout.outcomes[0],)
        known |= {_key((*levels[k], *suffix)): value for k, value in zip(codes, values, strict=True)}
    wanted = [(*stratum, name) for stratum in layout.strata for name in layout.outcomes]
    missing = [", ".join(key) for key in wanted if _key(key) not in known]
    if missing:
        raise InputError(f"{table.name} has no rate for {listed(missing)}.")
    return np.array([known[_key(key)] for key in wanted]).reshape(len(layout.strata), -1)


def apply_rates(
    layout: Layout, rates: NDArray[np.float64], population: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The expected count of each row and count column."""
    rate = rates[layout.stratum[:, None], layout.cell % len(layout.outcomes)]
    return np.where(population == 0, 0.0, population * rate)


def _key(labels: Sequence[Any]) -> tuple[str, ...]:
    return tuple(loose(to_text(label)) for label in labels)

"""The counts and expected counts of a panel, from a table whose rows have been placed.

Here `counts` is (rows, count columns, 2): the least and the greatest that each count can be, which are
equal unless it is suppressed. Populations and expected counts by row are (rows, count columns).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ....spatial.graph import Graph
from ...cells import carry_forward
from ...panel import Cells, Panel
from ...tables.numerals import Kind, Numbers
from .expected import apply_rates, internal_rates
from .layout import Layout
from .suppressed_counts import note_unbounded, settle_bounds

_FEW_STRATA = 2_000_000
"""More cells x strata than this are kept on the panel only if the table has rows for a quarter of them."""


def read_counts(
    graph: Graph,
    layout: Layout,
    numbers: Numbers,
    *,
    cases: Sequence[str],
    population: Sequence[str],
    expected: Sequence[str],
    rates: NDArray[np.float64] | None,
    forecast: int,
    notes: list[str],
    withheld: NDArray[np.bool_] | None = None,
    set_aside: NDArray[np.bool_] | None = None,
) -> Panel:
    """A panel without covariates. Strata are summed unless kept, and expected counts may come from rates.

    `rates` are standard ones, as (strata, outcomes). The counts of the `withheld` cells are read as blank,
    and so are those that are `set_aside`, also in any recount.
    """
    roles = {"cases": cases, "population": population, "expected": expected}
    recount = partial(
        read_counts, graph, layout, numbers, **roles, rates=rates, forecast=forecast, set_aside=set_aside
    )
    counts = np.stack([numbers.counts(column) for column in cases], axis=1)
    for blank in withheld, set_aside:
        if blank is not None:  # Everything below must read the counts from this array alone.
            counts[blank.ravel()[layout.cell]] = np.nan
    for name, top in zip(layout.outcomes, np.fmax.reduce(layout.total(counts[..., 1]), (0, 1)), strict=True):
        if not top > 0:
            state = "zero" if top == 0 else "missing"
            raise InputError(f"All counts of {name!r} are {state}, so there is no risk to estimate.")

    people = _exposure(numbers, population, "population", counts) if population else None
    if people is None or expected:
        expected_by_row = _exposure(numbers, expected, "real", counts)
    else:
        expected_by_row = people if rates is None else apply_rates(layout, rates, people)
    below = np.column_stack([numbers.is_below(column) for column in cases])
    at_risk = expected_by_row != 0
    if people is not None:
        at_risk &= people != 0
    settle_bounds(layout, counts, below, at_risk, notes)
    note_unbounded(layout, counts, notes)
    has_own_rates = expected_by_row is people
    if has_own_rates:
        expected_by_row = apply_rates(
            layout, internal_rates(layout, counts, expected_by_row), expected_by_row
        )
    least, most = layout.total(counts[..., 0]), layout.total(counts[..., 1])
    expected_by_cell = _with_forecast(layout.total(expected_by_row), forecast)
    impossible = (expected_by_cell == 0) & (least > 0)
    layout.table.refuse(
        impossible.ravel()[layout.cell].any(axis=1), "there are cases, but the rates give none."
    )
    if people is not None:
        _note_more_cases_than_people(layout, counts, people, notes)

    hidden = least < most
    n_strata = layout.n_summed
    is_kept = n_strata > 1 and hidden.size * n_strata <= max(4 * layout.cell.size, _FEW_STRATA)
    strata = None
    if is_kept or (n_strata > 1 and hidden.any()):
        strata = _by_stratum(layout, counts, expected_by_row, people)
    panel = Panel(
        graph,
        layout.periods,
        layout.outcomes,
        cases=np.where(hidden, np.nan, least),
        expected=expected_by_cell,
        population=None if people is None else _with_forecast(layout.total(people), forecast),
        recount=recount,
        calendar=layout.calendar,
        strata=strata,
        own_rates=None if has_own_rates and n_strata > 1 and strata is None else has_own_rates,
        kept_strata=layout.kept,
    )
    if hidden.any():
        totals = zip(
            layout.outcomes, np.nansum(expected_by_cell, axis=(0, 1)), hidden.any(axis=(0, 1)), strict=True
        )
        panel = replace(
            panel,
            censored=np.where(hidden[..., None], np.stack([least, most], axis=-1), np.nan),
            censored_strata=None if strata is None else np.where(hidden[..., None, None], strata, np.nan),
            estimated_totals={name: float(total) for name, total, some in totals if some and has_own_rates},
        )
    if not has_own_rates:
        _note_scale(panel, notes)
    elif layout.kept:
        _note_strata_without_cases(panel, notes)
    _note_gaps(panel, layout, forecast, set_aside, notes)
    return panel


def without_counts(
    graph: Graph,
    layout: Layout,
    numbers: Numbers,
    population: Sequence[str],
    expected: Sequence[str],
    forecast: int,
    notes: list[str],
) -> Panel:
    """The panel of a table that has no counts, with the people and the expected counts that it gives."""
    blank = np.full((len(layout.table), 1, 2), np.nan)

    def totals(columns: Sequence[str], kind: Kind) -> Cells:
        return _with_forecast(layout.total(_exposure(numbers, columns, kind, blank)), forecast)

    notes.append("No column of cases was named, so every count is unobserved.")
    return Panel(
        graph,
        layout.periods,
        layout.outcomes,
        cases=np.full(layout.shape, np.nan),
        expected=totals(expected, "real") if expected else np.full(layout.shape, np.nan),
        population=totals(population, "population") if population else None,
        calendar=layout.calendar,
        own_rates=False,
        kept_strata=layout.kept,
    )


def _exposure(
    numbers: Numbers, columns: Sequence[str], kind: Kind, counts: NDArray[Any]
) -> NDArray[np.float64]:
    """Populations or expected counts as (rows, count columns), from one column or one for each."""
    read = {column: numbers.values(column, kind) for column in dict.fromkeys(columns)}
    columns = list(columns) * (counts.shape[1] // len(columns))
    for column, least in zip(columns, counts[..., 0].T, strict=True):
        values, refuse = read[column], numbers.table.refuse
        refuse(values < 0, "is {}, but it cannot be negative.", column)
        refuse(np.isnan(values) & ~np.isnan(least), "is missing, in a row that has a count.", column)
        refuse((values == 0) & (least > 0), "is 0, in a row that has cases.", column)
    return np.column_stack([read[column] for column in columns])


def _by_stratum(layout: Layout, counts: Cells, expected: Cells, people: Cells | None) -> Cells:
    """`Panel.strata`. A stratum without a row has nobody in it, and a cell without any row is NaN."""
    found = np.full((int(np.prod(layout.shape)), len(layout.strata), 4), np.nan)
    found[layout.cell] = 0
    columns = counts[..., 0], counts[..., 1], expected, np.zeros_like(expected) if people is None else people
    found[layout.cell, layout.stratum_rank[:, None]] = np.stack(columns, axis=-1)
    return found.reshape(*layout.shape, -1, 4)


def _with_forecast(grid: Cells, forecast: int) -> Cells:
    if forecast:
        grid[:, -forecast:] = carry_forward(grid)[:, -forecast:]
    return grid


def _note_more_cases_than_people(layout: Layout, counts: Cells, people: Cells, notes: list[str]) -> None:
    known = ~np.isnan(counts[..., 0] + people)
    if known.sum() > 1 and np.array_equal(counts[..., 0][known], people[known]):
        notes.append(
            "The people equal the cases in every row, so every risk is 1. If the people are other rows of "
            "the same file, choose them with --population-where, or in Python open the file twice with "
            "open_table."
        )
    over = (counts[..., 0] > people).any(axis=1)
    if over.any():
        notes.append(
            f"There are more cases than people in {int(over.sum()):,} of the rows, from "
            f"{layout.table.place(int(over.argmax()))} on. Are the columns and their units right?"
        )


def _note_scale(panel: Panel, notes: list[str]) -> None:
    """Note given expected counts whose total is ten times too large or too small."""
    counted = panel.counted
    least, most, expected = (
        np.where(counted, x, 0).sum(axis=(0, 1)) for x in (*panel.bounds, panel.expected)
    )
    for name, seen, due in zip(panel.outcomes, expected.clip(least, most), expected, strict=True):
        if seen and not 0.1 < seen / due < 10:
            notes.append(
                f"{name!r} has {seen:,.0f} cases where {due:,.6g} are expected. Are the units right?"
            )


def _note_strata_without_cases(panel: Panel, notes: list[str]) -> None:
    """Name the kept strata that have people, and whose rate in the table is 0 or unknown."""
    assert panel.population is not None
    by_stratum = len(panel.areas), panel.n_strata, *panel.shape[1:]
    has_people, has_rate = (
        (x > 0).reshape(by_stratum).any(axis=(0, 2)) for x in (panel.population, panel.expected)
    )
    names = [f"{panel.stratum_names[s]}, {panel.outcomes[j]}" for s, j in np.argwhere(has_people & ~has_rate)]
    if names:
        notes.append(
            f"No case is counted in {listed(names)}, so the table gives no rate above 0 there, and the fit "
            "cannot either. Give standard rates, or join such a stratum to another."
        )


def _note_gaps(
    panel: Panel, layout: Layout, forecast: int, set_aside: NDArray[np.bool_] | None, notes: list[str]
) -> None:
    """Name what has no count, since an absent row is easily meant as a zero."""
    rows = np.nan_to_num(layout.total(np.ones(1)))
    areas, periods = rows.reshape(len(panel.areas), -1).any(axis=1), rows.any(axis=(0, 2))
    if not areas.all():
        names = listed(panel.areas[k] for k in np.flatnonzero(~areas))
        notes.append(f"No rows for the areas {names}. They stay in the map and are estimated, as unobserved.")
    empty = np.flatnonzero(~periods[: len(periods) - forecast])
    if empty.size:
        names = listed(panel.periods[k] for k in empty)
        notes.append(f"No rows for the periods {names}. They are estimated, as unobserved.")
    past = np.arange(len(periods)) < len(periods) - panel.n_future
    rest = areas[panel.positions("area")] & (periods & past)[:, None]
    if set_aside is not None:
        rest = rest & ~set_aside
    for marked, text in (
        (rows == 0, "Cells with no row are unobserved, not zero"),
        (
            (rows > 0) & np.isnan(panel.cases) & ~panel.suppressed,
            "Cells with a blank count are unobserved, not zero",
        ),
        (
            (rows > 0) & (rows < layout.n_summed),
            "Cells that lack a row for some stratum have nobody in it",
        ),
    ):
        cells = np.argwhere(marked & rest)
        if len(cells):
            i, t, j = cells[0]
            first = ", ".join((panel.series_name(i), panel.periods[t], panel.outcomes[j]))
            notes.append(f"{text}: {len(cells):,} in all, the first being ({first}).")
    is_blank = (rows > 0) & ~panel.counted & rest
    if is_blank.sum() > 0.2 * rest.size * len(panel.outcomes) and not (panel.bounds[0] == 0).any():
        notes.append("Many counts are blank and none is 0. If a blank means no cases, set --suppressed '=0'.")
    if panel.n_future > forecast and (set_aside is None or not set_aside[:, -panel.n_future :].any()):
        names = listed(panel.periods[-panel.n_future : len(periods) - forecast])
        notes.append(f"The last periods have no counts and are forecast: {names}.")
    if forecast:
        notes.append(
            f"The forecast for {listed(panel.periods[-forecast:])} carries each area's last population, "
            "expected count and covariates forward."
        )

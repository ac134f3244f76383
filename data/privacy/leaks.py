"""What would give hidden counts away and cannot be hidden with them, because the user made it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..panel import Cells, Panel
from .copies import changes, copied_counts


def excess(panel: Panel) -> NDArray[np.float64]:
    """For each outcome, how far the exact counts' total is from that of their expected counts."""
    return np.abs(np.where(panel.observed, panel.cases - panel.expected, 0).sum(axis=(0, 1)))


def leaks(panel: Panel, hidden: Panel) -> Iterator[str]:
    """The reasons why `hidden` must not be published. `panel` is the exact one, with its counts marked."""
    adds_up = (excess(panel) < 0.5) & ~panel.suppressed.any(axis=(0, 1))
    is_made_from_counts = not hidden.own_rates and (panel.own_rates or adds_up.any())
    if is_made_from_counts and hidden.suppressed.any():
        yield (
            "The expected counts seem to have been made from these counts, so the sum of the hidden counts "
            "can be worked back from them. Give the population and any strata in their place, or expected "
            "counts from rates that are not this table's."
        )

    tables = [panel, *_other_outcomes(panel)]
    for name, values in _not_hidden(panel).items():
        if name in panel.count_covariates or any(_follows_counts(values, table) for table in tables):
            yield (
                f"{name!r} follows the counts, so hidden counts can be worked back from it. Leave it out. "
                "To use a column of cases, name it in a term and not among the covariates, as in "
                "linear(lag(cases, 1))."
            )
        elif any(_follows_counts(changes(values), table) for table in tables):
            yield (
                f"{name!r} changes with the counts, as their running total does, so hidden counts can be "
                "worked back from it. Leave it out."
            )

    if len(panel.outcomes) == 1 or not hidden.suppressed.any():
        return
    is_complete = panel.observed.all(axis=2)
    cases = panel.cases[is_complete]
    total = cases.sum(axis=1)
    sums = [name for j, name in enumerate(panel.outcomes) if np.array_equal(2 * cases[:, j], total)]
    for name, values in _in_table_units(panel).items():
        if np.allclose(values[..., 0][is_complete], total, rtol=0, atol=1e-6):
            sums.append(name)
    for name in dict.fromkeys(sums if total.any() else []):
        yield (
            f"{name!r} is the sum of the other counts, so hidden counts can be worked back by subtraction. "
            "Leave it out."
        )
    people = np.zeros(cases.shape) if panel.population is None else panel.population[is_complete]
    if total.any() and (people == total[:, None]).all(axis=0).any():
        yield (
            "The population is the sum of the outcomes, so hidden counts can be worked back by subtraction. "
            "Give the people at risk as the population."
        )


def possible_counts(panel: Panel, below: int) -> list[str]:
    """The columns and covariates that are none of the table's counts, but look like counts of something.

    They are whole numbers from 0 up, some under the threshold, that vary between areas and in time.
    """
    found = []
    not_hidden = _not_hidden(panel)
    for name, values in _in_table_units(panel).items():
        distinct = np.unique(values[~np.isnan(values)].round(6))
        if name not in not_hidden or len(distinct) < 3 or (distinct % 1).any():
            continue
        varies = [
            values.shape[axis] == 1 or (np.fmin.reduce(values, axis) < np.fmax.reduce(values, axis)).any()
            for axis in (0, 1)
        ]
        if all(varies) and 0 <= distinct[0] < below:
            found.append(name)
    return found


def _in_table_units(panel: Panel) -> dict[str, Cells]:
    """Every column and covariate over the panel's own cells, before any standardising."""
    found = {name: column.as_numbers()[:, column.history :] for name, column in panel.columns.items()}
    for name, values in (panel.covariates | panel.reporting_covariates).items():
        mean, sd = panel.scales.get(name, (0, 1))
        found[name] = np.where(panel.counted, values * sd + mean, np.nan)
    return found


def _not_hidden(panel: Panel) -> dict[str, Cells]:
    """The columns and covariates that are published as they were given."""
    columns = {
        name: column.as_numbers()[:, column.history :]
        for name, column in panel.columns.items()
        if column.counts is None
    }
    return columns | panel.covariates | panel.reporting_covariates


def _other_outcomes(panel: Panel) -> list[Panel]:
    """Each outcome of the table that the panel has left out, if the table is still at hand."""
    if panel.recount is None or not _not_hidden(panel):
        return []
    whole = panel.recount(notes=[])
    if (whole.areas, whole.periods) != (panel.areas, panel.periods):
        return []
    return [whole.select(name) for name in whole.outcomes if name not in panel.outcomes]


def _follows_counts(values: Cells, panel: Panel) -> bool:
    """Whether the values are a monotone function of the panel's counts or rates, at any lag."""
    return copied_counts(values, panel, len(panel.periods) - 1) is not None

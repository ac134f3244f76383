"""A panel in which every small count is a range, so that nothing worked out from it depends on one.

Blanking a count beside a fit hides nothing, because the estimates give it back. So the table is changed
before the fit, and whatever the reader had worked out from the counts is worked out again or dropped.

Here a table is an array over (area, period, outcome, stratum, figure), as `Panel.strata` is. A panel without
strata has one stratum.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import InputError, listed
from .. import limits
from ..cells import carry_forward
from ..columns import Column
from ..panel import Cells, Panel
from ..periods.calendar import Calendar
from ..reading.arrays.expected import apply_rates, internal_rates
from ..reading.arrays.layout import Layout
from ..tables.table import Table
from .copies import copied_counts

LOWER, UPPER, EXPECTED, PEOPLE = range(4)


class PrivacyWarning(UserWarning):
    """Counts that are meant to be hidden can be worked back from what is being written."""


class CannotHide(InputError):
    """Something was worked out from the exact counts, and cannot be worked out again without them."""


def hide_counts(panel: Panel, below: int) -> Panel:
    """Turn each count under a threshold into a range. A fit to the result can be published whole.

    Parameters
    ----------
    panel
        From `read_panel`, or that of a stored fit.
    below
        The least count that is shown. The others, zeros included, become the range 0 to ``below - 1``. In a
        table with strata this holds for the count of each stratum.

    Returns
    -------
    Panel
        The same for any two tables that differ only in their hidden counts. Expected counts from the table's
        own rates are made again, and the reader's notes and account are left out.

    Raises
    ------
    InputError
        If the expected counts came from the rates of strata that the panel no longer has.

    Warns
    -----
    PrivacyWarning
        If given expected counts, a covariate or an outcome seem to have been made from the counts.
    """
    check_threshold(below)
    below = int(below)
    if (hidden_below(panel) or 0) >= below:
        return panel
    table = _table(panel)
    has_own_rates = _seems_own_rates(panel) if panel.own_rates is None else panel.own_rates
    is_as_read = has_own_rates and _follows_rates(panel, table)

    # An expected count from the table's own rates may be 0 only because of the hidden counts.
    at_risk = table[..., PEOPLE if has_own_rates else EXPECTED] > 0
    table = _with_ranges(table, at_risk, below)
    if has_own_rates and not is_as_read:  # The user has put other expected counts in the reader's place.
        table[..., EXPECTED] = _at_own_rates(table)
    hidden = _panel_of(replace(panel, own_rates=is_as_read, hidden_below=below, account=None), table)

    copies = _count_columns(panel, hidden, below)
    hidden = replace(hidden, columns=hidden.columns | copies)
    hidden = replace(hidden, notes=tuple(_notes(hidden, list(copies))))
    for text in _remaining_risks(panel, hidden, list(copies)):
        warnings.warn(text, PrivacyWarning, stacklevel=2)
    return hidden


def check_threshold(below: float) -> None:
    """Refuse a threshold that hides nothing, or that makes a range too wide to sum over."""
    if not (2 <= below <= limits.SUPPRESSED_RANGE and float(below).is_integer()):
        raise InputError(
            "The threshold for hiding counts must be a whole number from 2 to "
            f"{limits.SUPPRESSED_RANGE:,}, not {below}."
        )


def hidden_below(panel: Panel) -> int | None:
    """The threshold of a panel from `hide_counts`, unless small counts have been put in it since."""
    if panel.hidden_below is None or (panel.observed & (panel.cases < panel.hidden_below)).any():
        return None
    return panel.hidden_below


def _table(panel: Panel) -> Cells:
    """The panel's strata if they still add up to its counts, and otherwise its cells."""
    bounds = np.stack(panel.bounds, axis=-1)
    has_count = ~np.isnan(bounds[..., LOWER])
    if panel.strata is not None and panel.strata.shape[:3] == panel.shape:
        table = panel.strata.copy()
        table[~has_count, :, :EXPECTED] = np.nan
        if np.array_equal(table[..., :EXPECTED].sum(axis=3), bounds, equal_nan=True):
            return table
    people = np.zeros(panel.shape) if panel.population is None else panel.population
    return np.stack([*panel.bounds, panel.expected, people], axis=-1)[..., None, :]


def _excess(panel: Panel) -> NDArray[np.float64]:
    """For each outcome, how far the exact counts' total is from that of their expected counts."""
    return np.abs(np.where(panel.observed, panel.cases - panel.expected, 0).sum(axis=(0, 1)))


def _seems_own_rates(panel: Panel) -> bool:
    """Whether a panel that does not say so, as in an earlier release's fit, may have the reader's rates.

    They make the expected counts add up to the counts. That cannot be checked if some counts are ranges, or
    may have been left out for lacking a lag.
    """
    if panel.population is None:
        return False
    n_past = len(panel.periods) - panel.n_future
    has_gaps = (~panel.counted & (panel.expected > 0))[:, :n_past].any()
    return bool(panel.suppressed.any() or (has_gaps and panel.columns) or (_excess(panel) < 1e-4).any())


def _follows_rates(panel: Panel, table: Cells) -> bool:
    """Whether each outcome's expected counts are still the reader's, up to a factor that a fit may apply."""
    has_strata = table.shape[3] > 1
    base = table[..., EXPECTED if has_strata else PEOPLE].sum(axis=3)
    ratio = panel.expected / np.where(base > 0, base, np.nan)
    least, greatest = np.fmin.reduce(ratio, axis=(0, 1)), np.fmax.reduce(ratio, axis=(0, 1))
    follows = not (greatest - least > 1e-9 * greatest).any()
    if not (follows or has_strata) and (panel.own_rates is None or panel.strata is not None):
        raise CannotHide(
            "The expected counts seem to come from the exact counts of strata, which this panel does not "
            "hold. Read the table again."
        )
    return follows


def _with_ranges(table: Cells, at_risk: NDArray[np.bool_], below: int) -> Cells:
    """Each count that may be under the threshold becomes a range from 0. With nobody at risk it is 0.

    If the source gives every count up to 9 as 1-9, a range 0 to 4 beside those would mark the zeros. So
    where no count is shown within the source's ranges, all hidden counts of that outcome get the widest.
    """
    lower, upper = table[..., LOWER], table[..., UPPER]
    is_small = lower < below
    each_outcome = {"axis": (0, 1, 3), "keepdims": True}
    widest = np.where(is_small & at_risk, upper, 0).max(**each_outcome).clip(min=below - 1)
    shows_some = ((lower >= below) & (lower <= widest)).any(**each_outcome)
    top = np.where(shows_some, np.maximum(upper, below - 1), widest)

    hidden = table.copy()
    hidden[..., LOWER] = np.where(is_small, 0, lower)
    hidden[..., UPPER] = np.where(is_small, top * at_risk, upper)
    return hidden


def _at_own_rates(table: Cells) -> Cells:
    """The expected count of each stratum of each cell, as the reader would find it from this table."""
    n_areas, n_periods, n_outcomes, n_strata, _ = table.shape
    rows = table.reshape(-1, 1, table.shape[-1])
    cell, stratum = np.divmod(np.arange(len(rows)), n_strata)
    layout = Layout(
        table=cast(Table, None),  # The rates need only the rows' places.
        calendar=Calendar(),
        outcomes=tuple(map(str, range(n_outcomes))),
        strata=[(f"{k:09}",) for k in range(n_strata)],
        shape=(n_areas, n_periods, n_outcomes),
        cell=cell[:, None],
        stratum=stratum,
    )
    people = rows[..., PEOPLE]
    rates = internal_rates(layout, rows[..., :EXPECTED], people)
    return apply_rates(layout, rates, people).reshape(table.shape[:-1])


def _panel_of(panel: Panel, table: Cells) -> Panel:
    """The panel with the counts of a table, and with expected counts from them if it has its own rates."""
    has_strata = table.shape[3] > 1
    if panel.own_rates:
        table = table.copy()
        table[..., EXPECTED] = _at_own_rates(table)
    lower, upper, expected, people = np.moveaxis(table.sum(axis=3), -1, 0)
    is_forecast = np.isnan(people) if has_strata else np.zeros(panel.shape, bool)
    if panel.own_rates:
        expected = np.where(is_forecast & ~np.isnan(panel.expected), carry_forward(expected), expected)
    else:
        expected = _summed_again(panel.expected, expected)

    is_range = lower < upper
    totals = np.nansum(expected, axis=(0, 1)).tolist()
    is_estimated = is_range.any(axis=(0, 1)) & bool(panel.own_rates)
    hidden = replace(
        panel,
        cases=np.where(is_range, np.nan, lower),
        expected=expected,
        population=None if panel.population is None else _summed_again(panel.population, people),
        censored=np.where(is_range[..., None], np.stack([lower, upper], axis=-1), np.nan),
        censored_strata=np.where(is_range[..., None, None], table, np.nan) if has_strata else None,
        strata=table if has_strata else None,
        estimated_totals={panel.outcomes[j]: totals[j] for j in np.flatnonzero(is_estimated)},
        recount=None,
    )
    if not is_range.any():
        hidden = replace(hidden, censored=None, censored_strata=None)
    return replace(hidden, recount=partial(_recount, hidden, table))


def _summed_again(totals: Cells, in_order: Cells) -> Cells:
    """Sums over strata in the order of their labels, wherever they are the same sums.

    The reader adds in the order of the rows. In a line list the strata without a case come last, which
    would show in the last bit.
    """
    carried = carry_forward(in_order)
    return np.where(np.isclose(totals, carried, rtol=1e-12, atol=0), carried, totals)


def _recount(
    panel: Panel, table: Cells, *, notes: list[str], withheld: NDArray[np.bool_] | None = None
) -> Panel:
    """`Panel.recount` for a hidden panel, so that an out-of-sample test never goes back to the file."""
    table = table.copy()
    if withheld is not None:
        table[withheld, :, :EXPECTED] = np.nan
    return _panel_of(panel, table)


def _count_columns(panel: Panel, hidden: Panel, below: int) -> dict[str, Column]:
    """The columns that are the counts themselves, kept for lags, with each range at its middle."""
    middle, found = np.mean(hidden.bounds, axis=0), {}
    for name, column in panel.columns.items():
        values = column.as_numbers()
        own = values[:, column.history :]
        if name in panel.outcomes:
            outcomes = [panel.outcomes.index(name)]
        elif panel.observed.any() and np.array_equal(own[panel.observed], panel.cases[panel.observed]):
            outcomes = slice(None)  # The one column of counts of a long table.
        else:
            continue
        values = np.where(values < below, (below - 1) / 2, values)
        values[:, column.history :] = np.where(
            hidden.suppressed[..., outcomes], middle[..., outcomes], values[:, column.history :]
        )
        found[name] = Column(values, column.history)
    return found


def _notes(hidden: Panel, count_columns: list[str]) -> Iterator[str]:
    """What takes the place of the reader's notes. It is worked out from the hidden panel alone."""
    below = cast(int, hidden.hidden_below)
    what = "Each count" if hidden.strata is None else "Each stratum's count"
    yield (
        f"{what} below {below} was replaced by the range 0 to {below - 1} before the fit. The reader's notes "
        "on the table are left out, since they can quote counts."
    )
    if hidden.own_rates:
        yield "The expected counts come from the rates of the table with those ranges."
    if count_columns:
        yield f"Where terms use the counts in {listed(count_columns)}, a range stands at its middle."
    is_unbounded = ~(hidden.bounds[0] > 0).any(axis=(0, 1))
    if is_unbounded.any():
        names = listed(hidden.outcomes[j] for j in np.flatnonzero(is_unbounded))
        yield f"Every count of {names} is hidden, so the table gives only an upper limit to the risks."
    if hidden.strata is not None and hidden.own_rates:
        lower, upper = (hidden.strata[..., side] > 0 for side in (LOWER, UPPER))
        n_unbounded = int((upper.any(axis=(0, 1)) & ~lower.any(axis=(0, 1))).sum())
        if n_unbounded:
            yield (
                f"Every count is hidden in {n_unbounded:,} of the strata, so the table gives only an upper "
                "limit to their rates. Expected counts, rates and predicted counts may be too high. Join "
                "rare strata to others, or give standard rates."
            )
    n_past = len(hidden.periods) - hidden.n_future
    n_unobserved = int(np.isnan(hidden.bounds[0][:, :n_past]).sum())
    if n_unobserved:
        yield f"Cells without a count are unobserved, not zero: {n_unobserved:,} in all."
    if hidden.n_future and np.array_equal(hidden.expected[:, -1], hidden.expected[:, -2], equal_nan=True):
        yield "The forecast carries each area's last expected count forward."


def _remaining_risks(panel: Panel, hidden: Panel, count_columns: list[str]) -> Iterator[str]:
    """What the user seems to have made from the exact counts. It is for the user alone, and is not stored."""
    if not hidden.suppressed.any():
        return
    adds_up = (_excess(panel) < 0.5) & ~panel.suppressed.any(axis=(0, 1))
    if not hidden.own_rates and (panel.own_rates or adds_up.any()):
        yield (
            "The expected counts seem to have been made from these counts. If so, the sum of the hidden "
            "counts can be worked back from them. Give the population and any strata in their place."
        )
    others = {name: x for name, x in panel.columns.items() if name not in count_columns}
    explanatory = {name: x.as_numbers()[:, x.history :] for name, x in others.items()}
    for name, values in (explanatory | panel.covariates | panel.reporting_covariates).items():
        if copied_counts(values, hidden, len(panel.periods) - 1) is not None:
            yield (
                f"{name!r} follows the counts, so hidden counts can be worked back from it. Leave it out, or "
                "name the column of counts itself in a term, as in linear(lag(cases, 1))."
            )
    complete = panel.cases[panel.observed.all(axis=2)]
    for j, name in enumerate(panel.outcomes):
        if complete.any() and np.array_equal(2 * complete[:, j], complete.sum(axis=1)):
            yield (
                f"The outcome {name!r} is the sum of the others, so hidden counts can be worked back by "
                "subtraction. Leave it out."
            )

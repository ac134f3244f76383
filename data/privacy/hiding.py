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
from ..cells import carry_forward, counted_values
from ..columns import Column
from ..count_columns import EXPECTED, LOWER, PEOPLE, UPPER, table_of, with_counts_marked
from ..panel import Cells, Panel
from ..periods.calendar import Calendar
from ..reading.arrays.expected import apply_rates, internal_rates
from ..reading.arrays.layout import Layout
from ..tables.table import Table
from .leaks import excess, leaks, possible_counts
from .ranges import add_up_to, with_ranges

_STRATA_UNKNOWN = (
    "The stored fit does not say whether its table had strata. If it had, only the cells' totals were "
    "hidden: those that are shown are exact, and must not be published beside counts by stratum."
)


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
        table with strata this holds for the count of each stratum, and in a sum for each of its parts.

    Returns
    -------
    Panel
        The same for any two tables that differ only in their hidden counts. Expected counts from the table's
        own rates are made again, and the reader's notes and account are left out.

    Raises
    ------
    InputError
        If the expected counts came from the rates of strata that the panel no longer has. Also if
        given expected counts, a covariate, a column or an outcome were evidently made from the counts.

    Warns
    -----
    PrivacyWarning
        If a column or covariate looks like a count, but is none of the table's outcomes.
    """
    check_threshold(below)
    below = int(below)
    if (hidden_below(panel) or 0) >= below:
        return panel
    table = table_of(panel)
    has_own_rates = _seems_own_rates(panel) if panel.own_rates is None else panel.own_rates
    is_as_read = has_own_rates and _follows_rates(panel, table)
    if panel.censored_strata is not None and table.shape[3] == 1 and panel.own_rates is None:
        raise CannotHide("The table had strata, which this panel does not hold. Read the table again.")
    are_strata_unknown = panel.own_rates is None or _STRATA_UNKNOWN in panel.notes
    panel = with_counts_marked(panel)

    # An expected count from the table's own rates may be 0 only because of the hidden counts.
    at_risk = table[..., PEOPLE if has_own_rates else EXPECTED] > 0
    table, parts = with_ranges(_with_counts_aside(panel, table), at_risk, below, panel.parts, panel.outcomes)
    if parts and (table[..., UPPER] - table[..., LOWER] > limits.SUPPRESSED_RANGE).any():
        raise CannotHide(
            f"A sum has so many small parts that its range would be wider than {limits.SUPPRESSED_RANGE:,}. "
            "If the parts are published nowhere, save the sums, from the table's to_frame(), and read those."
        )
    set_aside = None
    if panel.set_aside is not None:
        is_aside = panel.is_set_aside
        set_aside = np.where(is_aside[..., None, None], table[..., :EXPECTED], np.nan)
        table[is_aside, :, :EXPECTED] = np.nan
    if has_own_rates and not is_as_read:  # The user has put other expected counts in the reader's place.
        table[..., EXPECTED] = _at_own_rates(table, panel.n_strata)
    marked = replace(panel, own_rates=is_as_read, hidden_below=below, account=None, set_aside=set_aside)
    hidden = _panel_of(marked, table)

    reasons = list(leaks(panel, hidden))
    if set_aside is not None:  # What the user made from the counts may have been made from these too.
        reasons = list(dict.fromkeys([*reasons, *leaks(_with_all_counts(panel), _with_all_counts(hidden))]))
    if reasons:
        raise CannotHide(" ".join(reasons))
    doubtful = possible_counts(panel, below)
    if doubtful:
        warnings.warn(
            f"The small whole numbers in {listed(doubtful)} are published as they are. If they count people, "
            "name the column among the cases too, and it is hidden with them.",
            PrivacyWarning,
            stacklevel=2,
        )

    columns = {}
    for name, column in panel.columns.items():
        columns[name], of_column = _hidden_column(panel, name, column, below)
        parts = of_column | parts
    hidden = replace(hidden, columns=columns, parts=dict(sorted(parts.items())))
    if has_own_rates and (hidden.strata is not None or hidden.kept_strata):
        hidden = _standardised_again(hidden, panel.counted)
    notes = list(_notes(hidden))
    if are_strata_unknown:
        notes.append(_STRATA_UNKNOWN)
    hidden = replace(hidden, notes=tuple(notes), recount=None)
    # Last, so that it keeps no exact column alive.
    return replace(hidden, recount=partial(_recount, hidden, table))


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


def _seems_own_rates(panel: Panel) -> bool:
    """Whether a panel that does not say so, as in an earlier release's fit, may have the reader's rates.

    They make the expected counts add up to the counts. That cannot be checked if some counts are ranges, or
    may have been left out for lacking a lag.
    """
    if panel.population is None:
        return False
    n_past = len(panel.periods) - panel.n_future
    has_gaps = (~panel.counted & (panel.expected > 0))[:, :n_past].any()
    return bool(panel.suppressed.any() or (has_gaps and panel.columns) or (excess(panel) < 1e-4).any())


def _follows_rates(panel: Panel, table: Cells) -> bool:
    """Whether each outcome's expected counts are still the reader's, up to a factor that a fit may apply."""
    has_strata = table.shape[3] > 1
    base = table[..., EXPECTED if has_strata else PEOPLE].sum(axis=3)
    ratio = panel.expected / np.where(base > 0, base, np.nan)
    ratio = ratio.reshape(-1, panel.n_strata, *ratio.shape[1:])  # Each kept stratum has its own rate.
    least, greatest = np.fmin.reduce(ratio, axis=(0, 2)), np.fmax.reduce(ratio, axis=(0, 2))
    follows = not (greatest - least > 1e-9 * greatest).any()
    if not (follows or has_strata) and (panel.own_rates is None or panel.strata is not None):
        raise CannotHide(
            "The expected counts seem to come from the exact counts of strata, which this panel does not "
            "hold. Read the table again."
        )
    return follows


def _with_counts_aside(panel: Panel, table: Cells) -> Cells:
    """The table with the counts that are set aside too, so that they get the same ranges as the others."""
    if panel.set_aside is None:
        return table
    if panel.set_aside.shape[3] != table.shape[3]:
        raise CannotHide(
            "The counts that are set aside have other strata than the panel. Read the table again."
        )
    whole, is_aside = table.copy(), panel.is_set_aside
    whole[is_aside, :, :EXPECTED] = panel.set_aside[is_aside]
    return whole


def _with_all_counts(panel: Panel) -> Panel:
    """The panel with the counts that are set aside among the others."""
    assert panel.set_aside is not None
    bounds = np.where(
        panel.is_set_aside[..., None], panel.set_aside.sum(axis=3), np.stack(panel.bounds, axis=-1)
    )
    is_range = bounds[..., LOWER] < bounds[..., UPPER]
    cases, censored = (
        np.where(is_range, np.nan, bounds[..., LOWER]),
        np.where(is_range[..., None], bounds, np.nan),
    )
    return replace(panel, cases=cases, censored=censored, set_aside=None, recount=None)


def _at_own_rates(table: Cells, n_kept: int) -> Cells:
    """The expected count of each stratum of each cell, as the reader would find it from this table.

    Its first axis has `n_kept` strata for each area.
    """
    n_series, n_periods, n_outcomes, n_strata, _ = table.shape
    rows = table.reshape(-1, 1, table.shape[-1])
    cell, stratum = np.divmod(np.arange(len(rows)), n_strata)
    if n_kept > 1:
        n_strata, stratum = n_kept, cell // (n_periods * n_outcomes) % n_kept
    layout = Layout(
        table=cast(Table, None),  # The rates need only the rows' places.
        calendar=Calendar(),
        outcomes=tuple(map(str, range(n_outcomes))),
        strata=[(f"{k:09}",) for k in range(n_strata)],
        shape=(n_series, n_periods, n_outcomes),
        cell=cell[:, None],
        stratum=stratum,
        kept={"stratum": Column(np.empty(0), levels=("",) * n_kept)},
    )
    people = rows[..., PEOPLE]
    rates = internal_rates(layout, rows[..., :EXPECTED], people)
    return apply_rates(layout, rates, people).reshape(table.shape[:-1])


def _panel_of(panel: Panel, table: Cells) -> Panel:
    """The panel with the counts of a table, and with expected counts from them if it has its own rates."""
    has_strata = table.shape[3] > 1
    if panel.own_rates:
        table = table.copy()
        table[..., EXPECTED] = _at_own_rates(table, panel.n_strata)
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


def _hidden_column(panel: Panel, name: str, column: Column, below: int) -> tuple[Column, dict[str, Cells]]:
    """A column of counts with each small count as a range, which stands at its middle, and its parts.

    Any other column stays as it is.
    """
    if column.counts is None:
        return column, {}
    at_risk = column.counts[..., -1] > 0
    outcomes = _outcomes_behind(panel, name, column.counts)
    counts, parts = with_ranges(column.counts, at_risk, below, panel.parts, outcomes)
    middle = counts[..., [LOWER, UPPER]].sum(axis=3).mean(axis=-1)

    # The history, and any cell that lacks a count in the panel, may hold small counts of their own.
    values = column.as_numbers()
    values = np.where(values < below, (below - 1) / 2, values)
    is_given = ~np.isnan(column.values[:, column.history :])
    own = values[:, column.history :]
    own = np.where(is_given & ~at_risk.any(axis=3), 0, own)
    values[:, column.history :] = np.where(is_given & ~np.isnan(middle), middle, own)
    return Column(values, column.history, counts=counts), parts


def _outcomes_behind(panel: Panel, name: str, counts: Cells) -> list[str]:
    """The outcomes whose counts a column has, even if left out since. Their parts add up to those counts."""
    if counts.shape[2] > 1:
        return list(panel.outcomes)
    bounds = counts[:, :, 0, :, : UPPER + 1]
    share = {outcome: add_up_to(parts, bounds).mean() for outcome, parts in panel.parts.items()}
    fitting = [outcome for outcome in [name, *panel.outcomes, *share] if share.get(outcome, 0) > 0.9]
    return [name if name in share or not fitting else fitting[0]]


def _standardised_again(hidden: Panel, counted_before: NDArray[np.bool_]) -> Panel:
    """The covariates' means and sds over the cells that have a count in the hidden table.

    The reader left out any cell whose people are all in strata without a case, which the exact counts decide.
    """
    scales, designs = dict(hidden.scales), {}
    for design in ("covariates", "reporting_covariates"):
        designs[design] = {}
        for name, values in getattr(hidden, design).items():
            mean, sd = hidden.scales.get(name, (0, 1))
            old_mean = 0 if name in scales else counted_values(values, counted_before).mean()
            is_filled_in = ~hidden.counted & (values == old_mean)
            given = _rounded(values * sd + mean)
            sample = counted_values(given, hidden.counted)
            given = np.where(is_filled_in, sample.mean(), given)
            if name in scales and np.ptp(sample) > 0:
                mean, sd = float(sample.mean()), float(sample.std(ddof=1))
                scales[name] = mean, sd
            designs[design][name] = (given - mean) / sd
    return replace(hidden, scales=scales, **designs)


def _rounded(values: Cells) -> Cells:
    """Keep 11 digits of the largest value. The last bits would tell which mean and sd were taken off."""
    # The factor keeps a largest value such as 100 away from the step between two numbers of digits.
    digits = np.ceil(np.log10(np.pi * (np.abs(values).max() or 1)))
    return values.round(11 - int(digits)) + 0.0


def _notes(hidden: Panel) -> Iterator[str]:
    """What takes the place of the reader's notes. It is worked out from the hidden panel alone."""
    below = cast(int, hidden.hidden_below)
    what = "Each count" if hidden.strata is None else "Each stratum's count"
    yield (
        f"{what} below {below} was replaced by the range 0 to {below - 1} before the fit. The reader's notes "
        "and its account of the cases are left out, since they can quote counts."
    )
    if hidden.parts:
        yield "Where units or rows were summed, each was hidden on its own, so their sum may be a range too."
    if hidden.own_rates:
        yield "The expected counts come from the rates of the table with those ranges."
    count_columns = [name for name, column in hidden.columns.items() if column.counts is not None]
    if count_columns:
        yield f"Where terms use the counts in {listed(count_columns)}, a range stands at its middle."
    is_unbounded = ~(hidden.bounds[0] > 0).any(axis=(0, 1))
    if is_unbounded.any():
        names = listed(hidden.outcomes[j] for j in np.flatnonzero(is_unbounded))
        yield f"Every count of {names} is hidden, so the table gives only an upper limit to the risks."
    if (hidden.strata is not None or hidden.kept_strata) and hidden.own_rates:
        table = table_of(hidden)
        by_stratum = table.reshape(-1, hidden.n_strata, *table.shape[1:])
        lower, upper = ((by_stratum[..., side] > 0).any(axis=(0, 2)) for side in (LOWER, UPPER))
        n_unbounded = int((upper & ~lower).sum())
        if n_unbounded:
            yield (
                f"Every count is hidden in {n_unbounded:,} of the strata, so the table gives only an upper "
                "limit to their rates. Expected counts, rates and predicted counts may be too high. Join "
                "rare strata to others, or give standard rates."
            )
    n_past = len(hidden.periods) - hidden.n_future
    n_unobserved = int((np.isnan(hidden.bounds[0]) & ~hidden.is_set_aside)[:, :n_past].sum())
    if hidden.set_aside is not None:
        yield f"The counts of {hidden.is_set_aside.sum():,} cells are set aside, and hidden alike."
    if n_unobserved:
        yield f"Cells without a count are unobserved, not zero: {n_unobserved:,} in all."
    if hidden.n_future and np.array_equal(hidden.expected[:, -1], hidden.expected[:, -2], equal_nan=True):
        yield "The forecast carries each area's last expected count forward."

"""The panel that a refit is given. What came from counts is worked out again without the hidden ones."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....data import Panel
from ....data.cells import carry_forward, counted_values
from ....data.count_columns import repeated_outcomes
from ....data.privacy.copies import copied_counts
from .splits import Split

_DESIGNS = ("covariates", "reporting_covariates")


@dataclass(frozen=True, eq=False)
class Hider:
    """Makes the panel that each split leaves of the whole `panel`."""

    panel: Panel

    def hide(self, split: Split) -> tuple[Panel, list[str]]:
        """The panel up to the split's last period without its hidden counts, and what else had to go."""
        seen = _first_periods(self._recounted(split), split.hidden.shape[1])
        seen, notes = _without_copies(seen, np.broadcast_to(split.hidden[..., None], seen.shape))
        what = "of some areas" if split.origin is None else f"after {split.label}"
        note = f"This is a refit for an out-of-sample test ({split.title}): the counts {what} are hidden."
        seen = replace(
            seen,
            estimated_totals={},
            recount=None,
            strata=None,
            own_rates=None,
            account=None,
            parts={},
            set_aside=None,
        )
        return replace(_standardised(seen), notes=(note,)), notes

    def keeps_expected(self, split: Split) -> bool:
        """Whether the expected counts stay as they are, although they may have come from these counts."""
        panel = self.panel
        cases, expected = ((x * panel.counted) for x in (np.mean(panel.bounds, axis=0), panel.expected))
        add_up = np.isclose(np.nansum(cases, axis=(0, 1)), np.nansum(expected, axis=(0, 1)), 0.01).any()
        return bool(add_up) and _same(self._recounted(split).expected, panel.expected)

    @cached_property
    def _as_read(self) -> Panel | None:
        """The reader's counts, if the panel's expected counts are still the reader's."""
        panel = self.panel
        whole = panel.recount(notes=[]) if panel.recount else None
        if whole is None or (whole.areas, whole.periods) != (panel.areas, panel.periods):
            return None
        known = set(panel.outcomes) <= set(whole.outcomes)
        return whole if known and _same(whole.select(panel.outcomes).expected, panel.expected) else None

    def _recounted(self, split: Split) -> Panel:
        """With the overall rate, strata's rates and the meaning of ``<5`` from the counts that are seen."""
        hidden = np.ones(self.panel.shape, bool)
        hidden[:, : split.hidden.shape[1]] = split.hidden[..., None]
        seen = _without_counts(self.panel, hidden)
        whole = self._as_read
        if whole is None or whole.recount is None:
            return _at_own_rate(seen)
        withheld = hidden[..., :1] & np.isin(whole.outcomes, seen.outcomes)
        again = whole.recount(notes=[], withheld=withheld).select(seen.outcomes)
        if not _same(_without_counts(whole.select(seen.outcomes), hidden).bounds, seen.bounds):
            return replace(seen, expected=again.expected)  # The user has put other counts in their place.
        counts = {name: getattr(again, name) for name in ("cases", "expected", "censored", "censored_strata")}
        return replace(seen, **counts)


def _same(first: Any, second: Any) -> bool:
    return np.array_equal(first, second, equal_nan=True)


def _without_counts(panel: Panel, hidden: np.ndarray) -> Panel:
    changes = {}
    for name in ("cases", "censored", "censored_strata"):
        values = getattr(panel, name)
        if values is not None:
            changes[name] = values.copy()
            changes[name][hidden] = np.nan
    return replace(panel, **changes)


def _at_own_rate(seen: Panel) -> Panel:
    """Without its table, a panel's rate can be found again only if it is one for the whole population.

    Each stratum that is kept may have its own.
    """
    people = seen.population
    if people is None:
        return seen
    expected, middle = seen.expected.copy(), np.mean(seen.bounds, axis=0)
    counted = seen.counted
    for stratum, j in np.ndindex(seen.n_strata, len(seen.outcomes)):
        own = np.s_[stratum :: seen.n_strata, :, j]
        at_risk, used = people[own] > 0, counted[own] & (people[own] > 0)
        rates = expected[own][at_risk] / people[own][at_risk]
        if used.any() and np.ptp(rates) <= 1e-9 * rates.max():
            expected[own] = people[own] * (middle[own][used].sum() / people[own][used].sum())
    return replace(seen, expected=expected)


def _first_periods(panel: Panel, end: int) -> Panel:
    arrays = {field.name: getattr(panel, field.name) for field in fields(panel)}
    changes: dict[str, Any] = {name: x[:, :end] for name, x in arrays.items() if isinstance(x, np.ndarray)}
    changes |= {design: {name: x[:, :end] for name, x in arrays[design].items()} for design in _DESIGNS}
    columns = {name: replace(x, values=x.values[:, : x.history + end]) for name, x in panel.columns.items()}
    return replace(panel, periods=panel.periods[:end], columns=columns, **changes)


def _without_copies(seen: Panel, hidden: np.ndarray) -> tuple[Panel, list[str]]:
    """Hide the values of columns and covariates that repeat a hidden count, at any lag."""
    columns = dict(seen.columns)
    lags, changes = {}, {}
    # A longer lag reaches only counts that are seen.
    most_lag = hidden.shape[1] - 1 - int(hidden.any(axis=(0, 2)).argmax())

    def cells_to_hide(name: str, values: np.ndarray) -> np.ndarray:
        is_count = name in seen.outcomes or repeated_outcomes(values, seen) is not None
        lag = 0 if is_count else copied_counts(values, seen, most_lag)
        if lag is None:
            return np.zeros(hidden.shape, bool)
        lags[name] = lag
        # Where a lag has no count to go back to, it is often filled in from the area's first.
        return hidden[:, (np.arange(hidden.shape[1]) - lag).clip(0)]

    for name, column in seen.columns.items():
        numbers = column.as_numbers()[:, column.history :]  # Counts with <5 among them are text.
        cells = cells_to_hide(name, numbers)
        if cells.any():
            cells = np.pad(cells, ((0, 0), (column.history, 0), (0, 0)), "edge")
            columns[name] = replace(column, values=np.where(cells, np.nan, column.values))
    for design in _DESIGNS:
        changes[design] = dict(getattr(seen, design))
        for name, values in getattr(seen, design).items():
            # The reader fills a covariate in where there is no count, and that value copies nothing.
            cells = cells_to_hide(name, np.where(seen.counted.any(axis=2)[..., None], values, np.nan))
            if cells.any():
                filled = carry_forward(np.where(cells, np.nan, values))
                changes[design][name] = np.where(np.isnan(filled), values[seen.counted].mean(), filled)
    notes = [
        f"{name!r} follows the counts{f' at lag {lag}' if lag else ''}, so it was hidden "
        "with them. There it takes the area's last value that is seen, else the mean."
        for name, lag in lags.items()
    ]
    return replace(seen, columns=columns, **changes), notes


def _standardised(seen: Panel) -> Panel:
    """Standardised covariates get mean 0 and sd 1 over the counts that are seen."""
    scales, changes = dict(seen.scales), {}
    for design in _DESIGNS:
        changes[design] = dict(getattr(seen, design))
        for name in changes[design].keys() & scales.keys():
            values = changes[design][name]
            origin, unit = seen.scales[name]
            sample = counted_values(values, seen.counted)
            if len(sample) > 1 and np.ptp(sample):
                mean, sd = float(sample.mean()), float(sample.std(ddof=1))
                # The last bits still carry the rounding of the first scale, which NUTS would amplify.
                changes[design][name] = ((values - mean) / sd).round(7)
                scales[name] = origin + unit * mean, unit * sd
    return replace(seen, scales=scales, **changes)

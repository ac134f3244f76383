"""Forecasts as the quantile table that hubverse forecast hubs take."""

import warnings

import numpy as np
import pandas as pd

from ....data import DataWarning, InputError
from ....data.periods.calendar import Calendar
from ....data.periods.weeks import WEEK_NAMES
from ..summaries.agreement import cell_columns
from .reduction import Reduction

LEVELS = {
    f"{level:.3f}".replace("0.", "q").rstrip("0").ljust(3, "0"): level
    for level in (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
}
"""The hubs' 23 quantiles, by their names in our tables."""


def quantiles(counts: np.ndarray) -> dict[str, np.ndarray]:
    """`LEVELS` of each row of drawn counts. They are counts too."""
    found = np.quantile(counts, list(LEVELS.values()), axis=1, method="inverted_cdf")
    return dict(zip(LEVELS, found.astype(np.int64), strict=True))


def future_quantiles(reduction: Reduction, seed: int) -> pd.DataFrame:
    """A fit's forecasts of the periods after its last count, as `hub_table` takes them."""
    panel, count_draws = reduction.predictor.observations.panel, reduction.counts(seed)
    origin = len(panel.periods) - panel.n_future - 1
    ahead = np.indices(panel.shape)[1] - origin
    cells = np.flatnonzero((ahead > 0) & (panel.expected > 0))
    if not len(cells):
        raise InputError("This fit forecasts no period. Read the panel with forecast=N, and fit it again.")
    blocks = reduction.in_blocks(lambda part: pd.DataFrame(quantiles(count_draws(cells[part]))), len(cells))
    table = panel.to_frame().iloc[cells].assign(origin=panel.periods[origin], horizon=ahead.ravel()[cells])
    return table.reset_index(drop=True).join(pd.concat(list(blocks), ignore_index=True))


def hub_table(forecasts: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """A row for each quantile, from a row for each model, origin and cell with the columns `LEVELS`."""
    periods = calendar.periods
    if calendar.last_days:
        ends = {label: day.isoformat() for label, day in zip(periods, calendar.last_days, strict=True)}
    else:
        text = f"Periods such as {periods[0]!r} give no dates, so the hub table has their labels instead."
        warnings.warn(text, DataWarning, stacklevel=3)
        ends = {label: label for label in periods}
    if calendar.assumed:
        text = (
            f"The weeks were assumed to be {WEEK_NAMES[calendar.unit]} ones, so {periods[-1]} ends on "
            f"{ends[periods[-1]]}. Read the table with time_unit 'iso-week' or 'epi-week' to settle that."
        )
        warnings.warn(text, DataWarning, stacklevel=3)
    tasks = {
        "model_id": forecasts["model"],
        "reference_date": forecasts["origin"].map(ends.get),
        "target": forecasts["outcome"],
        "horizon": forecasts["horizon"],
        "location": forecasts["area"],
        "target_end_date": forecasts["time"].map(ends.get),
    }
    tasks |= {name: forecasts[name] for name in cell_columns(forecasts)[1:-2]}
    table = pd.DataFrame({name: np.repeat(x.to_numpy(), len(LEVELS)) for name, x in tasks.items()})
    table["output_type"], table["output_type_id"] = "quantile", np.tile(list(LEVELS.values()), len(forecasts))
    table["value"] = forecasts[list(LEVELS)].to_numpy().ravel()
    return table

"""Forecasts as the quantile table that hubverse forecast hubs take."""

import re
import warnings
from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from ....data import DataWarning, InputError
from .reduction import Reduction

LEVELS = {
    f"{level:.3f}".replace("0.", "q").rstrip("0").ljust(3, "0"): level
    for level in (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)
}
"""The hubs' 23 quantiles, by their names in our tables."""
_MONTHS = {"": 1, "Q": 3, "H": 6}


def quantiles(counts: np.ndarray) -> dict[str, np.ndarray]:
    """`LEVELS` of each row of drawn counts. They are counts too."""
    found = np.quantile(counts, list(LEVELS.values()), axis=1, method="inverted_cdf")
    return dict(zip(LEVELS, found.astype(np.int64), strict=True))


def future_quantiles(reduction: Reduction, seed: int) -> pd.DataFrame:
    """A fit's forecasts of the periods after its last count, as `hub_table` takes them."""
    panel, count_draws = reduction.predictor.observations.panel, reduction.counts(seed)
    origin = len(panel.periods) - panel.n_future - 1
    ahead = np.indices(panel.shape)[1] - origin
    if not len(cells := np.flatnonzero((ahead > 0) & (panel.expected > 0))):
        raise InputError("This fit forecasts no period. Read the panel with forecast=N, and fit it again.")
    blocks = reduction.in_blocks(lambda part: pd.DataFrame(quantiles(count_draws(cells[part]))), len(cells))
    table = panel.to_frame().iloc[cells].assign(origin=panel.periods[origin], horizon=ahead.ravel()[cells])
    return table.reset_index(drop=True).join(pd.concat(list(blocks), ignore_index=True))


def hub_table(forecasts: pd.DataFrame, periods: Sequence[str]) -> pd.DataFrame:
    """A row for each quantile, from a row for each model, origin and cell with the columns `LEVELS`."""
    ends = {label: _last_day(label) for label in periods}
    if None in ends.values() or _are_spans(periods):
        text = f"Periods such as {periods[0]!r} give no dates, so the hub table has their labels instead."
        warnings.warn(text, DataWarning, stacklevel=3)
        ends = {label: label for label in periods}
    tasks = {
        "model_id": forecasts["model"],
        "reference_date": forecasts["origin"].map(ends.get),
        "target": forecasts["outcome"],
        "horizon": forecasts["horizon"],
        "location": forecasts["area"],
        "target_end_date": forecasts["time"].map(ends.get),
    }
    table = pd.DataFrame({name: np.repeat(x.to_numpy(), len(LEVELS)) for name, x in tasks.items()})
    table["output_type"], table["output_type_id"] = "quantile", np.tile(list(LEVELS.values()), len(forecasts))
    table["value"] = forecasts[list(LEVELS)].to_numpy().ravel()
    return table


def _are_spans(periods: Sequence[str]) -> bool:
    """Whether labels such as 2001-02 and 2002-03 are financial years or spans of years, and not months."""
    if not all(re.fullmatch(r"\d{4}-\d\d", label) for label in periods):
        return False
    first, last = np.array([(int(label[:4]), int(label[5:])) for label in periods]).T
    return len(set(first)) == len(set(last)) == len(periods) and bool(((last - first - 1) % 100 < 10).all())


def _last_day(label: str) -> str | None:
    """Of a year, half, quarter, month or ISO week. A date stands for itself."""
    if not (found := re.fullmatch(r"([12]\d{3})(?:-([QHW]?)(\d\d?)(-\d\d)?)?", label)):
        return None
    year, kind, number, day = int(found[1]), found[2] or "", int(found[3] or 12), found[4]
    try:
        if day:
            return date.fromisoformat(label).isoformat()
        if kind == "W":
            return date.fromisocalendar(year, number, 7).isoformat()
        return (pd.Timestamp(year, number * _MONTHS[kind], 1) + pd.offsets.MonthEnd()).date().isoformat()
    except ValueError:
        return None

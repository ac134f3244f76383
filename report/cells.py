"""Tables as arrays over a panel's cells, and the user's choice of areas, periods and outcomes."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..data import InputError, Panel
from ..data.imputation import impute
from ..models.counts.observations import Observations

type Labels = str | int | Iterable[str | int] | None
"""One label of an area, period or outcome, or several. A year may be given as a number."""

INTERVAL = ["q025", "q50", "q975"]


def cube(table: pd.DataFrame, panel: Panel, columns: str | list[str]) -> np.ndarray:
    """Columns of a result's table, with an axis for each of area, time and outcome that the table has.

    A list of columns adds a last axis.
    """
    labels = {"area": panel.areas, "time": panel.periods, "outcome": panel.outcomes}
    axes = {name: pd.Index(values) for name, values in labels.items() if name in table}
    values = table[columns].to_numpy(dtype=float)
    out = np.full((*map(len, axes.values()), *values.shape[1:]), np.nan)
    out[tuple(index.get_indexer(pd.Index(table[name])) for name, index in axes.items())] = values
    return out


def positions(chosen: Labels, labels: Sequence[str], kind: str) -> list[int]:
    """Where the chosen labels are among `labels`. None chooses them all."""
    if chosen is None:
        return list(range(len(labels)))
    if isinstance(chosen, str) or not isinstance(chosen, Iterable):
        chosen = [chosen]
    names = [str(name) for name in chosen]
    if not names:
        raise InputError(f"Choose at least one {kind}.")
    index = {label: position for position, label in enumerate(labels)}
    for name in names:
        if name not in index:
            known = ", ".join(map(repr, labels[:12])) + (", ..." if len(labels) > 12 else "")
            raise InputError(f"There is no {kind} {name!r}. The choices are {known}.")
    return [index[name] for name in names]


def n_past(panel: Panel) -> int:
    """The number of periods that are not forecasts."""
    return len(panel.periods) - panel.n_future


def period_labels(panel: Panel) -> list[str]:
    """The periods' labels, with the future ones marked."""
    past = n_past(panel)
    return [label if t < past else f"{label} (forecast)" for t, label in enumerate(panel.periods)]


def likely_cases(panel: Panel) -> np.ndarray:
    """The counts, with each suppressed one estimated as the reader does. Leaving those out raises ratios.

    A cell of suppressed strata stands at its mean for risk 1, since the sum of their bounds says little.
    """
    seen = Observations(panel, "poisson")
    cases = seen.rough_counts()[seen.positions]
    bounds = np.where(panel.stratified[..., None], cases[..., None], np.stack(panel.bounds, axis=-1))
    for j in np.flatnonzero((panel.suppressed & ~panel.stratified).any(axis=(0, 1))):
        i, t = np.nonzero(seen.informative[seen.positions[..., j]])
        cases[i, t, j] = impute(bounds[i, t, j], panel.expected[i, t, j], 0 * i, [i, t])
    return cases


def counted_total(panel: Panel, values: np.ndarray, over: int | tuple[int, ...]) -> np.ndarray:
    """The sum of `values` along the axes `over`, over the cells with a count or a range."""
    return np.where(panel.counted, values, 0).sum(axis=over)


def caveat(panel: Panel) -> str:
    """What to add to the label of a pooled crude figure."""
    return "; suppressed counts estimated" if panel.suppressed.any() else ""


def crude(panel: Panel, over: int | tuple[int, ...] = (), *, rate: bool = False) -> np.ndarray:
    """Cases over expected cases, or per 100,000 people, pooled along the axes `over`; NaN without a count."""
    base = panel.expected
    if rate:
        if panel.population is None:
            raise InputError("Rates need a population, and this panel has only expected counts.")
        base = panel.population / 100_000
    cases, exposure = counted_total(panel, likely_cases(panel), over), counted_total(panel, base, over)
    exposure = exposure * panel.observed if over == () else exposure
    return np.divide(cases, exposure, out=np.full(cases.shape, np.nan), where=exposure > 0)

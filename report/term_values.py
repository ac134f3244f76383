"""The estimates of a term from ``terms=``, arranged for its figure and its sentences."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data import InputError, Panel
from ..models.terms.language import variables
from ..models.terms.language.parsing import parse
from .cells import INTERVAL
from .groupings import NO_COPIES, Grouping, copies_of, counted_cells, levels_of

if TYPE_CHECKING:
    from ..fits import Result


@dataclass(frozen=True, eq=False)
class TermValues:
    """One term of a fit, with `about` as `Result.about` gives it."""

    result: Result
    name: str
    about: dict[str, Any]
    figure: str
    """The figure that `about` asks for, or the nearest that can be drawn."""
    levels: Grouping
    copies: Grouping
    interval: np.ndarray
    """Factors as (copy, level, quantile), for a change of `step` if they are slopes."""
    step: float
    per: str
    """That change in words, or empty."""

    @property
    def measure(self) -> str:
        return f"{self.result.record.model.ratio.capitalize()} ratio"

    def percentile(self, percent: int) -> float:
        """To three figures of the range, so that the value in the text is the value that was used."""
        low, *_, high = values = self.about["percentiles"]
        return float(np.clip(round(values[percent], 2 - int(np.floor(np.log10(high - low)))), low, high))

    def is_fitted(self, copy: int, at: Any) -> np.ndarray:
        """Which of the values `at` lie in the range over which this copy of a curve has counts."""
        ranges = self.about.get("ranges", [(-np.inf, np.inf)])
        low, high = ranges[copy] if len(ranges) > 1 else ranges[0]
        return (low <= np.asarray(at)) & (np.asarray(at) <= high)

    def curve(self, at: Any) -> np.ndarray:
        """Factors against the median as (copy, lag, value, quantile). The first lag is their sum."""
        with warnings.catch_warnings():
            if self.figure == "curve":  # Its figure and its sentences heed `is_fitted`.
                warnings.filterwarnings("ignore", ".* is read outside its fitted range")
            table = self.result.curve(self.name, at, self.percentile(50))
        return table[INTERVAL].to_numpy().reshape(len(self.copies.labels), -1, len(at), 3) ** self.step


def added_terms(result: Result) -> list[str]:
    """The terms that came from ``terms=``."""
    return [name for name in result._own_terms if result.about(name)]


def term_values(result: Result, name: str) -> TermValues:
    """The estimates of the term `name`, which came from ``terms=``."""
    table, about, panel = result.effects(name), result.about(name), result.panel
    by = list(dict.fromkeys(table["by"])) if "by" in table else [""]
    copies = copies_of(panel, about, by)
    labels = list(table["level"])[: len(table) // len(by)]
    step, per = unit_of(panel, about)
    interval = table[INTERVAL].to_numpy(float).reshape(len(by), -1, 3) ** step
    betas = [f"beta[{name},{group}]" if "by" in table else f"beta[{name}]" for group in by]
    parameters = result._own_parameters()
    if set(betas) <= set(parameters.index):  # exp(beta) overflows in tiny units
        interval = np.exp(step * np.array(parameters.loc[betas, INTERVAL], float))[:, None]
    interval[~(np.isfinite(interval) & (interval > 0))] = np.nan

    figure = about.get("figure")
    levels = levels_of(panel, about, about.get("variable", "level"), labels)
    if len(labels) == 1 and len(by) > 1:  # one number for each group, so the groups are what to compare
        levels, copies, interval = copies, NO_COPIES, interval.swapaxes(0, 1)
        figure = {"area": "map", "time": "line"}.get(levels.variable, "points")
    figure = _drawable(figure, about, levels, panel)
    return TermValues(result, name, about, figure, levels, copies, interval, step, per)


def _drawable(figure: str | None, about: dict[str, Any], levels: Grouping, panel: Panel) -> str:
    """The `figure` if the fit has what it needs, or else the nearest that it has."""
    if figure in ("curve", "surface"):
        if "basis" not in about:
            return "line"
        return "surface" if "lags" in about else "curve"
    if figure == "map":
        has_areas = "areas" in about or set(levels.labels) <= set(panel.areas)
        return "map" if has_areas and panel.geometry is not None else "points"
    return "line" if figure == "line" else "points"


def unit_of(panel: Panel, about: dict[str, Any]) -> tuple[float, str]:
    """The change for which to show a slope, and its words: 1, or a power of ten near an sd far from 1."""
    if "per_unit" not in about:
        return 1.0, ""
    sources = [about["per_unit"]]
    if "is_coefficient" in about and about["variable"] != about["per_unit"]:
        sources.insert(0, about["variable"])
    step = 1.0
    try:
        x = np.prod([variables.numbers(panel, parse(f"linear({s})")[0].subject)[0] for s in sources], axis=0)
    except InputError:  # a user's kind may name a unit that is no column
        x = np.zeros(0)
    x = x[counted_cells(panel) & np.isfinite(x)] if len(x) else x
    if len(np.unique(x)) > 2 and not 0.1 < x.std() < 10:
        step = float(10 ** np.floor(np.log10(x.std())))
    return step, f"per {'unit' if step == 1 else format(step, ',.12g')} of {' × '.join(sources)}"

"""The estimates of a term from ``terms=``, arranged for its figure and its sentences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data import InputError, Panel
from ..models.parts import by_outcome
from ..models.terms.language import variables
from ..models.terms.language.parsing import Node, parse
from .cells import INTERVAL

if TYPE_CHECKING:
    from ..fits import Result

MONTHS = (
    "January", "February", "March", "April", "May", "June",
    "July", "August", "September", "October", "November", "December",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Grouping:
    """A term's levels, or its copies. A term without ``by=`` has one copy, whose label is empty."""

    variable: str
    labels: list[str]
    counted: np.ndarray
    """False where no cell has a count, so that the estimate is a forecast or comes from the prior."""

    @property
    def is_months(self) -> bool:
        return self.variable.casefold() == "month" and set(self.labels) <= set(map(str, range(1, 13)))

    @property
    def names(self) -> list[str]:
        """The labels as a reader would say them."""
        return [MONTHS[int(label) - 1] for label in self.labels] if self.is_months else self.labels

    @property
    def titles(self) -> list[str]:
        return [name + " (no counts)" * (not has) for name, has in zip(self.names, self.counted, strict=True)]


@dataclass(frozen=True, eq=False)
class TermValues:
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

    def curve(self, at: Any) -> np.ndarray:
        """Factors against the median as (copy, lag, value, quantile). The first lag is their sum."""
        table = self.result.curve(self.name, at, self.percentile(50))
        return table[INTERVAL].to_numpy().reshape(len(self.copies.labels), -1, len(at), 3) ** self.step


def added_terms(result: Result) -> list[str]:
    """The terms that came from ``terms=``."""
    return [name for name in result.terms if result.about(name)]


def term_values(result: Result, name: str) -> TermValues:
    table, about, panel = result.effects(name), result.about(name), result.panel
    by = list(dict.fromkeys(table["by"])) if "by" in table else [""]
    copies = _grouping(panel, about.get("by") or "", by)
    labels = list(table["level"])[: len(table) // len(by)]
    step, per = unit_of(panel, about)
    interval = table[INTERVAL].to_numpy(float).reshape(len(by), -1, 3) ** step
    betas = [f"beta[{name},{group}]" if "by" in table else f"beta[{name}]" for group in by]
    if set(betas) <= set((parameters := result.parameters()).index):  # exp(beta) overflows in tiny units
        interval = np.exp(step * np.array(parameters.loc[betas, INTERVAL], float))[:, None]
    interval[~(np.isfinite(interval) & (interval > 0))] = np.nan

    figure, levels = about.get("figure"), _grouping(panel, about.get("variable", "level"), labels)
    if len(labels) == 1 and len(by) > 1:  # one number for each group, so the groups are what to compare
        levels, copies, interval = copies, _grouping(panel, "", [""]), interval.swapaxes(0, 1)
        figure = {"area": "map", "time": "line"}.get(levels.variable, "points")
    if figure in ("curve", "surface"):
        figure = "line" if "basis" not in about else "surface" if "lags" in about else "curve"
    elif figure != "line" and not (figure == "map" and panel.geometry is not None):
        figure = "points"
    if figure == "map" and "areas" not in about and not set(levels.labels) <= set(panel.areas):
        figure = "points"
    return TermValues(result, name, about, figure, levels, copies, interval, step, per)


def unit_of(panel: Panel, about: dict[str, Any]) -> tuple[float, str]:
    """The change for which to show a slope, and its words: 1, or a power of ten near an sd far from 1."""
    if "per_unit" not in about:
        return 1.0, ""
    sources = [about["variable"]] * ("is_coefficient" in about) + [about["per_unit"]]
    sources, step = list(dict.fromkeys(sources)), 1.0
    try:
        x = np.prod([variables.numbers(panel, parse(f"linear({s})")[0].subject)[0] for s in sources], axis=0)
    except InputError:  # a user's kind may name a unit that is no column
        x = np.zeros(0)
    x = x[_counted_cells(panel) & np.isfinite(x)] if len(x) else x
    if len(np.unique(x)) > 2 and not 0.1 < x.std() < 10:
        step = float(10 ** np.floor(np.log10(x.std())))
    return step, f"per {'unit' if step == 1 else format(step, ',.12g')} of {' × '.join(sources)}"


def _counted_cells(panel: Panel) -> np.ndarray:
    return by_outcome(panel.counted).ravel()


def _grouping(panel: Panel, variable: str, labels: list[str]) -> Grouping:
    try:
        found = variables.levels(panel, Node(variable, variable, 0, variable))
    except InputError:
        return Grouping(variable, labels, np.ones(len(labels), bool))
    counted = dict(zip(found.labels, found.among(_counted_cells(panel)), strict=True))
    return Grouping(variable, labels, np.array([counted.get(label, True) for label in labels]))

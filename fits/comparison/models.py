"""Fits of the same observations: ranked by their criteria, or side by side in their estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError
from ...messages.errors import listed
from ...models.parts import CELLS
from ..results.result import Result
from ..results.summaries.agreement import gaps, is_high, matched, width
from .ranking import on_shared_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "mean": "Posterior mean of the risk",
    "sd": "Posterior sd of the risk",
    "width": "Width of its 95% interval",
    "p_exceed": "P(risk > 1)",
}


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row for each fit, the lowest log score first.

    ``elpd_diff`` is the gap to the best ``elpd_loo``, with the standard error of that paired difference.
    Both are optimistic where ``high_pareto_k`` counts many cells. Fits that left out different cells
    for their lags are scored on those that they share, and ``note`` says so. It also warns of a log score
    that is optimistic.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("compare takes a dict of results, such as {'icar': first, 'leroux': second}.")
    (first, reference), *others = results.items()
    for name, result in others:
        if result.observations_key != reference.observations_key:
            raise InputError(
                f"{name!r} and {first!r} were fitted to different observations, so they cannot be ranked."
            )
        if result.skips_suppressed != reference.skips_suppressed:
            older = name if result.skips_suppressed else first
            raise InputError(
                f"{older!r} is from an earlier release, whose criteria left out the suppressed counts, so "
                f"{name!r} and {first!r} cannot be ranked. Refit it."
            )
    rows = {}
    for name, criteria in on_shared_cells({name: x.cell_scores() for name, x in results.items()}).items():
        result, keys = (
            results[name],
            ("dic", "waic", "log_score", "elpd_loo", "elpd_diff", "elpd_diff_se", "p_d", "high_pareto_k"),
        )
        rows[name] = {key: criteria[key] for key in keys} | {
            "converged": result.converged,
            "seconds": result.record.seconds["total"],
            "warning": result.record.warning,
            "note": criteria["note"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("log_score")


@dataclass(frozen=True, eq=False, repr=False)
class Agreement:
    """Two fits of one panel, side by side. The second is measured against the first."""

    first: Result
    second: Result
    names: tuple[str, str]

    @cached_property
    def _risks(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return matched(self.first.risks(), self.second.risks())

    @property
    def risks(self) -> pd.DataFrame:
        """A row for each cell, with each fit's mean, interval width, ``p_exceed`` and label of high risk."""
        sides = [x.assign(width=width(x), high=is_high(x)) for x in self._risks]
        table = sides[0].filter([*CELLS, "cases"])
        for column in "mean", "width", "p_exceed", "high":
            for name, side in zip(self.names, sides, strict=True):
                table[f"{column}_{name}"] = side[column]
        for name, side in zip(self.names, sides, strict=True):
            if "note" in side:
                table[f"note_{name}"] = side["note"]
        return self._flagged(table)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and field that both fits have, and for the risks.

        ``gap`` is in the first's posterior sds: between medians for a parameter, and the root mean square
        between means for a field. The ratios of sds and of interval widths are means over a field.
        """
        return self._flagged(self._gaps())

    def _gaps(self) -> pd.DataFrame:
        first, second = self.first, self.second
        a, b = first.parameters(), second.parameters()
        rows = {name: gaps(a.loc[[name]], b.loc[[name]], "q50") for name in a.index if name in b.index}
        for term in (term for term in first.terms if term in second.terms):
            if len((pair := matched(first.effects(term), second.effects(term)))[0]):
                rows[f"exp({term})"] = gaps(*pair)
        rows["risk"] = gaps(*self._risks)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    @property
    def labels(self) -> pd.DataFrame:
        """The numbers of cells at high risk and not: the first fit's in rows, and the second's in columns."""
        a, b = map(is_high, self._risks)
        rows, columns = (pd.Index(["high risk", "not"], name=name) for name in self.names)
        return pd.DataFrame([[np.sum(x & y) for y in (b, ~b)] for x in (a, ~a)], rows, columns)

    @property
    def agreement(self) -> float:
        """The share of cells that both fits class alike as at high risk or not."""
        return float(np.mean(np.equal(*map(is_high, self._risks))))

    @property
    def warning(self) -> str:
        """What is wrong with either fit, or with setting them side by side."""
        pairs = zip(self.names, (self.first, self.second), strict=True)
        doubts = [f"{name}: {fit.record.warning}" for name, fit in pairs if fit.record.flags]
        a, b = (x["expected"].to_numpy() for x in self._risks)
        if not np.allclose(a, b, rtol=1e-6, equal_nan=True):
            doubts.append("The expected counts differ, so a risk of 1 is not the same in both")
        one, other = self.first.panel, self.second.panel
        if unlike := [
            name
            for name in one.covariates
            if name in other.covariates
            and not np.allclose(one.scales.get(name, (0, 1)), other.scales.get(name, (0, 1)))
        ]:
            doubts.append(
                f"The units of {listed(unlike)} differ, so beta and the intercept are not comparable"
            )
        if self.first.record.model.ratio != self.second.record.model.ratio:
            doubts.append("One fit's parameters and terms are on the scale of odds, and the other's of risks")
        return ". ".join(doubts)

    def _flagged(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(warning=self.warning) if self.warning else table

    def plot(self) -> "Figure":
        """The two fits' mean risks, interval widths and P(risk > 1) against each other."""
        return self._plot(["mean", "width", "p_exceed"], self.names)

    def _plot(self, columns: list[str], labels: tuple[str, str]) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(1 + 3.3 * len(columns), 4.3), layout="constrained")
        a, b = (x.assign(width=width(x)) for x in self._risks)
        differs, names = is_high(a) != is_high(b), [name.replace("$", r"\$") for name in labels]
        kinds = {"Same label": (~differs, "#0072B2"), "High risk in one fit only": (differs, "#D55E00")}
        for axes, column in zip(figure.subplots(1, len(columns)), columns, strict=True):
            title, x, y = _TITLES[column], a[column].to_numpy(), b[column].to_numpy()
            axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
            for label, (cells, colour) in kinds.items():
                label = f"{label} ({cells.sum():,})"
                axes.scatter(x[cells], y[cells], s=8, color=colour, alpha=0.5, linewidths=0, label=label)
            limits = 0, 1.03 * max(x.max(), y.max())
            axes.set(xlabel=names[0], ylabel=names[1], title=title, aspect="equal", xlim=limits, ylim=limits)
        figure.legend(handles=figure.axes[0].collections, loc="outside lower center", ncols=2, frameon=False)
        if self.warning:
            figure.suptitle(self.warning.replace("$", r"\$"), color="#D55E00", fontweight="bold", wrap=True)
        return figure

    def __repr__(self) -> str:
        lines = [
            f"{name}: {fit.record.seconds['total']:.1f} s. {' '.join(fit.problems + fit.misfit)}"
            for name, fit in zip(self.names, (self.first, self.second), strict=True)
        ]
        lines += [f"{self.warning}."] * bool(self.warning)
        lines.append(f"The high-risk classification agrees in {self.agreement:.1%} of cells.")
        return "\n".join([*lines, self._gaps().round(3).to_string()])


def compare_estimates(results: Mapping[str, Result]) -> Agreement:
    """Set two fits of the same counts side by side: their risks, interval widths, labels and parameters."""
    if not isinstance(results, Mapping) or [isinstance(x, Result) for x in results.values()] != [True] * 2:
        raise InputError(
            "compare_estimates takes a dict of two results, as in {'icar': first, 'bym2': second}."
        )
    (a, first), (b, second) = results.items()
    if first.observations_key != second.observations_key:
        raise InputError(
            f"{b!r} and {a!r} were fitted to different observations, so they cannot be compared."
        )
    return Agreement(first, second, (str(a), str(b)))

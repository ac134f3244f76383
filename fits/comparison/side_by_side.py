"""Two fits of the same observations, side by side in their estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data import InputError
from ...messages.errors import listed
from ..results.result import Result
from ..results.summaries.agreement import gaps, is_high, label_changes, matched, width
from .pairing import check_same_observations, flags_of, with_warning

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    "mean": "Posterior mean of the risk",
    "sd": "Posterior sd of the risk",
    "width": "Width of its 95% interval",
    "p_exceed": "P(risk > 1)",
}


@dataclass(frozen=True, eq=False, repr=False)
class Agreement:
    """Two fits of one panel, side by side. The second is measured against the first.

    Attributes
    ----------
    first, second : Result
        The fits.
    names : tuple of str
        What the tables and the figure call them.
    """

    first: Result
    second: Result
    names: tuple[str, str]

    @cached_property
    def _risks(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        return matched(self.first.risks(), self.second.risks())

    @property
    def _has_risks(self) -> bool:
        """A PyMC model with a field alone has none."""
        return "risk" not in (*self.first.record.left_out, *self.second.record.left_out)

    @property
    def risks(self) -> pd.DataFrame:
        """A row for each cell, with each fit's mean, interval width, ``p_exceed`` and label of high risk."""
        sides = [x.assign(width=width(x), high=is_high(x)) for x in self._risks]
        table = sides[0].filter([*self.first.panel.axes, "cases"])
        for column in "mean", "width", "p_exceed", "high":
            for name, side in zip(self.names, sides, strict=True):
                table[f"{column}_{name}"] = side[column]
        for name, side in zip(self.names, sides, strict=True):
            if "note" in side:
                table[f"note_{name}"] = side["note"]
        return with_warning(table, self.warning)

    @property
    def table(self) -> pd.DataFrame:
        """A row for each parameter and field that both fits have, and for the risks.

        ``gap`` is in the first's posterior sds: between medians for a parameter, and the root mean square
        between means for a field. The ratios of sds and of interval widths are means over a field.
        """
        return with_warning(self._gaps(), self.warning)

    def _gaps(self) -> pd.DataFrame:
        first, second = self.first, self.second
        a, b = first.parameters(), second.parameters()
        rows = {name: gaps(a.loc[[name]], b.loc[[name]], "q50") for name in a.index if name in b.index}
        for term in first.terms:
            if term in second.terms:
                in_first, in_second = matched(first.effects(term), second.effects(term))
                is_value = ["measure" in x and "value" in set(x["measure"]) for x in (in_first, in_second)]
                if len(in_first) and is_value[0] == is_value[1]:
                    rows[term if is_value[0] else f"exp({term})"] = gaps(in_first, in_second)
        if self._has_risks:
            rows["risk"] = gaps(*self._risks)
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    @property
    def labels(self) -> pd.DataFrame:
        """The numbers of cells at high risk and not: the first fit's in rows, and the second's in columns."""
        a, b = map(is_high, self._risks)
        rows, columns = (pd.Index(["high risk", "not"], name=name) for name in self.names)
        crossed = [[np.sum(a & b), np.sum(a & ~b)], [np.sum(~a & b), np.sum(~a & ~b)]]
        return pd.DataFrame(crossed, rows, columns)

    @property
    def agreement(self) -> float:
        """The share of cells that both fits class alike as at high risk or not."""
        first, second = self._risks
        return float(label_changes(is_high(first), is_high(second))["agreement"])

    @property
    def warning(self) -> str:
        """What is wrong with either fit, or with setting them side by side."""
        doubts = flags_of(self.names, (self.first, self.second))
        if self._has_risks:
            a, b = (x["expected"].to_numpy() for x in self._risks)
            if not np.allclose(a, b, rtol=1e-6, equal_nan=True):
                doubts.append("The expected counts differ, so a risk of 1 is not the same in both")
        one, other = self.first.panel, self.second.panel
        unlike = [
            name
            for name in one.covariates
            if name in other.covariates
            and not np.allclose(one.scales.get(name, (0, 1)), other.scales.get(name, (0, 1)))
        ]
        if unlike:
            doubts.append(
                f"The units of {listed(unlike)} differ, so beta and the intercept are not comparable"
            )
        if self.first.record.model.ratio != self.second.record.model.ratio:
            doubts.append("One fit's parameters and terms are on the scale of odds, and the other's of risks")
        return ". ".join(doubts)

    def plot(self) -> "Figure":
        """The two fits' mean risks, interval widths and P(risk > 1) against each other.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each of the three, with a point for each cell.
        """
        return self._plot(["mean", "width", "p_exceed"], self.names)

    def _plot(self, columns: list[str], labels: tuple[str, str]) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure(figsize=(1 + 3.3 * len(columns), 4.3), layout="constrained")
        a, b = (x.assign(width=width(x)) for x in self._risks)
        differs = is_high(a) != is_high(b)
        names = [name.replace("$", r"\$") for name in labels]  # Matplotlib reads a $ as mathematics.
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
        if self.warning:
            lines.append(f"{self.warning}.")
        if self._has_risks:
            lines.append(f"The high-risk classification agrees in {self.agreement:.1%} of cells.")
        return "\n".join([*lines, self._gaps().round(3).to_string()])


def compare_estimates(results: Mapping[str, Result]) -> Agreement:
    """Set two fits of the same counts side by side: their risks, interval widths, labels and parameters.

    Parameters
    ----------
    results : dict of str to Result
        Two fits by name. The second is measured against the first.

    Returns
    -------
    Agreement
        Its ``table``, ``risks``, ``labels`` and ``plot`` show where they differ.
    """
    is_pair = isinstance(results, Mapping) and len(results) == 2
    if not is_pair or not all(isinstance(result, Result) for result in results.values()):
        raise InputError(
            "compare_estimates takes a dict of two results, as in {'icar': first, 'bym2': second}."
        )
    check_same_observations(results, "compared")
    (a, first), (b, second) = results.items()
    return Agreement(first, second, (str(a), str(b)))

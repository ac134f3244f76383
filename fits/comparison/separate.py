"""A joint fit of several outcomes, against a fit of each alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from ...data import InputError
from ...models.spec import spec_of
from ..fitting import fit
from ..results.display import notebook_html
from ..results.result import Result
from ..results.summaries.agreement import paired_widths
from .independent import take_apart
from .pairing import flags_of, with_warning
from .ranking import on_shared_cells

_CRITERIA = ("dic", "p_d", "waic", "log_score", "elpd_loo", "elpd_diff", "elpd_diff_se", "high_pareto_k")


@dataclass(frozen=True, eq=False, repr=False)
class JointComparison:
    """A joint fit, and a fit of each outcome alone. `compare_separate` makes it.

    Attributes
    ----------
    joint : Result
        The fit of all outcomes together.
    separate : dict of str to Result
        The fit of each outcome.
    choices : tuple of str
        How the separate models were made, and what differs besides the correlation between outcomes.
    """

    joint: Result
    separate: dict[str, Result]
    choices: tuple[str, ...]

    @cached_property
    def widths(self) -> pd.DataFrame:
        """The width of each risk's 95% interval, ``joint`` and ``separate``.

        Forecasts, and cells with nobody at risk, are left out.
        """
        risks, panel = self.joint.risks(), self.joint.panel
        past = risks.loc[risks["time"].isin(panel.periods[: len(panel.periods) - panel.n_future])]
        table = pd.concat([paired_widths(past, x.risks()) for x in self.separate.values()], ignore_index=True)
        return with_warning(table, self.warning)

    @property
    def table(self) -> pd.DataFrame:
        """The rows ``joint`` and ``separate``, with the criteria of `compare` over the cells of all outcomes.

        So DIC, WAIC and ``elpd_loo`` of the separate fits are sums. ``log_score`` is a mean over the cells,
        and ``summed_log_score`` is their sum. ``width`` is the mean of the `widths`, and ``width_ratio`` the
        median of a cell's width over its width when fitted alone. A row is ``converged`` only if all of its
        fits are.
        """
        return self._rows(list(self.separate))

    @property
    def by_outcome(self) -> pd.DataFrame:
        """The same rows as `table`, over the cells of each outcome."""
        return pd.concat({name: self._rows([name]) for name in self.separate}, names=["outcome"])

    @property
    def warning(self) -> str:
        """What is wrong with any of the fits. It is empty if nothing is."""
        return _doubts(self._all_fits)

    @property
    def _all_fits(self) -> dict[str, Result]:
        sides = self._fits(list(self.separate))
        return sides["joint"] | sides["separate"]

    @cached_property
    def _cell_scores(self) -> dict[str, pd.DataFrame]:
        return {name: result.cell_scores() for name, result in self._all_fits.items()}

    def _fits(self, outcomes: Sequence[str]) -> dict[str, dict[str, Result]]:
        """The fits behind the rows ``joint`` and ``separate``, by their names in messages."""
        return {
            "joint": {"joint": self.joint},
            "separate": {f"{x} alone": self.separate[x] for x in outcomes},
        }

    def _rows(self, outcomes: Sequence[str]) -> pd.DataFrame:
        """Those two rows, over the cells of some outcomes."""
        sides = self._fits(outcomes)
        widths = self.widths.loc[self.widths["outcome"].isin(outcomes)]
        scores = {side: pd.concat([self._cell_scores[name] for name in fits]) for side, fits in sides.items()}
        rows = {}
        for side, criteria in on_shared_cells(scores).items():
            fits = sides[side]
            rows[side] = {key: criteria[key] for key in _CRITERIA} | {
                "summed_log_score": criteria["log_score"] * criteria["n_observed"],
                "width": widths[side].mean(),
                "width_ratio": np.median(widths[side] / widths["separate"]),
                "converged": all(x.converged for x in fits.values()),
                "warning": _doubts(fits),
                "note": " ".join(
                    f"{name}: {note}" for name, x in fits.items() for note in x.notes if "log score" in note
                ),
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")

    def _shown(self) -> tuple[list[str], list[pd.DataFrame]]:
        """The lines of text and the rounded tables that are printed."""
        lines = [
            f"{name}: {x.record.warning}. {' '.join(x.problems + x.misfit)}"
            for name, x in self._all_fits.items()
            if x.record.flags
        ]
        table = self.table
        lines += [*self.choices, *filter(None, table["note"])]
        shown = ["dic", "waic", "log_score", "width", "width_ratio"]
        if self.warning:
            shown.append("warning")
        digits: Any = {"dic": 1, "waic": 1, "log_score": 3, "width": 3, "width_ratio": 3}
        return lines, [pd.DataFrame(x[shown]).round(digits) for x in (table, self.by_outcome)]

    def __repr__(self) -> str:
        lines, tables = self._shown()
        return "\n\n".join(["\n".join(lines), *(x.to_string() for x in tables)])

    def _repr_html_(self) -> str:
        lines, tables = self._shown()
        return notebook_html(map(escape, lines), "".join(table.to_html() for table in tables))


def _doubts(fits: Mapping[str, Result]) -> str:
    return "; ".join(flags_of(fits.keys(), fits.values()))


def compare_separate(model: Any, **options: Any) -> JointComparison:
    """Fit a model of several outcomes, and then each outcome alone with the same structure.

    Each outcome's sd in a term keeps the prior that the joint model implies for it. Whatever else the
    outcomes shared, such as covariate effects, each has to itself when alone. The result prints both.

    Parameters
    ----------
    model
        From `m_model` or `p_spline`, or from their ``describe``.
    **options
        Those of `fit`, such as ``engine`` and ``seed``, for every fit.

    Returns
    -------
    JointComparison
        The fits, with their summed criteria and the widths of their intervals.
    """
    spec = spec_of(model)
    if getattr(model, "is_changed", False):
        raise InputError(
            "This PyMC model has additions of your own, which cannot be divided between its outcomes. "
            "Fit each outcome with its own addition, and use report.plot_interval_widths."
        )
    models, choices = take_apart(spec)
    joint = fit(model, **options)
    separate = {outcome: fit(alone, **options) for outcome, alone in models.items()}
    moved = [
        repr(name)
        for name, x in separate.items()
        if not np.allclose(x.panel.expected, joint.panel.select(name).expected, equal_nan=True)
    ]
    if moved:
        choices.append(
            f"The fits estimate different overall rates of {', '.join(moved)} from the suppressed counts. "
            "All widths here are for the joint fit's expected counts."
        )
    return JointComparison(joint, separate, tuple(choices))

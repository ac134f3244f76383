"""What an out-of-sample test found."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ....data import InputError, Panel, write_csv
from ...results.checks.verdict import MisfitWarning, ReliabilityWarning
from ...results.questions.hub import hub_table
from ...results.summaries.stability import UNSTABLE, is_unstable, with_note
from . import skill
from .baseline import NAME
from .splits import Design

FIGURES = ("cases", "mean", "q025", "q25", "q50", "q75", "q975")
FILES = ("refits.csv", "forecasts.csv", "scores.csv")
"""The first marks the others as ours to replace."""
HUB, PAGE = "hubverse.csv", "validation.html"


@dataclass(frozen=True, eq=False, repr=False)
class Validation:
    """Forecasts of hidden counts by some models and the baseline, and their scores.

    Attributes
    ----------
    panel : Panel
        The counts that the models were tested on.
    design : Design
        The test's ``horizon`` and ``origins``, or its ``area_folds`` and ``blocks``, and its ``seed``.
    cells : pandas.DataFrame
        Every forecast with its scores, its PIT and 23 quantiles, and the baseline's scores there.
    refits : pandas.DataFrame
        A row for each fit, indexed by its folder, with its ``status`` and what is wrong with it.
    notes : tuple of str
        What was decided for the user, and what to keep in mind.
    """

    panel: Panel
    design: Design
    cells: pd.DataFrame
    refits: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def _split_by(self) -> tuple[str, ...]:
        return "origin", "horizon", *self.panel.axes

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each model and hidden count. ``cases`` is blank where the count is suppressed."""
        table = self.cells.filter(["model", *self._split_by, *FIGURES, "warning"]).astype({"cases": "Int64"})
        table = with_note(table, is_unstable(self.cells), UNSTABLE)
        return table if table["warning"].to_numpy().any() else table.drop(columns="warning")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model and horizon. Lower scores and higher skills are better."""
        return self.scores_by("horizon")

    def scores_by(self, *columns: str) -> pd.DataFrame:
        """The scores of each model, over all its forecasts or split by some columns.

        Parameters
        ----------
        *columns : str
            Any of ``horizon``, ``origin``, ``area``, ``time``, ``outcome`` and the strata that are kept.

        Returns
        -------
        pandas.DataFrame
            A row for each model and value of the columns: mean scores, coverage, and skill against the
            baseline with its standard error.
        """
        unknown = [name for name in columns if name not in self._split_by]
        if unknown:
            raise InputError(f"Scores can be split by {', '.join(self._split_by)}; got {unknown[0]!r}.")
        table = skill.summarise(self.cells, ["model", *columns], self.origins)
        table["warning"] = [self.doubts.get(name, "") for name in table["model"]]
        return table if self.doubts else table.drop(columns="warning")

    @property
    def origins(self) -> list[str]:
        """The origins in time order, or the folds."""
        return list(dict.fromkeys(self.cells.loc[self.cells["model"] == NAME, "origin"]))

    @property
    def models(self) -> list[str]:
        """Those with a finished refit, and the baseline last."""
        return list(dict.fromkeys(self.cells["model"]))

    @cached_property
    def doubts(self) -> dict[str, str]:
        """For each model whose scores cannot be taken as they stand, why."""
        found = {}
        for name, fits in self.refits.groupby("model", sort=False):
            counts = {
                "FAILED": (fits["status"] == "failed").sum(),
                "NOT FINISHED": (fits["status"] == "pending").sum(),
                "NOT CONVERGED OR UNRELIABLE": fits["converged"].eq(False).sum(),
                "POOR FIT": fits["misfit"].count(),
            }
            parts = [f"{words} in {n} of {len(fits)} refits" for words, n in counts.items() if n]
            if parts:
                found[str(name)] = "; ".join(parts)
        return found

    @cached_property
    def verdicts(self) -> list[tuple[str, bool, str]]:
        """Each model, whether it clearly beats the baseline, and a sentence. Those that fail are first."""
        return sorted(skill.verdicts(self.scores_by(), self.scores), key=lambda verdict: verdict[1])

    def warn(self, stacklevel: int) -> None:
        """Warn of each model with a refit that failed, cannot be trusted or misses its counts.

        Parameters
        ----------
        stacklevel : int
            As in `warnings.warn`, counted from the caller.
        """
        for name, fits in self.refits.groupby("model", sort=False):
            is_wrong, misses = fits[["problem", "misfit"]].notna().to_numpy().any(axis=0)
            if is_wrong or misses:
                text = f"{name}: {self.doubts[str(name)]}. The table of refits says why."
                warnings.warn(
                    text, ReliabilityWarning if is_wrong else MisfitWarning, stacklevel=stacklevel + 1
                )

    def hubverse(self) -> pd.DataFrame:
        """The forecasts in the format of a forecast hub. A test of area folds has none.

        Returns
        -------
        pandas.DataFrame
            A hubverse table of 23 quantiles. Its dates are the periods' last days.
        """
        check_hub(self.design)
        self.warn(stacklevel=2)  # A hub refuses a column of warnings.
        return hub_table(self.cells, self.panel.calendar)

    def write(self, folder: Path, *, hubverse: bool = False) -> None:
        """Write the tables. An earlier run's page and hub table go, since they would be out of date.

        Parameters
        ----------
        folder : pathlib.Path
            An existing folder, which gets refits.csv, forecasts.csv and scores.csv.
        hubverse : bool
            Also write hubverse.csv.
        """
        for name in HUB, PAGE:
            (folder / name).unlink(missing_ok=True)
        for name, table in zip(FILES, (self.refits, self.forecasts, self.scores), strict=True):
            write_csv(table, folder / name)
        if hubverse:
            write_csv(hub_table(self.cells, self.panel.calendar), folder / HUB)

    def __repr__(self) -> str:
        table = self.scores.drop(columns=["splits", "warning"], errors="ignore")
        table.loc[table["model"] == NAME, table.filter(like="skill").columns] = np.nan
        return "\n".join(
            [
                *(text for _, _, text in self.verdicts),
                *(f"{name}: {doubt}." for name, doubt in self.doubts.items()),
                "",
                table.to_string(index=False, float_format="{:.3f}".format, na_rep=""),
                "",
                *self.notes,
            ]
        )


def check_hub(design: Design) -> None:
    """Refuse a hub's table for a test that has no origins."""
    if design.area_folds is not None:
        raise InputError("A hub's table holds forecasts from origins, so it does not go with area folds.")

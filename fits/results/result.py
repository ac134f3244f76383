"""A finished fit: its verdict, its files, its hidden counts and how it prints.

`Result` has its tables from `tables.Tables`, and its answers about sets of cells from `questions.Questions`.

Some of its members are for the report and the command, and have an underscore only to stay out of the public
interface: `_is_hidden`, `_blanked` and `_risks_to_write` here, `Questions._reduction`, and those of `Tables`
that tell a PyMC model's predictors apart.
"""

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
import xarray as xr

from ...data import InputError, Panel, PrivacyWarning, write_csv
from ...data.files import atomic_path
from ...data.privacy.hiding import check_threshold, hidden_below
from ...messages.digits import significant
from ...numerics.psis import PARETO_LIMIT
from .checks.verdict import ReliabilityWarning
from .composed.stored import USER
from .composed.trace import models_posterior
from .display import notebook_html
from .posterior.trace import trace_groups, with_free_variables
from .record import Record
from .store import fit_file
from .store.hiding import blanked, left_showing, with_ranges, with_study_threshold
from .store.staging import FIT, SUMMARY, Writers, locked, save
from .summaries.stability import is_unstable
from .tables import Tables


@dataclass(frozen=True, eq=False, repr=False)
class Result(Tables):
    """A finished fit, from `fit` or `load`.

    Intervals are 95%. A table of estimates has the posterior ``mean``, ``sd``, ``q025``, ``q50`` and
    ``q975``. Its ``p_exceed`` is P(value > 1) unless the method says otherwise.

    Attributes
    ----------
    panel : Panel
        The counts as they were fitted.
    record : Record
        What the fit says about itself: its verdict, model, priors, choices and seed.
    """

    panel: Panel
    _groups: dict[str, xr.Dataset]
    record: Record
    _published: ClassVar[Callable[..., "Result"]]
    """`fits.publishing.published`. The package `fits` sets it, since results cannot import the engines."""

    @property
    def engine(self) -> str:
        """The engine that made the fit: "nuts", "laplace" or "nutpie"."""
        return self.record.engine

    @property
    def converged(self) -> bool:
        """Whether NUTS converged, or the Laplace approximation passed its own checks."""
        return self.record.verdict.converged

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted."""
        return self.record.verdict.problems

    @property
    def misfit(self) -> tuple[str, ...]:
        """Where the model misses the counts, and what to try."""
        return self.record.verdict.misfit

    @property
    def notes(self) -> tuple[str, ...]:
        """Caveats to read beside the results."""
        gravest = [note for note in (self.record.refit_advice, self._leak) if note]
        return (*gravest, *self.record.notes, *self._notes_on_means())

    def _notes_on_means(self) -> list[str]:
        """A sentence if some of the risks or parameters have an unstable mean."""
        risks = is_unstable(self._groups["summaries/risk"]) & ("risk" not in self.record.left_out)
        parameters = self._groups["summaries/parameters"]
        subjects = parameters["parameter"].to_numpy()[is_unstable(parameters)].tolist()
        if len(subjects) > 5:
            subjects = [f"{len(subjects):,} parameters"]
        if risks.any():
            subjects.append(f"the risk in {risks.sum():,} of {risks.size:,} cells")
        if not subjects:
            return []
        return [
            f"The mean is unstable for {', '.join(subjects)}: it rests on a few extreme draws, and changes "
            "with the seed. Use the median and the interval. The tables have a note on those rows."
        ]

    def summary(self) -> dict[str, Any]:
        """What the fit says about itself, as in ``summary.json``.

        Returns
        -------
        dict
            The `criteria`, the verdict and its diagnostics, the model, its priors, the choices that were
            made, the notes, the seed and the versions, all in JSON's types.
        """
        criteria, note = {} if "criteria" in self.record.left_out else self.criteria(), None
        if criteria.get("high_pareto_k"):
            cells = f"{criteria['high_pareto_k']:,} of {criteria['n_observed']:,} cells"
            note = f"Pareto k is above {PARETO_LIMIT} for {cells}, so elpd_loo is optimistic."
        record = replace(self.record, notes=(*self.record.notes, *self._notes_on_means()))
        return criteria | {"elpd_loo_note": note, "terms": list(self.terms)} | record.to_dict()

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws, for ArviZ and PyMC. What has a value for each cell is left out if it is too large."""
        groups = trace_groups(self._reduction.predictor, self._scored.ravel(), self.record)
        if self._predictors:
            further = [
                with_free_variables(part._groups["posterior"], part._reduction.predictor, part.record)
                for part in self._further
            ]
            posteriors = [groups["posterior"], *further]
            groups["posterior"] = models_posterior(self._predictors, posteriors, self._groups[USER])
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs={"converged": int(self.converged)}), **groups})

    def hiding(self, below: int | None, *, tables: bool = False) -> "Result":
        """Keep small counts out of what is published, by fitting the model again with them as ranges.

        Parameters
        ----------
        below
            The least count that is shown, or None for no threshold. A fit that never saw its small counts
            keeps them hidden.
        tables
            Whether everything is to be published, and not only the report.

        Returns
        -------
        Result
            With `tables`, the new fit: all its tables, figures and files can be handed over. Otherwise this
            exact fit with the threshold, from which `write_report` makes the new one. Where no new fit can
            be made, a `PrivacyWarning` says that the counts can be worked back.
        """
        if tables and below is None:
            raise InputError("Hiding counts in the tables needs a threshold.")
        if below is not None:
            check_threshold(below)
            below = int(below)
        already = hidden_below(self.panel)
        if already and (below or 0) <= already:
            below, tables = already, True
        marked = replace(self, record=replace(self.record, hide_below=below, hide_in_tables=tables))
        return marked._published() if tables else marked

    @property
    def _is_hidden(self) -> bool:
        """Whether the fit never saw a count under its threshold."""
        return (hidden_below(self.panel) or 0) >= (self.record.hide_below or 1)

    @property
    def _leak(self) -> str:
        """What to say of an exact fit whose tables are meant to hide counts. It is empty for any other."""
        if not self.record.hide_in_tables or self._is_hidden:
            return ""
        return (
            f"This is a fit to the exact counts, so those below {self.record.hide_below} can be worked back "
            "from its tables and files. Do not publish them."
        )

    def _risks_to_write(self) -> pd.DataFrame:
        """`risks`, with the range of each count that the fit never saw."""
        below = hidden_below(self.panel)
        return with_ranges(self.risks(), self.panel, below) if below else self.risks()

    def _blanked(self, table: pd.DataFrame, *, totals: bool = False) -> pd.DataFrame:
        """A table as it is, or without its small counts if this exact fit is meant to hide them."""
        below = self.record.hide_below
        return blanked(table, below, totals=totals) if below and self._leak else table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit as one netCDF file, which `load` opens.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists. An earlier file is replaced only once the new one is whole.
        """
        fit_file.write(Path(path), self.panel, self._groups, self.record)

    def write(
        self, folder: str | os.PathLike[str], before_summary: Callable[[], object] | None = None
    ) -> None:
        """Write ``fit.nc``, the tables as CSV, and ``summary.json``, in place of any earlier fit's.

        Parameters
        ----------
        folder : str or path
            It is made if need be, and other files in it stay.
        before_summary : callable, optional
            Called without arguments once the other files are in place. ``summary.json`` comes last, so its
            presence marks a whole folder.

        Warns
        -----
        PrivacyWarning
            If counts that are meant to be hidden can still be read or worked back from the folder.
        """
        folder = Path(folder)
        with locked(folder):
            showing = left_showing(folder, self.record)
            save(self.writers(), folder, extras=False, before_summary=before_summary)
        if showing:
            warnings.warn(
                f"Counts below {self.record.hide_below} may still be read from {' and '.join(showing)} in "
                f"{folder}, which write() does not renew. Use write_report and write_geopackage.",
                PrivacyWarning,
                stacklevel=2,
            )
        if self._leak:
            warnings.warn(self._leak, PrivacyWarning, stacklevel=2)

    def writers(self) -> Writers:
        """What `write` writes, in order.

        Returns
        -------
        dict
            For each file's name within the folder, a function that writes it to a path.
        """
        names = "risks", "parameters", "predictions", "shares"
        tables = {name: getattr(self, name) for name in names if name not in self.record.left_out}
        tables |= {f"effects/{term}": partial(self.effects, term) for term in self.terms}
        tables |= {f"curves/{t}": partial(self.curve, t) for t in self.terms if "basis" in self.about(t)}
        tables["risks"] = self._risks_to_write
        if "risk" in self.record.left_out:
            del tables["risks"]
        if self._leak:
            tables.pop("predictions", None)
        elif self.record.model.reporting_level is not None:
            tables["unreported"] = partial(self.reporting, list(self.panel.axes))
        if self.panel.set_aside is not None and not self._leak and "count" not in self.record.left_out:
            tables["excess"] = partial(self.excess, ["area", "time"])
        writers = {f"{name}.csv": partial(self._write_table, table) for name, table in tables.items()}
        return {FIT: self.save, **writers, SUMMARY: self._write_summary}

    def _write_table(self, make: Callable[[], pd.DataFrame], path: Path) -> None:
        table = self._blanked(make())
        if len(table):
            write_csv(table.assign(warning=self.record.warning) if self.record.warning else table, path)

    def _write_summary(self, path: Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_text(
                json.dumps(self.summary(), indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
            )

    def _headline(self) -> list[str]:
        sizes = self.panel.sizes
        names = ["areas", *self.panel.kept_strata, "periods", "outcomes"]
        record = self.record
        states = [flag.upper() for flag in record.flags]
        if self.converged:
            states.insert(0, "converged" if record.is_sampled else "passed its checks")
        misfit = [f"Misfit: {sentence}" for sentence in self.misfit] or [
            "The predictive checks found no misfit."
        ]
        size = f"{' x '.join(names)}: {' x '.join(map(str, sizes.values()))}"
        if "criteria" not in record.left_out:
            size += "; DIC {dic:.1f}, WAIC {waic:.1f}, log score {log_score:.3f}".format(**self.criteria())
        family = f"PyMC model ({record.model.family})" if record.model.is_own else record.model.family
        return [
            f"{family} fit by {self.engine}: {'; '.join(states)}",
            *self.problems,
            *(["No predictive checks were made."] if "checks" in record.left_out else misfit),
            size,
            *self.notes,
            *record.data_notes,
            *record.choices,
            "Priors: " + "; ".join(f"{name} ~ {prior}" for name, prior in record.priors.items()),
        ]

    def __repr__(self) -> str:
        return "\n".join(
            [
                *self._headline(),
                self._parameters().dropna(axis=1, how="all").to_string(float_format=significant),
            ]
        )

    def _repr_html_(self) -> str:
        first, *rest = map(escape, self._headline())
        table = self._parameters().dropna(axis=1, how="all").to_html(float_format=significant)
        return notebook_html([f"<b>{first}</b>", *rest], table)


def load(path: str | os.PathLike[str]) -> Result:
    """Open a stored fit. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        A file from `Result.save`, or the ``fit.nc`` of a folder, by this release or an earlier one.

    Returns
    -------
    Result
        The fit, with a `ReliabilityWarning` if it should be made again.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large for the memory, or from a later release.
    """
    result = Result(*fit_file.read(Path(path)))
    result = replace(result, record=with_study_threshold(result.record, Path(path)))
    if result.record.refit_advice:
        warnings.warn(result.record.refit_advice, ReliabilityWarning, stacklevel=2)
    return result

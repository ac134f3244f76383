"""A finished fit: its tables, criteria, draws and files."""

import json
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from html import escape
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ...data import InputError, Panel, PrivacyWarning, write_csv
from ...data.files import atomic_path
from ...data.privacy.hiding import check_threshold, hidden_below
from ...messages.digits import significant
from ...models.parts import CELLS
from ...models.terms.language.calls import named_calls
from ...models.terms.language.parsing import Node
from ...models.terms.reach import is_rescaled
from ...numerics.psis import PARETO_LIMIT
from .checks.misfit import as_frame
from .checks.verdict import ReliabilityWarning
from .posterior.fields import SAMPLE
from .posterior.lacking import LACKS_A_LAG
from .posterior.predictor import Predictor, listed
from .posterior.term_tables import about
from .posterior.trace import observed, predictive, with_free_variables
from .questions.hub import future_quantiles, hub_table
from .questions.methods import Questions
from .record import Record
from .store import fit_file
from .store.hiding import blanked, left_showing, with_ranges
from .store.staging import FIT, SUMMARY, Writers, locked, save
from .summaries.convergence import DIAGNOSTICS
from .summaries.criteria import POINTWISE, totals
from .summaries.curves import Times, curve, responses, with_scale
from .summaries.estimates import PREDICTIONS, STATISTICS
from .summaries.sensitivity import Sensitivity, power_scale
from .summaries.shares import of_means
from .summaries.stability import UNSTABLE, is_unstable, with_note, with_unstable_noted

TRACE_LIMIT = 100_000_000
"""`Result.trace` expands the risks and the log likelihood up to this many cells x draws."""


@dataclass(frozen=True, eq=False, repr=False)
class Result(Questions):
    """The outcome of `fit` or `load`. Intervals are 95%, and ``p_exceed`` is P(value > 1)."""

    panel: Panel
    _groups: dict[str, xr.Dataset]
    record: Record
    _published: ClassVar[Callable[..., "Result"]]
    """`fits.publishing.published`. That module sets it, since results cannot import the engines."""

    @property
    def engine(self) -> str:
        """The engine that made the fit: "nuts" or "laplace"."""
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
        return (
            *filter(None, [self.record.refit_advice, self._leak]),
            *self.record.notes,
            *self._notes_on_means(),
        )

    def _notes_on_means(self) -> list[str]:
        """A sentence if some of the risks or parameters have an unstable mean."""
        risks, parameters = is_unstable(self._groups["summaries/risk"]), self._groups["summaries/parameters"]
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

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms that `effects` gives."""
        return tuple(term.name for term in listed(self._groups) if f"summaries/{term.name}" in self._groups)

    def _frame(self, name: str, columns: tuple[str, ...]) -> pd.DataFrame:
        table, panel = self._groups[f"summaries/{name}"], self.panel
        labels = dict(zip(CELLS, (panel.areas, panel.periods, panel.outcomes), strict=True))
        dims = [str(dim) for dim in table[columns[0]].dims]
        index = pd.MultiIndex.from_product(
            [labels.get(dim) or table[dim].to_numpy() for dim in dims], names=dims
        )
        frame = pd.DataFrame(
            {column: table[column].to_numpy().ravel() for column in columns}, index
        ).reset_index()
        frame.attrs |= {"converged": self.converged, "warning": self.record.warning}
        return frame

    def risks(self, reference: str | None = None, threshold: float | None = None) -> pd.DataFrame:
        """Relative risk in every cell. ``rate`` is the posterior mean, in the unit ``rate_unit``.

        With ``reference="period"`` each cell is set against the whole map's risk in that period and outcome.
        ``p_exceed`` is the probability of a risk above `threshold`, which is 1 by default. A column ``note``
        marks any cell that lacks a lag or whose mean is unstable.
        """
        frame, panel = self._frame("risk", (*STATISTICS, "p_exceed")), self._reduction.given
        frame.insert(3, "cases", pd.array(panel.cases.ravel()).astype("Int64"))
        frame.insert(4, "expected", panel.expected.ravel())
        if panel.population is not None:
            population = np.where(panel.population > 0, panel.population, np.nan).ravel()
            level = (seen := self._observations()).levels(seen.positions.ravel())
            frame["rate"] = 1e5 * frame["mean"] * frame["expected"] / population / level
            frame["rate_unit"] = panel.calendar.rate_unit()
        frame = with_note(frame, self._reduction.lacks_a_lag.ravel(), LACKS_A_LAG)
        if reference is None and threshold is None:
            return with_unstable_noted(frame)
        found = self._against(np.arange(len(frame)), reference, threshold)
        if "rate" in frame:  # It stays the mean of the risk itself, whatever the reference.
            only_rate = is_unstable(frame) & ~is_unstable(found)
            frame = with_note(frame, only_rate, "The rate is a mean that is unstable.")
        return self._answer(frame.assign(**{str(name): column for name, column in found.items()}))

    def effects(self, term: str) -> pd.DataFrame:
        """``exp(term)`` for one of `terms`. A binomial model's are odds ratios, and a column says so."""
        if term not in self.terms:
            raise InputError(f"This fit has no {term!r} term; it has {', '.join(self.terms) or 'none'}.")
        frame = self._frame(term, (*STATISTICS, "p_exceed"))
        if "by" in frame:
            frame.insert(0, "level", frame.pop("level"))
        call, facts = self._calls.get(term), self.about(term)
        if call and is_rescaled(call.subject) and ("basis" in facts or "positions" in facts):
            frame = with_scale(frame, "level", self.panel, call.subject)
        return with_unstable_noted(self._with_measure(frame))

    @cached_property
    def _calls(self) -> dict[str, Node]:
        """The terms from ``terms=`` as they were written, by name."""
        return named_calls(self.record.model.options.get("terms"))

    def _with_measure(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(measure="odds ratio") if self.record.model.ratio == "odds" else frame

    def about(self, term: str) -> dict[str, Any]:
        """How one of `terms` from ``terms=`` is described and drawn. It is empty for the factory's own."""
        return about(self._groups[f"summaries/{term}"]) if term in self.terms else {}

    def curve(
        self, term: str, at: Any = None, reference: float | None = None, *, times: Times | None = None
    ) -> pd.DataFrame:
        """The risk at each value `at`, relative to `reference`, for a ``smooth`` or ``lags`` term.

        Parameters
        ----------
        term : str
            The term's name.
        at : float or list of float, optional
            Values of the term's variable, so logarithms for ``log(x)``. By default they span its range.
        reference : float, optional
            The value, on the same scale, at which the ratio is 1. It is the median by default.
        times : dict, optional
            A value or a list of values for a modifier, in the table's units, as in ``{"urban": [70, 95]}``.
            The terms in the same variable with that ``times=`` are added to `term`, draw by draw.

        Returns
        -------
        DataFrame
            Estimates for each ``value``, ``lag``, group and value of a modifier. ``lag`` is "all" for a value
            held over every lag. ``scale`` says what the values are of, and ``in_table_units`` converts them.
            A row read beyond the fitted range is marked ``outside_range``.
        """
        if "basis" not in self.about(term):
            having = ", ".join(name for name in self.terms if "basis" in self.about(name)) or "none"
            raise InputError(f"This fit has no smooth or lags term {term!r}; it has {having}.")
        frame = curve(self.panel, responses(self._groups, self._calls), term, at, reference, times)
        frame.attrs |= {"converged": self.converged, "warning": self.record.warning}
        was_asked = any(given is not None for given in (at, reference, times))
        if was_asked and frame["outside_range"].to_numpy().any():
            text = f"{term} is read outside its fitted range, in the rows marked outside_range."
            warnings.warn(text, ReliabilityWarning, stacklevel=2)
        return with_unstable_noted(self._with_measure(frame))

    def parameters(self) -> pd.DataFrame:
        """A row for each parameter: its mean, sd and quantiles, and under NUTS its ESS and R-hat."""
        return with_unstable_noted(self._parameters())

    def _parameters(self) -> pd.DataFrame:
        return self._frame("parameters", (*STATISTICS, *DIAGNOSTICS)).set_index("parameter")

    def _draws(self, group: str) -> pd.DataFrame:
        draws = self._groups[group]["draws"]
        return pd.DataFrame(
            draws.to_numpy().reshape(len(draws), np.prod(draws.shape[1:])).T,
            columns=draws["parameter"].to_numpy(),
        )

    def parameter_draws(self) -> pd.DataFrame:
        """A column for each of the `parameters`, and a row for each draw, with the chains end to end."""
        return self._draws("summaries/parameters")

    def prior_draws(self) -> pd.DataFrame:
        """Draws of the parameters that have proper priors."""
        return self._draws("summaries/prior").dropna(axis=1)

    def shares(self) -> pd.DataFrame:
        """Each term's variance over the fitted cells, as a share of the terms' total.

        ``mean`` to ``q975`` summarise that share over the draws. ``of_means`` is the share that the papers
        give: of the variances of the posterior means, among the random effects alone. It is NaN for the
        covariates, and for a term that is a slope or a curve in a column.
        """
        frame = self._frame("shares", STATISTICS)
        frame["of_means"] = self._shares_of_means.ravel()
        return frame

    @cached_property
    def _shares_of_means(self) -> np.ndarray:
        return of_means(
            self._reduction.predictor, self._groups["summaries/shares"]["term"].to_numpy().tolist()
        )

    @property
    def observations_key(self) -> str:
        """Fits with the same key were given the same counts."""
        return self.record.source or self.panel.fingerprint()

    @property
    def skips_suppressed(self) -> bool:
        """Whether its criteria leave out suppressed counts, as those of format 1 do."""
        return bool((self.panel.suppressed & ~self._scored & (self.panel.expected > 0)).any())

    @cached_property
    def _scored(self) -> np.ndarray:
        """The cells in the criteria. Format 1 left out the censored ones."""
        if self._groups["summaries/pointwise"].attrs.get("exact_only"):
            return self.panel.observed
        seen = self._observations()
        return seen.informative[seen.positions]

    def criteria(self) -> dict[str, float]:
        """DIC and WAIC on the deviance scale, the log score and PSIS-LOO, over the cells with a count."""
        table = self._groups["summaries/pointwise"]
        return totals({str(name): column.to_numpy()[self._scored] for name, column in table.items()})

    def cell_scores(self) -> pd.DataFrame:
        """What the criteria are made from, indexed by area, time and outcome."""
        frame = self._frame("pointwise", POINTWISE).loc[self._scored.ravel()]
        return frame.set_index(list(CELLS))

    def pointwise(self) -> pd.DataFrame:
        """Leave-one-out results. The PIT of a count is uniform between ``pit_lower`` and ``pit_upper``."""
        frame = self._frame("pointwise", ("elpd_loo", "pareto_k", "log_cpo", "pit_lower", "pit_upper"))
        frame.insert(5, "cpo", np.exp(frame.pop("log_cpo")))
        return frame.loc[self._scored.ravel()].reset_index(drop=True)

    def checks(self) -> pd.DataFrame:
        """The posterior predictive checks behind `misfit`. ``p_value`` allows for their number."""
        return as_frame(self._groups["summaries/checks"])

    def predictions(self) -> pd.DataFrame:
        """Predictive counts for cells with an expected count but no exact count, noted as in `risks`."""
        frame = self._frame("predictions", PREDICTIONS)
        predicted = frame.notna().all(axis=1).to_numpy()
        # A count's mean is its risk's mean times the expected count, and is as stable as that.
        unstable = is_unstable(self._groups["summaries/risk"]).ravel()
        frame = with_note(frame, predicted & self._reduction.lacks_a_lag.ravel(), LACKS_A_LAG)
        frame = with_note(frame, predicted & (unstable | is_unstable(frame)), UNSTABLE)
        return frame.loc[predicted].reset_index(drop=True)

    def hubverse(self, model_id: str = "arealis") -> pd.DataFrame:
        """The forecasts of future periods, as a hubverse table of 23 quantiles."""
        forecasts = future_quantiles(self._reduction, self.record.seed)
        self.record.warn(stacklevel=2)  # A hub refuses a column of warnings.
        return hub_table(forecasts.assign(model=model_id), self.panel.calendar)

    def sensitivity(self, power: float = 2) -> Sensitivity:
        """What moves if a prior is raised to `power`, or to its inverse. It needs no refit."""
        return power_scale(self._reduction.predictor, self.record, power)

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``: the criteria, the verdict, the model, its priors and choices."""
        criteria, note = self.criteria(), None
        if high := criteria["high_pareto_k"]:
            cells = f"{high:,} of {criteria['n_observed']:,} cells"
            note = f"Pareto k is above {PARETO_LIMIT} for {cells}, so elpd_loo is optimistic."
        record = replace(self.record, notes=(*self.record.notes, *self._notes_on_means()))
        return criteria | {"elpd_loo_note": note, "terms": list(self.terms)} | record.to_dict()

    @cached_property
    def trace(self) -> xr.DataTree:
        """The draws, for ArviZ and PyMC. What has a value for each cell is left out if it is too large."""
        stored = "posterior", "sample_stats", "log_prior"
        groups = {name: self._groups[name] for name in stored if name in self._groups}
        posterior, seen = groups["posterior"], self._observations()
        predictor = Predictor(self._groups, seen)
        cells, scored = predictor.cells(slice(None)), self._scored.ravel()
        coords = {"cell": np.flatnonzero(scored)}
        groups["observed_data"] = observed(predictor, scored, self.record.seed)
        if len(cells) * predictor.n_draws <= TRACE_LIMIT:
            eta, shape = predictor.eta(slice(None)), [posterior.sizes[dim] for dim in SAMPLE]
            risk = predictor.risk(cells, eta).T.reshape(*shape, *self.panel.shape)
            groups["posterior"] = posterior.assign(risk=((*SAMPLE, *CELLS), risk))
            eta = predictor.with_offset(cells, eta)[scored]
            pointwise = seen.log_probability(cells[scored], eta, predictor.values).T.reshape(*shape, -1)
            coords |= {dim: posterior[dim].to_numpy() for dim in SAMPLE}
            groups["log_likelihood"] = xr.Dataset({"cases": ((*SAMPLE, "cell"), pointwise)}, coords)
            groups["posterior_predictive"] = predictive(predictor, scored, self.record.seed)
        groups["posterior"] = with_free_variables(groups["posterior"], predictor, self.record)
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
        below = hidden_below(self.panel)
        return with_ranges(self.risks(), self.panel, below) if below else self.risks()

    def _blanked(self, table: pd.DataFrame, *, totals: bool = False) -> pd.DataFrame:
        below = self.record.hide_below
        return blanked(table, below, totals=totals) if below and self._leak else table

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit as one netCDF file, atomically."""
        fit_file.write(Path(path), self.panel, self._groups, self.record)

    def write(
        self, folder: str | os.PathLike[str], before_summary: Callable[[], object] | None = None
    ) -> None:
        """Write the fit and its tables. ``summary.json`` comes last, so its presence marks a whole folder."""
        with locked(folder := Path(folder)):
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
        """What `write` writes, in order."""
        tables = {name: getattr(self, name) for name in ("risks", "parameters", "predictions", "shares")}
        tables |= {f"effects/{term}": partial(self.effects, term) for term in self.terms}
        tables |= {f"curves/{t}": partial(self.curve, t) for t in self.terms if "basis" in self.about(t)}
        tables["risks"] = self._risks_to_write
        if self._leak:
            del tables["predictions"]
        elif self.record.model.reporting_level is not None:
            tables["unreported"] = partial(self.reporting, ["area", "time"])
        writers = {f"{name}.csv": partial(self._write_table, table) for name, table in tables.items()}
        return {FIT: self.save, **writers, SUMMARY: self._write_summary}

    def _write_table(self, make: Callable[[], pd.DataFrame], path: Path) -> None:
        if len(table := self._blanked(make())):
            write_csv(table.assign(warning=self.record.warning) if self.record.warning else table, path)

    def _write_summary(self, path: Path) -> None:
        with atomic_path(path) as temporary:
            temporary.write_text(
                json.dumps(self.summary(), indent=2, ensure_ascii=False) + "\n", encoding="utf-8"
            )

    def _headline(self) -> list[str]:
        (n_areas, n_periods, n_outcomes), criteria, record = self.panel.shape, self.criteria(), self.record
        passed = ["converged" if self.engine == "nuts" else "passed its checks"] * self.converged
        return [
            f"{record.model.family} fit by {self.engine}: "
            + "; ".join([*passed, *map(str.upper, record.flags)]),
            *self.problems,
            *(
                [f"Misfit: {sentence}" for sentence in self.misfit]
                or ["The predictive checks found no misfit."]
            ),
            f"areas x periods x outcomes: {n_areas} x {n_periods} x {n_outcomes}; "
            f"DIC {criteria['dic']:.1f}, WAIC {criteria['waic']:.1f}, log score {criteria['log_score']:.3f}",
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
        text = "<br>".join([f"<b>{first}</b>", *rest])
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{text}</p>{table}</div>'


def load(path: str | os.PathLike[str]) -> Result:
    """Open a stored fit. Nothing in the file is run as code."""
    result = Result(*fit_file.read(Path(path)))
    if advice := result.record.refit_advice:
        warnings.warn(advice, ReliabilityWarning, stacklevel=2)
    return result

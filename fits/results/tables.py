"""The tables of a fit: its risks, effects, curves, parameters, criteria, checks and predictions."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from ...data import InputError, Panel
from ...models.counts.likelihoods import OWN
from ...models.fields import FIELD
from ...models.terms.language.calls import named_calls
from ...models.terms.language.parsing import Node
from ...models.terms.reach import is_rescaled
from .checks.misfit import as_frame
from .checks.verdict import ReliabilityWarning
from .composed.stored import FIRST, SCORES, StoredPredictor, groups_of, stored_predictors
from .left_out import require
from .posterior.lacking import LACKS_A_LAG
from .posterior.predictor import listed
from .posterior.term_tables import about
from .questions.hub import future_quantiles, hub_table
from .questions.methods import Questions
from .record import FURTHER, OWN_MODEL, Model
from .summaries.convergence import DIAGNOSTICS
from .summaries.criteria import POINTWISE, totals
from .summaries.curves import Times, curve, responses, with_scale
from .summaries.estimates import PREDICTIONS, STATISTICS
from .summaries.sensitivity import Sensitivity, power_scale
from .summaries.shares import of_means
from .summaries.stability import UNSTABLE, is_unstable, with_note, with_unstable_noted


class Tables(Questions):
    """A part of `Result`: the tables that come from the summaries stored with a fit."""

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms that `effects` gives.

        In a PyMC model, a further predictor adds its name for its sum, and ``NAME_TERM`` for each term.
        """
        names = list(self._own_terms)
        if FIRST in self._groups or self.record.model.family == FIELD:
            names.append(self._predictors[0].naming.label)
        for predictor, part in zip(self._predictors[1:], self._further, strict=True):
            names += [predictor.naming.label, *map(predictor.naming.term, part._own_terms)]
        return tuple(dict.fromkeys(names))

    @property
    def _own_terms(self) -> tuple[str, ...]:
        """The terms of the first predictor. A field has none."""
        if self.record.model.family == FIELD:
            return ()
        return tuple(term.name for term in listed(self._groups) if f"summaries/{term.name}" in self._groups)

    @cached_property
    def _predictors(self) -> list[StoredPredictor]:
        """The predictors and fields of a model that has the user's PyMC code."""
        return stored_predictors(self._groups)

    @cached_property
    def _further(self) -> list[Self]:
        """Each of them but the first as a fit of its own, whose risks are its exponential."""
        found = []
        for position, predictor in enumerate(self._predictors[1:], 1):
            groups = groups_of(self._groups, position)
            model = Model(
                predictor.family, predictor.options | {"likelihood": OWN}, None, (OWN_MODEL, FURTHER)
            )
            record = replace(self.record, model=model, options_as_given={}, covariates=())
            panel = Panel.from_dataset(groups.pop("panel"))
            found.append(replace(cast(Any, self), panel=panel, _groups=groups, record=record))
        return found

    def _locate(self, term: str) -> tuple[Self, str] | None:
        """The fit that has a term's table, and its name there. The first predictor's may have its prefix."""
        if term in self._own_terms:
            return self, term
        for predictor, part in zip(self._predictors, [self, *self._further], strict=False):
            whole = FIRST.removeprefix("summaries/") if FIRST in part._groups else "risk"
            whole = "space" if predictor.naming.is_field else whole
            names = {predictor.naming.label: whole} | {predictor.naming.term(x): x for x in part._own_terms}
            if term in names:
                return part, names[term]
        return None

    def _frame(self, name: str, columns: tuple[str, ...]) -> pd.DataFrame:
        """Some columns of the stored table ``summaries/name``, with a row for each of its labels."""
        table, panel = self._groups[f"summaries/{name}"], self.panel
        labels, dims = panel.axes, [str(dim) for dim in table[columns[0]].dims]
        if tuple(dims) == panel.dims:
            dims = list(labels)
        index = pd.MultiIndex.from_product(
            [labels.get(dim) or table[dim].to_numpy() for dim in dims], names=dims
        )
        frame = pd.DataFrame(
            {column: table[column].to_numpy().ravel() for column in columns}, index
        ).reset_index()
        frame.attrs |= {"converged": self.record.verdict.converged, "warning": self.record.warning}
        return frame

    def risks(self, reference: str | None = None, threshold: float | None = None) -> pd.DataFrame:
        """The relative risk in every cell.

        Parameters
        ----------
        reference : {"expected", "period"}, optional
            What a risk of 1 is: the expected count, by default, or the whole map's risk in the cell's period
            and outcome.
        threshold : float, optional
            ``p_exceed`` is the probability of a risk above this, which is 1 by default.

        Returns
        -------
        DataFrame
            A row for each area, time and outcome, with its ``cases``, ``expected`` and estimates. If there
            are populations, ``rate`` is the posterior mean rate in the unit ``rate_unit``. A column ``note``
            marks any cell that lacks a lag or whose mean is unstable.
        """
        require("risk", self.record.left_out)
        frame = self._frame("risk", (*STATISTICS, "p_exceed"))
        panel = self._reduction.given
        frame.insert(len(panel.axes), "cases", pd.array(panel.cases.ravel()).astype("Int64"))
        frame.insert(len(panel.axes) + 1, "expected", panel.expected.ravel())
        if panel.population is not None and "rate" not in self.record.left_out:
            population = np.where(panel.population > 0, panel.population, np.nan).ravel()
            observations = self._observations()
            reporting_level = observations.levels(observations.positions.ravel())
            frame["rate"] = 1e5 * frame["mean"] * frame["expected"] / population / reporting_level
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
        """The factor ``exp(term)`` by which a term multiplies the risk.

        Parameters
        ----------
        term : str
            One of `terms`.

        Returns
        -------
        DataFrame
            Estimates for each area, period, cell or level that the term has. A binomial model's are odds
            ratios, and a column ``measure`` says so. A `field` is given on its own scale, with the
            ``measure`` "value", and its ``p_exceed`` is P(value > 0).
        """
        located = self._locate(term)
        if located is None:
            raise InputError(f"This fit has no {term!r} term; it has {', '.join(self.terms) or 'none'}.")
        part, own = located
        return part._effects(own)

    def _effects(self, term: str) -> pd.DataFrame:
        frame = self._frame(term, (*STATISTICS, "p_exceed"))
        if self.record.model.family == FIELD:
            return frame.assign(measure="value")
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
        """How a term from ``terms=`` is described and drawn.

        Parameters
        ----------
        term : str
            One of `terms`.

        Returns
        -------
        dict
            What the term's kind stored, such as its ``words`` and its ``basis``. It is empty for the
            factory's own terms, and for a name that is no term.
        """
        located = self._locate(term)
        return about(located[0]._groups[f"summaries/{located[1]}"]) if located else {}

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
        part, own = self._locate(term) or (self, term)
        frame = curve(part.panel, responses(part._groups, part._calls), own, at, reference, times)
        frame.attrs |= {"converged": self.record.verdict.converged, "warning": self.record.warning}
        was_asked = any(given is not None for given in (at, reference, times))
        if was_asked and frame["outside_range"].to_numpy().any():
            text = f"{term} is read outside its fitted range, in the rows marked outside_range."
            warnings.warn(text, ReliabilityWarning, stacklevel=2)
        return with_unstable_noted(part._with_measure(frame))

    def parameters(self) -> pd.DataFrame:
        """The intercepts, coefficients and hyperparameters.

        Returns
        -------
        DataFrame
            Estimates, indexed by parameter. ``ess_bulk``, ``ess_tail`` and ``r_hat`` are NaN under Laplace.
        """
        return with_unstable_noted(self._parameters())

    def _parameters(self) -> pd.DataFrame:
        return self._frame("parameters", (*STATISTICS, *DIAGNOSTICS)).set_index("parameter")

    def _own_parameters(self) -> pd.DataFrame:
        """The first predictor's rows of `parameters`, under the names that a factory's model gives them."""
        table, stored = self.parameters(), self._groups["summaries/parameters"]
        if "usual" not in stored:
            return table
        usual = pd.Index(stored["usual"].to_numpy(), name="parameter")
        return table.set_axis(usual).loc[usual != ""]

    def _draws(self, group: str) -> pd.DataFrame:
        draws = self._groups[group]["draws"]
        return pd.DataFrame(
            draws.to_numpy().reshape(len(draws), np.prod(draws.shape[1:])).T,
            columns=draws["parameter"].to_numpy(),
        )

    def parameter_draws(self) -> pd.DataFrame:
        """The posterior draws behind `parameters`.

        Returns
        -------
        DataFrame
            A column for each parameter and a row for each draw, with the chains end to end.
        """
        return self._draws("summaries/parameters")

    def prior_draws(self) -> pd.DataFrame:
        """Draws from the priors, to set beside `parameter_draws`.

        Returns
        -------
        DataFrame
            A column for each parameter that has a proper prior, and a row for each draw.
        """
        return self._draws("summaries/prior").dropna(axis=1)

    def shares(self) -> pd.DataFrame:
        """Each term's variance over the fitted cells, as a share of the terms' total.

        Returns
        -------
        DataFrame
            A row for each outcome and term. ``mean`` to ``q975`` summarise the share over the draws.
            ``of_means`` is the share that the papers give: of the variances of the posterior means, among the
            random effects alone. It is NaN for the covariates, and for a slope or a curve in a column.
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
        if self.record.model.is_own:
            return False
        return bool((self.panel.suppressed & ~self._scored & (self.panel.expected > 0)).any())

    @cached_property
    def _scored(self) -> np.ndarray:
        """The cells in the criteria. Format 1 left out the censored ones, as does a user's likelihood."""
        if self._groups["summaries/pointwise"].attrs.get("exact_only"):
            return self.panel.observed
        seen = self._observations()
        return seen.informative[seen.positions]

    def criteria(self) -> dict[str, float]:
        """The criteria for choosing between models, over the cells with a count or a range.

        Returns
        -------
        dict
            ``dic`` and ``waic`` on the deviance scale, with ``mean_deviance``, ``p_d`` and ``p_waic``;
            ``log_score``, the mean of -log CPO; and ``elpd_loo`` by PSIS, with ``elpd_loo_se``. Higher is
            better for ``elpd_loo``, and lower for the others. ``high_pareto_k`` counts the cells, out of
            ``n_observed``, in which PSIS is unreliable.
        """
        require("criteria", self.record.left_out)
        if SCORES in self._groups:
            return totals({name: self._groups[SCORES][name].to_numpy() for name in POINTWISE})
        table = self._groups["summaries/pointwise"]
        return totals({str(name): column.to_numpy()[self._scored] for name, column in table.items()})

    def cell_scores(self) -> pd.DataFrame:
        """Each cell's part in the `criteria`.

        Returns
        -------
        DataFrame
            Indexed by area, time and outcome. ``mean_log`` is the posterior mean of the log likelihood, and
            ``plug_in`` its value at the mean predictor: these give DIC. ``lppd`` and ``p_waic`` give WAIC.
            The other columns are those of `pointwise`, with the CPO as its logarithm. Observations that are
            not the panel's counts are indexed by their position.
        """
        frame = self._scores(POINTWISE)
        return frame.filter(POINTWISE) if SCORES in self._groups else frame.set_index(list(self.panel.axes))

    def _scores(self, columns: tuple[str, ...]) -> pd.DataFrame:
        """Some of `POINTWISE` for what the criteria are of, after the columns that label it."""
        require("criteria", self.record.left_out)
        if SCORES not in self._groups:
            return self._frame("pointwise", columns).loc[self._scored.ravel()]
        table = self._groups[SCORES]
        frame = pd.DataFrame({name: table[name].to_numpy() for name in ("variable", "index", *columns)})
        frame.attrs |= {"converged": self.record.verdict.converged, "warning": self.record.warning}
        return frame

    def pointwise(self) -> pd.DataFrame:
        """How well each count is predicted from all the others.

        Returns
        -------
        DataFrame
            A row for each cell with a count or a range: ``elpd_loo`` and ``pareto_k`` from PSIS, and ``cpo``,
            its leave-one-out probability. Its PIT is uniform between ``pit_lower`` and ``pit_upper``. A
            likelihood of the user's own has no PIT, and if it is not of the panel's counts, its rows are
            labelled by ``variable`` and flat ``index``.
        """
        pit = () if "pit" in self.record.left_out else ("pit_lower", "pit_upper")
        frame = self._scores(("elpd_loo", "pareto_k", "log_cpo", *pit)).rename(columns={"log_cpo": "cpo"})
        return frame.assign(cpo=np.exp(frame["cpo"])).reset_index(drop=True)

    def checks(self) -> pd.DataFrame:
        """The posterior predictive checks behind `misfit`.

        Returns
        -------
        DataFrame
            A row for each ``check``, outcome and set of cells (``where``), with the ``observed`` and
            ``expected`` statistic, its ``z``, and whether it is ``flagged``. ``p_value`` allows for the
            number of checks. ``misses`` of the check's ``groups`` sets are flagged. Checks of single cells
            and neighbourhoods list only their worst.
        """
        require("checks", self.record.left_out)
        return as_frame(self._groups["summaries/checks"])

    def predictions(self) -> pd.DataFrame:
        """Predictive counts where the count is missing, suppressed or still to come.

        Returns
        -------
        DataFrame
            A row for each cell with an expected count but no exact count: the ``mean`` and the quantiles of
            its count, and a ``note`` as in `risks`.
        """
        require("predictions", self.record.left_out)
        frame = self._frame("predictions", PREDICTIONS)
        predicted = frame.notna().all(axis=1).to_numpy()
        # A count's mean is its risk's mean times the expected count, and is as stable as that.
        unstable = is_unstable(self._groups["summaries/risk"]).ravel()
        frame = with_note(frame, predicted & self._reduction.lacks_a_lag.ravel(), LACKS_A_LAG)
        frame = with_note(frame, predicted & (unstable | is_unstable(frame)), UNSTABLE)
        return frame.loc[predicted].reset_index(drop=True)

    def hubverse(self, model_id: str = "arealis") -> pd.DataFrame:
        """The forecasts of future periods, as a forecast hub takes them.

        Parameters
        ----------
        model_id : str
            The model's name in the hub.

        Returns
        -------
        DataFrame
            A hubverse table, with a row for each of 23 quantiles of each future cell's count.

        Raises
        ------
        InputError
            If the panel was read without ``forecast``.
        """
        require("hubverse", self.record.left_out)
        forecasts = future_quantiles(self._reduction, self.record.seed)
        self.record.warn(stacklevel=2)  # A hub refuses a column of warnings.
        return hub_table(forecasts.assign(model=model_id), self.panel.calendar)

    def sensitivity(self, power: float = 2) -> Sensitivity:
        """What moves if a prior is made weaker or stronger. It reweights the draws, and needs no refit.

        Parameters
        ----------
        power : float
            Each prior is raised to this power and to its inverse. It is above 1, and at most 100.

        Returns
        -------
        Sensitivity
            The shifts in the parameters, and the cells that gain or lose the label of high risk.
        """
        return power_scale(self._reduction.predictor, self.record, power)

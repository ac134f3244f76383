"""A panel's counts under a likelihood: exact, censored, and perhaps under-reported.

Cells are flattened from (outcome, area, period).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data import InputError, Panel
from ...data.ranges import Ranges
from .. import ops
from ..description.parts import Hyper, Term, by_outcome
from ..description.setting import Setting, check_choice
from ..ops import Array, Values
from ..priors import Beta
from .base import Derivatives, Exposure, Likelihood, Parameter
from .censored import Censored, strata_weights
from .likelihoods import LIKELIHOODS, OWN, likelihood_named
from .reporting import Level, under_reporting

ODDS = (
    "The model is logistic: exp(beta) and the effects of the terms are odds ratios, which lie further from 1 "
    "than risk ratios. The risks of the cells are ratios of probabilities."
)


def _flat(cells: np.ndarray) -> np.ndarray:
    return by_outcome(cells).ravel()


@dataclass(frozen=True, eq=False)
class Observations:
    """A panel's counts and their likelihood. Methods take `cells` as flat positions."""

    panel: Panel
    likelihood_name: str
    reporting_level: Level = None
    """The prior mean of the reporting rate, if under-reporting is modelled; or of each outcome's."""

    @property
    def likelihood(self) -> Likelihood:
        """The entry of `LIKELIHOODS`."""
        return likelihood_named(self.likelihood_name)

    @property
    def has_likelihood(self) -> bool:
        """Whether the likelihood is one that arealis can compute, and not a user's PyMC code."""
        return self.likelihood_name != OWN

    @property
    def parameters(self) -> list[str]:
        """The names of the hyperparameters that the likelihood reads."""
        names = [parameter.name for parameter in self.likelihood.parameters]
        if self.reporting_level is not None:
            names.append("reporting")
            if self.panel.reporting_covariates:
                names.append("beta_reporting")
        return names

    @cached_property
    def positions(self) -> np.ndarray:
        """Each cell's flat position, laid out like the panel."""
        n_areas, n_periods, n_outcomes = self.panel.shape
        return np.arange(self.exact.size).reshape(n_outcomes, n_areas, n_periods).transpose(1, 2, 0)

    @cached_property
    def exact(self) -> np.ndarray:
        """The cells whose count is known."""
        return _flat(self.panel.observed)

    @cached_property
    def counts(self) -> np.ndarray:
        """The exact counts, and zero in other cells."""
        return np.where(self.exact, _flat(self.panel.cases), 0.0)

    @cached_property
    def informative(self) -> np.ndarray:
        """The cells with a count or a range."""
        return self.exact | _flat(self.panel.suppressed & (self.panel.expected > 0))

    @cached_property
    def exposure(self) -> Exposure:
        """A cell without a population takes the rate of its area's counted cells, else its outcome's."""
        expected = by_outcome(np.nan_to_num(self.panel.expected))
        trials = np.zeros_like(expected)
        if self.panel.population is not None:
            trials = np.where(expected > 0, by_outcome(np.nan_to_num(self.panel.population)), 0.0)
        counted = self.informative.reshape(expected.shape)
        rate = np.full(expected.shape, 0.5)
        # The outcome's rate, then the area's, then the cell's own: each replaces the last where it exists.
        for axes, used in ((1, 2), counted), (2, counted), ((), True):
            cases, people = ((x * used).sum(axis=axes, keepdims=True) for x in (expected, trials))
            np.divide(cases, people, out=rate, where=people > 0)
        return Exposure(expected.ravel(), trials.ravel(), rate.ravel())

    @cached_property
    def _exact_exposure(self) -> Exposure:
        at = self.exposure
        return Exposure(at.expected * self.exact, at.trials * self.exact, at.rate)

    @cached_property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest that each count can be, and zero in cells that have none."""
        lower, upper = (np.where(self.informative, _flat(side), 0.0) for side in self.panel.bounds)
        if self.likelihood.is_logistic:
            upper = np.minimum(upper, self.exposure.trials)
        return lower, upper

    def likelihood_of_strata(self) -> Likelihood:
        """That by which a cell's total divides among its strata. A likelihood without one is refused."""
        if self.likelihood.strata is None:
            able = [name for name, likelihood in LIKELIHOODS.items() if likelihood.strata is not None]
            raise InputError(
                f"The {self.likelihood_name} likelihood does not say how a count divides among strata, so it "
                f"cannot use suppressed strata. Use {' or '.join(able)}."
            )
        return LIKELIHOODS[self.likelihood.strata]

    @cached_property
    def censored(self) -> Censored | None:
        """The cells that have a range in place of a count, if there are any."""
        cells = np.flatnonzero(self.informative & ~self.exact)
        if not len(cells):
            return None
        lower, upper = (side[cells] for side in self.bounds)
        split, owner = _flat(self.panel.stratified)[cells], Ranges.between(lower, upper).owner
        log_weights = np.zeros(len(owner))
        if self.panel.censored_strata is not None and split.any():
            by_cell = np.moveaxis(self.panel.censored_strata, 2, 0)
            strata = by_cell[np.unravel_index(cells[split], by_cell.shape[:3])]
            totals = Ranges.between(lower[split], upper[split])
            log_weights[split[owner]] = strata_weights(strata, self.likelihood_of_strata(), totals)
        return Censored(cells, lower, upper, self.likelihood, self.exposure[cells], log_weights)

    def _censored_parts(self, cells: np.ndarray, eta: np.ndarray) -> Iterable[tuple[np.ndarray, Censored]]:
        return self.censored.parts(cells, eta.shape[1]) if self.censored else ()

    @cached_property
    def _reporting_group(self) -> np.ndarray:
        """Which of the reporting rates each cell has."""
        n_rates = np.size(self.reporting_level or 1.0)
        return np.repeat(np.arange(n_rates), self.exact.size // n_rates)

    def levels(self, cells: np.ndarray | slice) -> np.ndarray:
        """The prior mean of each cell's reporting rate. It is 1 without under-reporting."""
        return np.atleast_1d(self.reporting_level or 1.0)[self._reporting_group[cells]]

    @cached_property
    def _reporting_design(self) -> np.ndarray:
        """A column for each covariate and rate, centred on the counted cells that have that rate."""
        members = [self._reporting_group == k for k in np.unique(self._reporting_group)]
        columns = []
        for x in map(_flat, self.panel.reporting_covariates.values()):
            for own in members:
                counted = own & self.informative
                mean = x[counted if counted.any() else own].mean()
                columns.append(np.where(own, x - mean, 0.0))
        return np.column_stack(columns)

    def offset(self, values: Values, cells: np.ndarray | slice = slice(None)) -> Array:
        """``log(p / prior mean)``, where ``logit p = logit(reporting) + w' beta_reporting``.

        That is the reporting rate of Stoner, Economou and Silva (2019). Values with an axis of draws last
        give an offset with that axis.
        """
        if self.reporting_level is None:
            return 0.0
        rate, level = values["reporting"], self.reporting_level
        logit = ops.log(rate / (1 - rate))
        if isinstance(level, tuple):
            logit = logit[self._reporting_group[cells]]
            level = self.levels(cells).reshape(-1, *[1] * (rate.ndim - 1))
        if "beta_reporting" in values:
            logit = logit + self._reporting_design[cells] @ values["beta_reporting"]
        return -ops.softplus(-logit) - np.log(level)

    def log_probability(self, cells: np.ndarray, eta: np.ndarray, values: Values) -> np.ndarray:
        """Of the count or the range in each of `cells`, for an `eta` of shape (cell, draw)."""
        at = self.exposure[cells, None]
        found = self.likelihood.log_probability(self.counts[cells, None], eta, at, values)
        for rows, part in self._censored_parts(cells, eta):
            found[rows] = part.log_probability(eta[rows], values)
        return found

    def cell_derivatives(self, cells: np.ndarray, eta: np.ndarray, values: Values) -> np.ndarray:
        """The first three derivatives of `log_probability`."""
        at = self.exposure[cells, None]
        found = np.array(self.likelihood.derivatives(self.counts[cells, None], eta, at, values))
        for rows, part in self._censored_parts(cells, eta):
            found[:, rows] = part.derivatives(eta[rows], values)
        return found

    def probability_below(
        self, cells: np.ndarray, counts: np.ndarray, eta: np.ndarray, values: Values
    ) -> np.ndarray:
        """The probability that each of `cells` has fewer cases than `counts`."""
        at, counts = self.exposure[cells, None], counts[:, None]
        return np.where(counts > 0, self.likelihood.cdf(np.maximum(counts - 1, 0), eta, at, values), 0.0)

    def fill_counts(
        self, rng: np.random.Generator, cells: np.ndarray, eta: np.ndarray, values: Values
    ) -> np.ndarray:
        """The counts of `cells`, with a draw for each censored one given what is known of it."""
        counts = np.repeat(self.counts[cells, None], eta.shape[1], axis=1)
        for rows, part in self._censored_parts(cells, eta):
            counts[rows] = part.draw(rng, eta[rows], values)
        return counts

    def pit_range(self, rng: np.random.Generator, eta: np.ndarray, values: Values) -> np.ndarray:
        """The least and greatest count that each cell's PIT spans, given one draw of the posterior.

        Censored strata say more than the bounds of their total do, so their total is drawn.
        """
        found, cells = np.array(self.bounds), np.flatnonzero(_flat(self.panel.stratified) & self.informative)
        found[:, cells] = self.fill_counts(rng, cells, eta[cells, None], values)[:, 0]
        return found

    def draw_counts(
        self, rng: np.random.Generator, cells: np.ndarray, eta: np.ndarray, values: Values
    ) -> np.ndarray:
        """Predictive counts for cells without an exact one."""
        counts = self.likelihood.draw(rng, eta, self.exposure[cells, None], values)
        known = self.informative[cells]
        counts[known] = self.fill_counts(rng, cells[known], eta[known], values)
        return counts

    def log_likelihood(self, eta: Array, values: Values) -> Array:
        """The log likelihood of all counts, up to a constant. `eta` includes the offset."""
        total = self.likelihood.kernel(self.counts, eta, self._exact_exposure, values).sum()
        if self.censored:
            total = total + self.censored.log_likelihood(eta[self.censored.cells], values)
        return total

    def derivatives(self, eta: np.ndarray, values: Values) -> Derivatives:
        """The first three derivatives of each cell's log likelihood. Cells are the last axis of `eta`."""
        found = self.likelihood.derivatives(self.counts, eta, self._exact_exposure, values)
        if not self.censored:
            return found
        # The censored cells' methods take the draws as columns.
        cells = self.censored.cells
        columns = {name: np.transpose(x) for name, x in values.items()}
        hidden = np.atleast_2d(eta)[:, cells].T
        found = np.array(found)
        own = self.cell_derivatives(cells, hidden, columns).transpose(0, 2, 1)
        found[..., cells] = own.reshape(3, *eta.shape[:-1], -1)
        return found[0], found[1], found[2]

    def rough_counts(self) -> np.ndarray:
        """The counts, with each censored one at its mean for risk 1."""
        counts = self.counts.copy()
        if self.censored:
            counts[self.censored.cells] = self.censored.typical()
        return counts


def observe(
    setting: Setting, name: str, reporting: Beta | dict[str, Beta] | None
) -> tuple[Observations, Term]:
    """The observations under the likelihood `name`, and its hyperparameters, words and notes."""
    check_choice("likelihood", name, LIKELIHOODS)
    panel, likelihood = setting.panel, LIKELIHOODS[name]
    term = Term(
        hypers=[_hyper(setting, parameter) for parameter in likelihood.parameters],
        words=[f"Counts are {likelihood.title or name}."],
        notes=list(likelihood.notes),
    )
    if reporting is not None and not likelihood.is_poisson_gamma:
        able = [other for other in LIKELIHOODS if LIKELIHOODS[other].is_poisson_gamma]
        raise InputError(f"Under-reporting needs the {' or '.join(able)} likelihood, not {name}.")
    if likelihood.is_logistic:
        _check_trials(panel, name)
        term += Term(notes=[ODDS])

    level = None
    if reporting is not None:
        level, reported = under_reporting(setting, reporting)
        term += reported
    elif panel.reporting_covariates:
        raise InputError(
            "Reporting covariates need a prior on the mean reporting rate, such as reporting=beta(7,3)."
        )
    observations = Observations(panel, name, level)
    if panel.stratified.any():
        observations.likelihood_of_strata()  # A refusal should come now, and not from inside an engine.
    return observations, term


def _hyper(setting: Setting, parameter: Parameter) -> Hyper:
    name, default = parameter.name, parameter.default
    published = default if parameter.published is None else parameter.published
    if parameter.is_probability:
        return Hyper(name, None, setting.book.bounded(name, default, published))
    # With no modes a flat prior is refused: a likelihood may decay too slowly in its parameter for one.
    return Hyper(name, None, setting.book.sd(name, default, published, modes=0))


def _check_trials(panel: Panel, name: str) -> None:
    if panel.population is None:
        raise InputError(f"The {name} likelihood needs a population, the number of trials.")
    trials = np.nan_to_num(panel.population)
    faults = {
        "the population is not a whole number": trials % 1 != 0,
        "there are more cases than people": panel.bounds[0] > trials,
        "the expected count is not below the population": (panel.expected >= trials) & (panel.expected > 0),
    }
    for fault, cells in faults.items():
        if cells.any():
            i, t, j = np.argwhere(cells)[0]
            cell = (
                f"area {panel.series_name(i)!r}, period {panel.periods[t]!r}, outcome {panel.outcomes[j]!r}"
            )
            raise InputError(f"The {name} likelihood cannot be used: {fault} in {cell}.")

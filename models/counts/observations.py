"""A panel's counts under a likelihood: exact, censored, and perhaps under-reported.

Cells are flattened from (outcome, area, period).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ...data import InputError, Panel
from .. import ops
from ..ops import Array, Values
from ..parts import Hyper, Term, by_outcome
from ..priors import Beta, HalfNormal, Normal, Prior, parse
from ..setting import Setting, check_choice
from .likelihoods import LIKELIHOODS, Derivatives, Exposure, Likelihood


def _flat(cells: np.ndarray) -> np.ndarray:
    return by_outcome(cells).ravel()


@dataclass(frozen=True, eq=False)
class Censored:
    """Every count that a censored cell may hide, as rows. `sums` adds up the rows of each cell."""

    cells: np.ndarray
    row_cells: np.ndarray
    counts: np.ndarray
    sums: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Observations:
    panel: Panel
    likelihood_name: str
    reporting_level: float | None = None
    """The prior mean of the reporting rate, if under-reporting is modelled."""

    @property
    def likelihood(self) -> Likelihood:
        return LIKELIHOODS[self.likelihood_name]

    @property
    def parameters(self) -> list[str]:
        """The names of the hyperparameters that the likelihood reads."""
        reported = self.reporting_level is not None
        wanted = {
            "overdispersion": self.likelihood_name == "negative-binomial",
            "reporting": reported,
            "beta_reporting": reported and self.panel.reporting_covariates,
        }
        return [name for name, is_used in wanted.items() if is_used]

    @cached_property
    def positions(self) -> np.ndarray:
        """Each cell's flat position, laid out like the panel."""
        n_areas, n_periods, n_outcomes = self.panel.shape
        return np.arange(self.exact.size).reshape(n_outcomes, n_areas, n_periods).transpose(1, 2, 0)

    @cached_property
    def exact(self) -> np.ndarray:
        return _flat(self.panel.observed)

    @cached_property
    def counts(self) -> np.ndarray:
        """The exact counts, and zero in other cells."""
        return np.where(self.exact, _flat(self.panel.cases), 0.0)

    @cached_property
    def exposure(self) -> Exposure:
        expected = np.nan_to_num(_flat(self.panel.expected))
        population = self.panel.population
        trials = np.zeros_like(expected) if population is None else np.nan_to_num(_flat(population))
        return Exposure(expected, trials * (expected > 0))

    @cached_property
    def _exact_exposure(self) -> Exposure:
        return Exposure(self.exposure.expected * self.exact, self.exposure.trials * self.exact)

    @cached_property
    def censored(self) -> Censored | None:
        if self.panel.censored is None:
            return None
        lower, upper = (_flat(self.panel.censored[..., side]) for side in (0, 1))
        cells = np.flatnonzero(np.isfinite(lower) & (self.exposure.expected > 0))
        if not len(cells):
            return None
        if self.likelihood_name == "binomial":
            upper = np.minimum(upper, self.exposure.trials)
        widths = (upper - lower + 1)[cells].astype(int)
        owner, rows = np.repeat(np.arange(len(cells)), widths), np.arange(widths.sum())
        counts = lower[cells][owner] + rows - (np.cumsum(widths) - widths)[owner]
        return Censored(cells, cells[owner], counts, sparse.csr_array((np.ones(len(rows)), (owner, rows))))

    @cached_property
    def informative(self) -> np.ndarray:
        found = self.exact.copy()
        if self.censored:
            found[self.censored.cells] = True
        return found

    @cached_property
    def _reporting_design(self) -> np.ndarray:
        columns = [_flat(x) for x in self.panel.reporting_covariates.values()]
        return np.column_stack([x - x[self.informative].mean() for x in columns])

    def offset(self, values: Values, cells: np.ndarray | slice = slice(None)) -> Array:
        """Log reporting rate relative to its prior mean (Stoner, Economou and Silva 2019).

        Values with an axis of draws last give an offset with that axis.
        """
        if self.reporting_level is None:
            return 0.0
        rate = values["reporting"]
        logit = ops.log(rate / (1 - rate))
        if "beta_reporting" in values:
            logit = logit + self._reporting_design[cells] @ values["beta_reporting"]
        return -ops.softplus(-logit) - np.log(self.reporting_level)

    def log_probability(self, cells: np.ndarray, eta: np.ndarray, values: Values) -> np.ndarray:
        """Of the exact counts in `cells`, for an `eta` of shape (cell, draw)."""
        counts, at = self.counts[cells, None], self.exposure[cells, None]
        return self.likelihood.kernel(counts, eta, at, values) + self.likelihood.constant(counts, at)

    def probability_below(self, cells: np.ndarray, eta: np.ndarray, values: Values) -> np.ndarray:
        """The probability of a count lower than the one observed."""
        counts = self.counts[cells, None]
        return self.likelihood.cdf(np.maximum(counts - 1, 0), eta, self.exposure[cells, None], values) * (
            counts > 0
        )

    def draw_counts(
        self, rng: np.random.Generator, cells: np.ndarray, eta: np.ndarray, values: Values
    ) -> np.ndarray:
        """Predictive counts, within its bounds for a censored cell."""
        counts = self.likelihood.draw(rng, eta, self.exposure[cells, None], values)
        if censored := self.censored:
            for row in np.flatnonzero(self.informative[cells]):
                options, at = (
                    censored.counts[censored.row_cells == cells[row], None],
                    self.exposure[cells[[row]], None],
                )
                odds = self.likelihood.kernel(options, eta[[row]], at, values) + self.likelihood.constant(
                    options, at
                )
                counts[row] = options[np.argmax(odds + rng.gumbel(size=odds.shape), axis=0), 0]
        return counts

    def _candidates(self, censored: Censored, eta: Array, values: Values) -> Array:
        at = self.exposure[censored.row_cells]
        kernel = self.likelihood.kernel(censored.counts, eta[..., censored.row_cells], at, values)
        return kernel + self.likelihood.constant(censored.counts, at)

    def censored_log_probability(self, censored: Censored, eta: Array, values: Values) -> Array:
        each = ops.exp(self._candidates(censored, eta, values))
        return ops.log(ops.sparse_dot(censored.sums, each.reshape((-1, 1)))).sum()

    def log_likelihood(self, eta: Array, values: Values) -> Array:
        """The log likelihood of all counts, up to a constant. `eta` includes the offset."""
        total = self.likelihood.kernel(self.counts, eta, self._exact_exposure, values).sum()
        return total + self.censored_log_probability(self.censored, eta, values) if self.censored else total

    def derivatives(self, eta: np.ndarray, values: Values) -> Derivatives:
        """The first three derivatives of each cell's log likelihood. Cells are the last axis of `eta`."""
        found = self.likelihood.derivatives(self.counts, eta, self._exact_exposure, values)
        if not (censored := self.censored):
            return found
        rows, starts = censored.row_cells, censored.sums.indptr[:-1]
        owner = np.searchsorted(censored.cells, rows)
        log_weights = self._candidates(censored, eta, values)
        weights = np.exp(log_weights - np.logaddexp.reduceat(log_weights, starts, axis=-1)[..., owner])
        d1, d2, d3 = self.likelihood.derivatives(censored.counts, eta[..., rows], self.exposure[rows], values)
        gap = d1 - np.add.reduceat(weights * d1, starts, axis=-1)[..., owner]
        found = found[0].copy(), found[1].copy(), found[2].copy()
        for target, moment in zip(found, (d1, d2 + gap**2, d3 + 3 * gap * d2 + gap**3), strict=True):
            target[..., censored.cells] = np.add.reduceat(weights * moment, starts, axis=-1)
        return found

    def rough_counts(self) -> np.ndarray:
        """The counts, with each censored one at the middle of its range."""
        counts = self.counts.copy()
        if censored := self.censored:
            counts[censored.cells] = censored.sums @ censored.counts / censored.sums.sum(axis=1)
        return counts


def observe(setting: Setting, likelihood: str, reporting: str | Prior | None) -> tuple[Observations, Term]:
    """The observations, and the hyperparameters of their likelihood."""
    check_choice("likelihood", likelihood, LIKELIHOODS)
    panel, book = setting.panel, setting.book
    term, level = Term(words=[f"Counts are {likelihood.replace('-', ' ').replace('pois', 'Pois')}."]), None
    if likelihood == "negative-binomial":
        # The likelihood decays too slowly in the overdispersion for a flat prior.
        law = book.sd("overdispersion", HalfNormal(0.5), HalfNormal(1), modes=0)
        term += Term([Hyper("overdispersion", None, law)])
    if likelihood == "binomial":
        _check_binomial(panel, reporting)
    if reporting is not None:
        prior = book.override("reporting") or parse(reporting)
        if not isinstance(prior, Beta) or prior.a + prior.b < 5 or min(prior.a, prior.b) <= 1:
            raise InputError(
                "The counts say nothing about the mean reporting rate, so it needs an informative prior: "
                f"beta(a, b) with a and b above 1 and a + b of at least 5; got {prior}."
            )
        level = prior.a / (prior.a + prior.b)
        hypers = [Hyper("reporting", None, book.bounded("reporting", prior, prior))]
        if names := list(panel.reporting_covariates):
            law = book.effect("beta_reporting", Normal(0, 1), Normal(0, 1))
            if law.sd is None:
                raise InputError("A flat prior on beta_reporting makes the posterior improper; use a normal.")
            hypers.append(Hyper("beta_reporting", names, law))
        term += Term(
            hypers, words=["Only a share of events is reported, which is logistic in its covariates."]
        )
    elif panel.reporting_covariates:
        raise InputError(
            "Reporting covariates need a prior on the mean reporting rate, such as reporting=beta(7,3)."
        )
    return Observations(panel, likelihood, level), term


def _check_binomial(panel: Panel, reporting: object) -> None:
    if panel.population is None:
        raise InputError("The binomial likelihood needs a population, the number of trials.")
    if reporting is not None:
        raise InputError("Under-reporting needs the poisson or negative-binomial likelihood.")
    trials = np.nan_to_num(panel.population)
    least = panel.cases if panel.censored is None else np.fmax(panel.cases, panel.censored[..., 0])
    faults = {
        "the population is not a whole number": trials % 1 != 0,
        "there are more cases than people": least > trials,
        "the expected count is not below the population": (panel.expected >= trials) & (panel.expected > 0),
    }
    for fault, cells in faults.items():
        for i, t, j in np.argwhere(cells)[:1]:
            cell = f"area {panel.areas[i]!r}, period {panel.periods[t]!r}, outcome {panel.outcomes[j]!r}"
            raise InputError(f"The binomial likelihood cannot be used: {fault} in {cell}.")

"""What the engines, PyMC, the checks and stored fits need of a likelihood.

A new likelihood is a subclass and an entry in `LIKELIHOODS`. If its mean is ``E exp(eta)``, subclass
`LogLink`, which asks for four short formulas. Otherwise subclass `Likelihood`.

Counts ``y``, predictors ``eta``, exposures ``at`` and the parameters' ``values`` all broadcast against each
other. Log probabilities are written with `ops` and ordinary arithmetic, so that they can be differentiated.

The Laplace engine gives no weight to a cell whose log probability is convex in eta, as a zero's can be under
zero inflation. It is less accurate if many cells are. NUTS does not depend on that.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .. import ops
from ..ops import Array, Values
from ..priors import Prior

type Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
type Cumulants = tuple[np.ndarray, np.ndarray, np.ndarray]

STEP = 0.02
"""Of the differences in eta. A shorter one would lose the third derivative to rounding."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """Expected counts and populations of some cells. Zero marks a cell that carries no information."""

    expected: np.ndarray
    trials: np.ndarray
    rate: np.ndarray
    """The probability of a case at risk 1. A cell without a population has one too."""

    def __getitem__(self, index: Any) -> "Exposure":
        return Exposure(self.expected[index], self.trials[index], self.rate[index])

    @property
    def positive_expected(self) -> np.ndarray:
        """The expected counts, with 1 in place of 0."""
        return np.where(self.expected > 0, self.expected, 1)

    @property
    def log_expected(self) -> np.ndarray:
        """The log of `positive_expected`."""
        return np.log(self.positive_expected)

    @property
    def logit_rate(self) -> np.ndarray:
        """The log odds of a case at risk 1."""
        return special.logit(self.rate)


@dataclass(frozen=True)
class Parameter:
    """A positive number that a likelihood reads from ``values``. All cells share it.

    Parameters
    ----------
    name : str
        Its name in ``prior=``, in tables and in traces.
    meaning : str
        What the report calls it.
    default : Prior
        Its prior, which is read as one on a standard deviation unless it `is_probability`.
    published : Prior, optional
        Its prior under ``priors="published"``, if that differs.
    is_probability : bool
        Whether it lies below 1, and so takes a beta or a uniform prior.
    """

    name: str
    meaning: str
    default: Prior
    published: Prior | None = None
    is_probability: bool = False

    def step(self, value: np.ndarray) -> np.ndarray:
        """A small change for a difference quotient, which stays within the parameter's range."""
        return 0.001 * (value * (1 - value) if self.is_probability else value)


class Likelihood(ABC):
    """The distribution of a count given its linear predictor. A cell without exposure has the count 0."""

    parameters: tuple[Parameter, ...] = ()
    title: str | None = None
    """Its name in a sentence, if that is not its key in `LIKELIHOODS`."""
    notes: tuple[str, ...] = ()
    """Caveats to read beside the results."""
    is_logistic: bool = False
    """Whether a count is one of ``at.trials``, with the log odds ``logit(at.rate) + eta``."""
    dispersion: str | None = None
    """The parameter, if any, to whose square ``variance - mean`` is proportional. It helps NUTS to mix."""
    strata: str | None = None
    """The likelihood, "poisson" or "binomial", of a cell's strata given a risk that they all share.

    It says how a total divides among the strata. Without it, suppressed strata are refused.
    """
    is_poisson_gamma: bool = False
    """Whether a count is Poisson given a gamma multiplier with the variance `multiplier_variance`.

    Reporting only some events then changes the mean alone. Without it, under-reporting is refused.
    """

    def __init_subclass__(cls) -> None:
        for parent in cls.__bases__:
            if getattr(parent, "__final__", False):
                raise TypeError(
                    f"{cls.__name__} would inherit formulas that hold only for {parent.__name__}. "
                    "Subclass LogLink or Likelihood."
                )

    @abstractmethod
    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        """The log probability of `y`, less the `constant`."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        """A count for each element of `eta`."""

    @abstractmethod
    def cumulants(self, eta: np.ndarray, at: Exposure, values: Values) -> Cumulants:
        """The mean, the variance and the fourth cumulant of a count, for the checks of fit."""

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        """A part of the log probability that depends on no parameter, and that the engines can skip."""
        return np.zeros(())

    def log_probability(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        """The log probability of `y`."""
        return self.kernel(y, eta, at, values) + self.constant(y, at)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        """The first three derivatives of the log probability in `eta`, by default by central differences."""
        far_left, left, middle, right, far_right = (
            self.kernel(y, eta + k * STEP, at, values) for k in range(-2, 3)
        )
        first = (8 * (right - left) - (far_right - far_left)) / (12 * STEP)
        second = (16 * (right + left) - (far_right + far_left) - 30 * middle) / (12 * STEP**2)
        third = ((far_right - far_left) - 2 * (right - left)) / (2 * STEP**3)
        return first, second, third

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        """``P(count <= y)``. By default it is summed from 0, which is slow for counts in the thousands."""
        total = np.zeros(np.broadcast_shapes(y.shape, eta.shape))
        for count in range(int(y.max(initial=0)) + 1):
            probability = np.exp(self.log_probability(np.minimum(count, y), eta, at, values))
            total += np.where(count <= y, probability, 0)
        return np.minimum(total, 1)

    def log_risk(self, eta: Array, at: Exposure) -> Array:
        """The log of the risk that is mapped. That of a logistic model is a ratio of probabilities."""
        if self.is_logistic:
            return ops.softplus(-at.logit_rate) - ops.softplus(-eta - at.logit_rate)
        return eta

    def multiplier_variance(self, values: Values) -> Array:
        """That of the gamma multiplier, in a likelihood that `is_poisson_gamma`."""
        raise NotImplementedError(f"{type(self).__name__} has no multiplier_variance.")

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        """The PyMC distribution and its arguments. By default it is made of `log_probability` and `draw`."""
        import pymc as pm

        names = [parameter.name for parameter in self.parameters]

        def logp(y: Array, eta: Array, *parameters: Array) -> Array:
            return self.log_probability(y, eta, at, dict(zip(names, parameters, strict=True)))

        def random(eta: np.ndarray, *parameters: np.ndarray, rng: np.random.Generator, size: Any) -> Array:
            eta = eta if size is None else np.broadcast_to(eta, size)
            return self.draw(rng, eta, at, dict(zip(names, parameters, strict=True)))

        def variable(name: str, **options: Any) -> Any:
            parameters = [values[own][0] for own in names]
            return pm.CustomDist(name, eta, *parameters, logp=logp, random=random, dtype="int64", **options)

        return variable, {}


class LogLink(Likelihood):
    """A likelihood that is written in terms of its mean, ``E exp(eta)``.

    Its four formulas are never given a cell without exposure, so they need not allow for a mean of 0.
    """

    @abstractmethod
    def log_pmf(self, y: np.ndarray, mean: Array, values: Values) -> Array:
        """The log probability of `y`, with its normalising constant, written with `ops`."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, mean: np.ndarray, values: Values) -> np.ndarray:
        """A count for each element of `mean`."""

    @abstractmethod
    def variance(self, mean: np.ndarray, values: Values) -> np.ndarray:
        """``E (y - mean)^2``"""

    @abstractmethod
    def fourth_cumulant(self, mean: np.ndarray, values: Values) -> np.ndarray:
        """``E (y - mean)^4 - 3 variance^2``"""

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        mean = ops.exp(eta) * at.positive_expected
        return self.log_pmf(y, mean, values) * np.where(at.expected > 0, 1.0, 0.0)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        mean = np.exp(eta) * at.positive_expected
        return np.where(at.expected > 0, self.sample(rng, mean, values), 0)

    def cumulants(self, eta: np.ndarray, at: Exposure, values: Values) -> Cumulants:
        mean = np.exp(eta) * at.positive_expected
        variance = np.where(at.expected > 0, self.variance(mean, values), 0)
        fourth = np.where(at.expected > 0, self.fourth_cumulant(mean, values), 0)
        return np.exp(eta) * at.expected, variance, fourth

"""The likelihoods of a count given its linear predictor ``eta``, by name. `base` says how to add one."""

from typing import Any, NoReturn, final

import numpy as np
from scipy import special

from ...data import InputError
from .. import ops
from ..ops import Array, Values
from ..priors import HalfNormal
from .base import Cumulants, Derivatives, Exposure, Likelihood, Parameter


def _logistic_derivatives(y: np.ndarray, total: np.ndarray, logit: np.ndarray) -> Derivatives:
    """Derivatives of ``y logit - total softplus(logit)``."""
    p = special.expit(logit)
    curvature = -total * p * (1 - p)
    return y - total * p, curvature, curvature * (1 - 2 * p)


def _quadratic_cumulants(mean: np.ndarray, c: Array) -> Cumulants:
    """Those of the three likelihoods here, whose variance is ``mean + c mean^2``."""
    variance = mean + c * mean**2
    return mean, variance, variance * (1 + 6 * c * variance)


def _poisson_draw(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """NumPy refuses the huge means that a vague prior can give, so they are capped."""
    return rng.poisson(np.minimum(mean, 1e15))


@final
class Poisson(Likelihood):
    """The mean and the variance are both ``E exp(eta)``."""

    title = "Poisson"
    strata = "poisson"
    is_poisson_gamma = True

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        return eta * y - ops.exp(eta) * at.expected

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return y * at.log_expected - special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        slope = -at.expected * np.exp(eta)
        return y + slope, slope, slope

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return special.pdtr(y, at.expected * np.exp(eta))

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return _poisson_draw(rng, at.expected * np.exp(eta))

    def cumulants(self, eta: np.ndarray, at: Exposure, values: Values) -> Cumulants:
        return _quadratic_cumulants(at.expected * np.exp(eta), 0.0)

    def multiplier_variance(self, values: Values) -> Array:
        return 0.0

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.Poisson, {"mu": ops.exp(eta) * at.expected}


def _log_gamma(size: Array, y: np.ndarray) -> Array:
    """``gammaln(size + y)``. In a graph of many cells it is found once for each distinct count."""
    if isinstance(size, np.ndarray) or len(y) < 1000:
        return ops.gammaln(size + y)
    distinct, places = np.unique(y, return_inverse=True)
    return ops.gammaln(size + distinct)[places]


@final
class NegativeBinomial(Likelihood):
    """Poisson with a gamma multiplier of mean 1, whose sd is ``overdispersion``."""

    parameters = (
        Parameter("overdispersion", "Variation beyond the Poisson's", HalfNormal(0.5), HalfNormal(1)),
    )
    title = "negative binomial"
    dispersion = "overdispersion"
    strata = "poisson"
    is_poisson_gamma = True

    @staticmethod
    def _size(values: Values) -> Array:
        return 1 / (values["overdispersion"] * values["overdispersion"] + 1e-7)

    def _logit(self, eta: Array, at: Exposure, values: Values) -> Array:
        return eta + at.log_expected - ops.log(self._size(values))

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        size, logit = self._size(values), self._logit(eta, at, values)
        inner = _log_gamma(size, y) - ops.gammaln(size) + logit * y - ops.softplus(logit) * (size + y)
        return inner * np.where(at.expected > 0, 1.0, 0.0)

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return -special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        total = np.where(at.expected > 0, y + self._size(values), 0.0)
        return _logistic_derivatives(y, total, self._logit(eta, at, values))

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return 1 - special.betainc(y + 1, self._size(values), special.expit(self._logit(eta, at, values)))

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        size = self._size(values)
        with np.errstate(divide="ignore"):
            log_multiplier = np.log(rng.gamma(size, 1 / size, eta.shape))
        return _poisson_draw(rng, at.expected * np.exp(eta + log_multiplier))

    def cumulants(self, eta: np.ndarray, at: Exposure, values: Values) -> Cumulants:
        return _quadratic_cumulants(at.expected * np.exp(eta), self.multiplier_variance(values))

    def multiplier_variance(self, values: Values) -> Array:
        return 1 / self._size(values)

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.NegativeBinomial, {"mu": ops.exp(eta) * at.expected, "alpha": self._size(values)[0]}


@final
class Binomial(Likelihood):
    """``eta`` is the log odds ratio against the expected rate. Risk stays a ratio of probabilities."""

    is_logistic = True
    strata = "binomial"

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        logit = eta + at.logit_rate
        return logit * y - ops.softplus(logit) * at.trials

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return -np.log1p(at.trials) - special.betaln(at.trials - y + 1, y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        return _logistic_derivatives(y, at.trials, eta + at.logit_rate)

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return special.bdtr(y, at.trials.astype(int), special.expit(eta + at.logit_rate))

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return rng.binomial(at.trials.astype(int), special.expit(eta + at.logit_rate))

    def cumulants(self, eta: np.ndarray, at: Exposure, values: Values) -> Cumulants:
        mean = at.trials * special.expit(eta + at.logit_rate)
        return _quadratic_cumulants(mean, -1 / np.maximum(at.trials, 1))

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.Binomial, {"n": at.trials.astype(int), "logit_p": eta + at.logit_rate}


class Own(Likelihood):
    """Stands for a likelihood that a user wrote in PyMC, so that nothing is computed as if it were ours."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError("This needs one of arealis's likelihoods, and the fit's is your own.")

    kernel = draw = cumulants = _refuse


OWN = "own"
"""What a fit calls that likelihood. No factory offers it."""
LIKELIHOODS: dict[str, Likelihood] = {
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "binomial": Binomial(),
}


def likelihood_named(name: str) -> Likelihood:
    """The entry of `LIKELIHOODS`. A stored fit may name one that was added only where the fit was made."""
    if name == OWN:
        return Own()
    if name not in LIKELIHOODS:
        raise InputError(f"This needs the likelihood {name!r}. Add it to LIKELIHOODS, as it was for the fit.")
    return LIKELIHOODS[name]

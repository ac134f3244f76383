"""Likelihoods of a count given its linear predictor ``eta``. All arguments broadcast."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from .. import ops
from ..ops import Array, Values

type Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]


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
    def log_expected(self) -> np.ndarray:
        return np.log(np.where(self.expected > 0, self.expected, 1))

    @property
    def logit_rate(self) -> np.ndarray:
        return special.logit(self.rate)


class Likelihood(Protocol):
    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        """The part of the log probability that depends on parameters."""
        ...

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray: ...

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        """The first three derivatives of the log probability in `eta`."""
        ...

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray: ...

    def moments(self, eta: np.ndarray, at: Exposure, values: Values) -> tuple[np.ndarray, Array]:
        """The mean, and the ``c`` by which the variance is ``mean + c mean^2``."""
        ...

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray: ...

    def log_risk(self, eta: Array, at: Exposure) -> Array: ...

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        """The PyMC distribution and its arguments."""
        ...


def _logistic_derivatives(y: np.ndarray, total: np.ndarray, logit: np.ndarray) -> Derivatives:
    """Derivatives of ``y logit - total softplus(logit)``."""
    p = special.expit(logit)
    curvature = -total * p * (1 - p)
    return y - total * p, curvature, curvature * (1 - 2 * p)


def log_pmf(likelihood: Likelihood, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
    return likelihood.kernel(y, eta, at, values) + likelihood.constant(y, at)


class Poisson:
    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        return eta * y - ops.exp(eta) * at.expected

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return y * at.log_expected - special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        slope = -at.expected * np.exp(eta)
        return y + slope, slope, slope

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return special.pdtr(y, at.expected * np.exp(eta))

    def moments(self, eta: np.ndarray, at: Exposure, values: Values) -> tuple[np.ndarray, Array]:
        return at.expected * np.exp(eta), 0.0

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return rng.poisson(np.minimum(at.expected * np.exp(eta), 1e15))

    def log_risk(self, eta: Array, at: Exposure) -> Array:
        return eta

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.Poisson, {"mu": ops.exp(eta) * at.expected}


def _log_gamma(size: Array, y: np.ndarray) -> Array:
    """``gammaln(size + y)``. In a graph of many cells it is found once for each distinct count."""
    if isinstance(size, np.ndarray) or len(y) < 1000:
        return ops.gammaln(size + y)
    distinct, places = np.unique(y, return_inverse=True)
    return ops.gammaln(size + distinct)[places]


class NegativeBinomial(Poisson):
    """Poisson with a gamma multiplier of mean 1, whose sd is ``overdispersion``."""

    @staticmethod
    def _size(values: Values) -> Array:
        return 1 / (values["overdispersion"] * values["overdispersion"] + 1e-7)

    def _logit(self, eta: Array, at: Exposure, values: Values) -> Array:
        return eta + at.log_expected - ops.log(self._size(values))

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        size, logit = self._size(values), self._logit(eta, at, values)
        inner = _log_gamma(size, y) - ops.gammaln(size) + logit * y - ops.softplus(logit) * (size + y)
        return inner * (1.0 * (at.expected > 0))

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return -special.gammaln(y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        total = (y + self._size(values)) * (at.expected > 0)
        return _logistic_derivatives(y, total, self._logit(eta, at, values))

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return 1 - special.betainc(y + 1, self._size(values), special.expit(self._logit(eta, at, values)))

    def moments(self, eta: np.ndarray, at: Exposure, values: Values) -> tuple[np.ndarray, Array]:
        return at.expected * np.exp(eta), 1 / self._size(values)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        size = self._size(values)
        with np.errstate(divide="ignore"):
            return super().draw(rng, eta + np.log(rng.gamma(size, 1 / size, eta.shape)), at, values)

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.NegativeBinomial, {"mu": ops.exp(eta) * at.expected, "alpha": self._size(values)[0]}


class Binomial:
    """``eta`` is the log odds ratio against the expected rate. Risk stays a ratio of probabilities."""

    def kernel(self, y: np.ndarray, eta: Array, at: Exposure, values: Values) -> Array:
        logit = eta + at.logit_rate
        return logit * y - ops.softplus(logit) * at.trials

    def constant(self, y: np.ndarray, at: Exposure) -> np.ndarray:
        return -np.log1p(at.trials) - special.betaln(at.trials - y + 1, y + 1)

    def derivatives(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> Derivatives:
        return _logistic_derivatives(y, at.trials, eta + at.logit_rate)

    def cdf(self, y: np.ndarray, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return special.bdtr(y, at.trials.astype(int), special.expit(eta + at.logit_rate))

    def moments(self, eta: np.ndarray, at: Exposure, values: Values) -> tuple[np.ndarray, Array]:
        return at.trials * special.expit(eta + at.logit_rate), -1 / np.maximum(at.trials, 1)

    def draw(self, rng: np.random.Generator, eta: np.ndarray, at: Exposure, values: Values) -> np.ndarray:
        return rng.binomial(at.trials.astype(int), special.expit(eta + at.logit_rate))

    def log_risk(self, eta: Array, at: Exposure) -> Array:
        return ops.softplus(-at.logit_rate) - ops.softplus(-eta - at.logit_rate)

    def distribution(self, eta: Array, at: Exposure, values: Values) -> tuple[Any, dict[str, Array]]:
        import pymc as pm

        return pm.Binomial, {"n": at.trials.astype(int), "logit_p": eta + at.logit_rate}


LIKELIHOODS: dict[str, Likelihood] = {
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "binomial": Binomial(),
}

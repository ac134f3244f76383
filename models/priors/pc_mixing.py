"""Penalised-complexity priors on mixing parameters (Simpson et al. 2017; Riebler et al. 2016).

Those for the multivariate models are due to Cefalo, Pollice, Calculli and Battagliese (2025).

The sampled quantity is the logit ``u`` of the prior's own distribution function, so it is standard
logistic, and ``logit m`` is a smooth function of it.

For ``bym2`` the distance diverges so slowly that much of the prior lies within 1e-12 of 1, which no data
can tell from 1 and no sampler can reach across the gap before it. So above the quantile that the user
set, ``logit m`` grows by at most `MAX_SLOPE` for each unit of ``u``. The prior is exact below the point
where that limit first binds, and the mass above that point stays above it, spread out towards 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...messages.errors import InputError
from ...spatial.axis import Axis
from ...spatial.spectrum import Spectrum, spectrum
from .. import ops
from ..ops import Array
from .kinds import PC
from .laws import unit

MAX_SLOPE = 5.0
_KNOTS = np.arange(-6, 8.01, 0.2)
_WIDTH = 0.1


def distance(m: np.ndarray, eigen: Spectrum, mixes_covariances: bool) -> np.ndarray:
    """``sqrt(2 KLD)`` from the model at ``m = 0``, given the spectrum of Q against the base structure."""
    values = eigen.values / (1 - eigen.values)
    if mixes_covariances:
        values = np.divide(1, values, out=np.zeros_like(values), where=values > 0)
    log_ratio = np.log1p(np.multiply.outer(m, values - 1)) * (1 if mixes_covariances else -1)
    return np.sqrt((np.expm1(log_ratio) - log_ratio) @ eigen.counts)


def _hazard(m: np.ndarray, prior: PC, eigen: Spectrum, mixes_covariances: bool) -> np.ndarray:
    """``-log P(mixing > m) = rate d(m)``, with the rate that gives the prior's quantile."""
    reference = distance(np.array(prior.value), eigen, mixes_covariances)
    if reference == 0:
        raise InputError("No area has a neighbour, so a PC prior on the mixing parameter is undefined.")
    return distance(m, eigen, mixes_covariances) / reference * -np.log1p(-prior.probability)


def full_spectrum(axis: Axis) -> Spectrum:
    """The spectrum with the constant mode kept, as the published priors have it."""
    first, second = axis.penalties
    return spectrum(first, second, np.full(axis.size, -1))


def _ramps(u: Array) -> Array:
    return ops.softplus((u.reshape((-1, 1)) - _KNOTS) / _WIDTH)


@dataclass(frozen=True, eq=False)
class PCMixing:
    """``logit m = a + b u + ramps(u) c``, a least-squares fit to the exact curve."""

    coefficients: np.ndarray
    hazard: Callable[[np.ndarray], np.ndarray]
    """``-log P(mixing > m)`` under the exact prior."""
    bounds = (0.0, 1.0)

    @classmethod
    def build(cls, prior: PC, axis: Axis, mixes_covariances: bool) -> "PCMixing":
        if prior.value >= 1:
            raise InputError(f"In the prior {prior} on a mixing parameter, the value must be below 1.")
        hazard = partial(_hazard, prior=prior, eigen=full_spectrum(axis), mixes_covariances=mixes_covariances)
        logits = np.arange(-18, 20, 0.01)
        scaled = hazard(special.expit(logits))
        scores = scaled + np.log(-np.expm1(-scaled))
        step = 0.02
        u = np.arange(-7, 9, step)
        curve = np.interp(u, scores, logits, right=np.inf)
        above = u > special.logit(prior.probability) + 0.1
        for i in np.flatnonzero(above):
            curve[i] = min(curve[i], curve[i - 1] + MAX_SLOPE * step)
        design = np.column_stack([np.ones_like(u), u, _ramps(u)])
        weights = np.where(above, 1.0, 10.0)
        return cls(np.linalg.lstsq(design * weights[:, None], np.minimum(curve, 100) * weights)[0], hazard)

    def densities(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean density between each two `edges`: of the exact prior, and of this law."""
        u = np.linspace(-20, 20, 40_001)
        used = special.expit(np.interp(edges, np.maximum.accumulate(self.value(u)), u))
        exact, used = np.diff([-np.expm1(-self.hazard(edges)), used]) / np.diff(edges)
        return exact, used

    def value(self, u: Array) -> Array:
        level, slope, bends = self.coefficients[0], self.coefficients[1], self.coefficients[2:]
        return unit(u * slope + level + (_ramps(u) * bends).sum(axis=1))

    def log_density(self, u: Array) -> Array:
        return u - 2 * ops.softplus(u)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        return self.value(rng.logistic(size=size).ravel()).reshape(size)

    def variable(self, name: str, **shape: Any) -> Array:
        import pymc as pm

        score: Any = pm.Logistic(f"{name}_score", **shape)
        value = self.value(score.reshape((-1,)))
        return pm.Deterministic(name, value if score.ndim else value[0], **shape)

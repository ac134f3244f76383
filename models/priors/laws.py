"""The densities behind the priors on hyperparameters.

The engines move on an unconstrained ``u``, where 0 is a sensible start. `log_density` is the density
of ``u``, up to a constant.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .. import ops
from ..ops import Array

EDGE = 1e-9
"""Bounded values stay this fraction of their range away from its ends."""


class Law(Protocol):
    """The prior of a vector of hyperparameters, as the engines, the simulator and PyMC each need it."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value."""
        ...

    def value(self, u: Array) -> Array:
        """The hyperparameter at the unconstrained `u`, element by element."""
        ...

    def log_density(self, u: Array) -> Array:
        """That of each element of `u`, with the Jacobian of `value`, up to a constant."""
        ...

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        """Draws of the value, NaN if the law is improper."""
        ...

    def variable(self, name: str, **shape: Any) -> Array:
        """The value as a variable of the current PyMC model."""
        ...


def unit(logit: Array) -> Array:
    """The inverse logit, kept `EDGE` away from 0 and 1."""
    return EDGE + (1 - 2 * EDGE) * ops.sigmoid(logit)


@dataclass(frozen=True, eq=False)
class PowerGamma:
    """``(x / scale) ^ power ~ Gamma(shape, 1)``: half-normal, chi, exponential, or gamma on a precision."""

    shape: float
    power: float
    scale: Array
    bounds = (0.0, np.inf)

    def value(self, u: Array) -> Array:
        return ops.exp(u - 1)

    def log_density(self, u: Array) -> Array:
        log_gamma = self.power * (u - 1 - ops.log(self.scale))
        return self.shape * log_gamma - ops.exp(log_gamma)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        return self.scale * rng.gamma(self.shape, size=size) ** (1 / self.power)

    def variable(self, name: str, **shape: Any) -> Array:
        import pymc as pm

        scale = self.scale if isinstance(self.scale, float) else self.scale[0]
        if (self.shape, self.power) == (0.5, 2):
            return pm.HalfNormal(name, scale / np.sqrt(2), **shape)
        if (self.shape, self.power) == (1, 1):
            return pm.Exponential(name, scale=scale, **shape)
        suffix = "squared" if self.power > 0 else "precision"
        raised = pm.Gamma(f"{name}_{suffix}", self.shape, scale**-self.power, **shape)
        return pm.Deterministic(name, raised ** (1 / self.power), **shape)


def chi(df: float, sd: Array) -> PowerGamma:
    """The length of `df` independent normals."""
    return PowerGamma(df / 2, 2, 2**0.5 * sd)


@dataclass(frozen=True)
class HalfFlat:
    """The length of a flat vector with `dimension` elements."""

    dimension: int = 1
    bounds = (0.0, np.inf)

    def value(self, u: Array) -> Array:
        return ops.exp(u - 1)

    def log_density(self, u: Array) -> Array:
        return u * self.dimension

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        return np.full(size, np.nan)

    def variable(self, name: str, **shape: Any) -> Array:
        import pymc as pm

        if self.dimension == 1:
            return pm.HalfFlat(name, **shape)
        volume: Any = pm.HalfFlat(f"{name}_volume", **shape)
        return pm.Deterministic(name, volume ** (1 / self.dimension), **shape)


@dataclass(frozen=True, eq=False)
class StretchedBeta:
    """``Beta(a, b)``, stretched from (0, 1) over the `bounds`."""

    a: float | np.ndarray
    b: float | np.ndarray
    bounds: tuple[float, float] = (0.0, 1.0)

    def _logit(self, u: Array) -> Array:
        lower, upper = self.bounds
        return u - np.log(max((upper - lower) / 2, 1)) * 1.25  # a wide range starts near its lower end

    def _stretch(self, fraction: Array) -> Array:
        lower, upper = self.bounds
        return lower + (upper - lower) * fraction

    def value(self, u: Array) -> Array:
        return self._stretch(unit(self._logit(u)))

    def log_density(self, u: Array) -> Array:
        logit = self._logit(u)
        return logit * self.a - ops.softplus(logit) * (self.a + self.b)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        return self._stretch(rng.beta(self.a, self.b, size).clip(EDGE, 1 - EDGE))

    def variable(self, name: str, **shape: Any) -> Array:
        import pymc as pm

        if np.all(self.a == 1) and np.all(self.b == 1):
            return pm.Uniform(name, *self.bounds, **shape)
        if self.bounds == (0, 1):
            return pm.Beta(name, self.a, self.b, **shape)
        return pm.Deterministic(
            name, self._stretch(pm.Beta(f"{name}_unit", self.a, self.b, **shape)), **shape
        )


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Normal, or flat where `sd` is None. As a hyperparameter it moves by `step` for a unit of ``u``."""

    mean: float | np.ndarray
    sd: Array | None
    step: Array = 1.0
    bounds = (-np.inf, np.inf)

    def per(self, unit: float | np.ndarray) -> "Gaussian":
        """The law of ``x / unit``."""
        return (
            self
            if np.all(unit == 1)
            else Gaussian(self.mean / unit, None if self.sd is None else self.sd / unit)
        )

    def value(self, u: Array) -> Array:
        return u * self.step + self.mean

    def log_density(self, u: Array) -> Array:
        if self.sd is None:
            return 0 * u
        slope = self.step / self.sd
        z = u * slope
        return -0.5 * z * z + ops.log(slope)

    def draw(self, rng: np.random.Generator, size: tuple[int, int]) -> np.ndarray:
        return self.mean + (np.nan if self.sd is None else self.sd) * rng.standard_normal(size)

    def variable(self, name: str, **shape: Any) -> Array:
        import pymc as pm

        return pm.Flat(name, **shape) if self.sd is None else pm.Normal(name, self.mean, self.sd, **shape)

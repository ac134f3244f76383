"""The integrator: Hamiltonian dynamics in coordinates y where the density is nearly standard normal.

    H = |y|^2 / 2 + |p|^2 / 2 + U(y),        U = -log density - |y|^2 / 2

This is split HMC (Shahbaba et al. 2014), in place of the leapfrog. The first two terms rotate (y, p), which
is solved exactly. The small remainder U kicks the momentum on the way, at the nodes and with the weights of a
Gauss-Lobatto rule (Laskar and Robutel 2001). Three gradients then carry a quarter of a period, which ends at
a nearly independent draw. Every vector has one entry for each coordinate.
"""

import inspect
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...numerics.autodiff import kernels
from ...numerics.autodiff.program import Program

MIN_GRADIENTS = 3
"""The fewest gradients in a step, and in each panel of a longer rule."""


class State(NamedTuple):
    """A point in phase space, with what has been computed there."""

    x: np.ndarray
    """The position in the density's own coordinates."""
    y: np.ndarray
    """The position, standardised by the adaptation."""
    p: np.ndarray
    """The momentum."""
    force: np.ndarray
    """``-dU / dy``"""
    generated: np.ndarray
    """The model's variables at this position, end to end."""
    log_density: float
    energy: float


@cache
def lobatto_rule(gradients: int) -> tuple[np.ndarray, np.ndarray]:
    """A composite Gauss-Lobatto rule on (0, 1): at least this many gaps between nodes, and the weights."""
    panels = max(gradients // MIN_GRADIENTS, 1)
    n = math.ceil(gradients / panels)
    polynomial = legendre.Legendre.basis(n)
    nodes = np.concatenate([[-1], np.sort(polynomial.deriv().roots().real), [1]])
    weights = np.zeros(n * panels + 1)
    for start in range(0, n * panels, n):
        weights[start : start + n + 1] += 1 / polynomial(nodes) ** 2
    return np.tile(np.diff(nodes), panels) / (2 * panels), weights / weights.sum()


def _compiled_with(checksum: int) -> Callable[..., tuple[float, float]]:
    """Numba's cache does not notice a change in another file, but it does heed this checksum of one."""

    @kernels.compiled
    def integrate(
        memory: np.ndarray,
        centre: np.ndarray,
        scale: np.ndarray,
        start: tuple[np.ndarray, np.ndarray, np.ndarray],
        time: float,
        gaps: np.ndarray,
        weights: np.ndarray,
        end: np.ndarray,
        generated: np.ndarray,
    ) -> tuple[float, float]:
        """From (y, p, force), fill `end` with (x, y, p, force). Returns the log density and the energy."""
        assert checksum >= 0  # Using it makes it a part of the cache's key.
        x, y, p, force = end[0], end[1], end[2], end[3]
        y0, p0, force0 = start
        value, kinetic = 0.0, 0.0
        for k in range(len(gaps)):
            # Kick the momentum, and rotate to the next node. Between nodes, `force` holds the gradient in x.
            kick = time * weights[k]
            cos, sin = math.cos(time * gaps[k]), math.sin(time * gaps[k])
            if k > 0:
                for i in range(len(x)):
                    kicked = p[i] + kick * (scale[i] * force[i] + y[i])
                    y[i], p[i] = cos * y[i] + sin * kicked, cos * kicked - sin * y[i]
            else:
                for i in range(len(x)):
                    kicked = p0[i] + kick * force0[i]
                    y[i], p[i] = cos * y0[i] + sin * kicked, cos * kicked - sin * y0[i]
            for i in range(len(x)):
                x[i] = centre[i] + scale[i] * y[i]
            value = kernels.value_and_gradient(memory, x, force)
            if not np.isfinite(value):
                return value, np.inf
        kick = time * weights[-1]
        kernels.generate(memory, generated)
        for i in range(len(x)):
            force[i] = scale[i] * force[i] + y[i]
            p[i] += kick * force[i]
            kinetic += p[i] * p[i] / 2
        return value, kinetic - value if np.isfinite(kinetic) else np.inf

    return integrate


_integrate = _compiled_with(zlib.crc32(inspect.getsource(kernels).encode()))


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """The dynamics on the `density` of ``x = centre + scale y``. The inverse mass matrix is ``scale^2``."""

    density: Program
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def unscaled(cls, density: Program) -> "Hamiltonian":
        """With ``y = x``, as before any adaptation."""
        return cls(density, np.zeros(density.size), np.ones(density.size))

    def state_at(self, x: np.ndarray) -> State:
        """The state at position `x`, with no momentum."""
        log_density, gradient = self.density.value_and_gradient(x)
        generated = np.empty(self.density.generated_size)
        kernels.generate(self.density.memory, generated)
        y = (x - self.centre) / self.scale
        force = self.scale * gradient + y
        return State(x, y, np.zeros_like(y), force, generated, log_density, -log_density)

    def step(self, state: State, time: float, gradients: int) -> State:
        """The state after `time`, which may be negative. Its energy is infinite if the density overflows."""
        gaps, weights = lobatto_rule(gradients)
        start = state.y, state.p, state.force
        end = np.empty((4, len(state.y)))
        generated = np.empty(self.density.generated_size)
        log_density, energy = _integrate(
            self.density.memory, self.centre, self.scale, start, time, gaps, weights, end, generated
        )
        return State(end[0], end[1], end[2], end[3], generated, log_density, energy)

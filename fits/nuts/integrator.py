"""Hamiltonian motion in coordinates y where the density is nearly standard normal.

    H = |y|^2 / 2 + |p|^2 / 2 + U(y),        U = -log density - |y|^2 / 2

The first two terms turn (y, p) in a circle, which is solved exactly (Shahbaba et al. 2014). The small rest
U gives kicks on the way, at the nodes and with the weights of a Gauss-Lobatto rule (Laskar and Robutel
2001). Three gradients then carry a quarter turn, which ends at a nearly independent draw.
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

FEWEST = 3
"""Gradients in a step, and in each panel of a longer rule."""


class Point(NamedTuple):
    x: np.ndarray
    """The density's own coordinates."""
    y: np.ndarray
    p: np.ndarray
    pull: np.ndarray
    """``-dU / dy``"""
    sequel: np.ndarray
    """That of the density's program."""
    log_density: float
    energy: float


@cache
def rule(gradients: int) -> tuple[np.ndarray, np.ndarray]:
    """The gaps and weights of a symmetric rule on (0, 1), with at least this many gaps."""
    panels = max(gradients // FEWEST, 1)
    polynomial = legendre.Legendre.basis(n := -(-gradients // panels))
    nodes = np.concatenate([[-1], np.sort(polynomial.deriv().roots().real), [1]])
    weights = np.zeros(n * panels + 1)
    for start in range(0, n * panels, n):
        weights[start : start + n + 1] += 1 / polynomial(nodes) ** 2
    return np.tile(np.diff(nodes), panels) / (2 * panels), weights / weights.sum()


def _compiled_with(interpreter: int) -> Callable[..., tuple[float, float]]:
    """Numba's cache does not notice a change in another file, but it does heed this checksum of one."""

    @kernels.compiled
    def travel(
        memory: np.ndarray,
        centre: np.ndarray,
        scale: np.ndarray,
        start: tuple[np.ndarray, np.ndarray, np.ndarray],
        time: float,
        gaps: np.ndarray,
        weights: np.ndarray,
        end: np.ndarray,
        sequel: np.ndarray,
    ) -> tuple[float, float]:
        """From (y, p, pull), fill `end` with (x, y, p, pull). Returns the log density and the energy."""
        assert interpreter >= 0
        x, y, p, pull = end[0], end[1], end[2], end[3]
        (y0, p0, pull0), value, kinetic = start, 0.0, 0.0
        for k in range(len(gaps)):
            cos, sin, kick = math.cos(time * gaps[k]), math.sin(time * gaps[k]), time * weights[k]
            if k:
                for i in range(len(x)):
                    kicked = p[i] + kick * (scale[i] * pull[i] + y[i])
                    y[i], p[i] = cos * y[i] + sin * kicked, cos * kicked - sin * y[i]
            else:
                for i in range(len(x)):
                    kicked = p0[i] + kick * pull0[i]
                    y[i], p[i] = cos * y0[i] + sin * kicked, cos * kicked - sin * y0[i]
            for i in range(len(x)):
                x[i] = centre[i] + scale[i] * y[i]
            value = kernels.value_and_gradient(memory, x, pull)
            if not np.isfinite(value):
                return value, np.inf
        kick = time * weights[-1]
        kernels.follow_up(memory, sequel)
        for i in range(len(x)):
            pull[i] = scale[i] * pull[i] + y[i]
            p[i] += kick * pull[i]
            kinetic += p[i] * p[i] / 2
        return value, kinetic - value if np.isfinite(kinetic) else np.inf

    return travel


_travel = _compiled_with(zlib.crc32(inspect.getsource(kernels).encode()))


@dataclass(frozen=True, eq=False)
class Motion:
    """On the `density` of ``x = centre + scale y``."""

    density: Program
    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def unscaled(cls, density: Program) -> "Motion":
        return cls(density, np.zeros(density.size), np.ones(density.size))

    def at_rest(self, x: np.ndarray) -> Point:
        (value, gradient), y = self.density.value_and_gradient(x), (x - self.centre) / self.scale
        kernels.follow_up(self.density.memory, sequel := np.empty(self.density.sequel_size))
        return Point(x, y, np.zeros_like(y), self.scale * gradient + y, sequel, value, -value)

    def step(self, point: Point, time: float, gradients: int) -> Point:
        """Forwards or backwards in time. The energy is infinite if the density overflows on the way."""
        end, start = np.empty((4, len(point.y))), (point.y, point.p, point.pull)
        sequel, memory = np.empty(self.density.sequel_size), self.density.memory
        found = _travel(memory, self.centre, self.scale, start, time, *rule(gradients), end, sequel)
        return Point(end[0], end[1], end[2], end[3], sequel, *found)

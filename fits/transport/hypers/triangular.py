"""A map that makes the hyperparameters nearly standard normal, however skewed or curved their posterior.

A variance that the counts allow to vanish has a long tail on one side and a wall on the other, and the
other hyperparameters bend to make up for it. So each in turn, the widest first, is moved away from the
pilot's point while the later ones and the fixed effects keep to their optimum. That gives a profile, and the
density along it a distribution function F. With normal scores s,

    t = sum over k of  profile_k(F_k^-1(Phi(s[k]))),      leading coordinates = centre + root t

``profile_k`` is 0 in the earlier coordinates and increases in its own, so the Jacobian is triangular (a
Knothe-Rosenblatt map). The density is the pilot's: that of the transport at antithetic draws of the fields.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ....models import ops
from ....models.ops import Array
from .splines import KNOTS, LinearSplines

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A log density and its gradient."""

DEPTH = 9.0
"""A profile is followed until the log density has fallen this far."""
MAX_STEPS = 16


@dataclass(frozen=True, eq=False)
class TriangularMap:
    """From normal scores to a transport's leading coordinates.

    Those without a profile are mapped linearly.
    """

    centre: np.ndarray
    root: np.ndarray
    values: np.ndarray
    """t at the `KNOTS`, as (coordinate, hyperparameter, knot)."""

    def forward(self, s: Array) -> tuple[Array, Array]:
        """The leading coordinates, and the log Jacobian, whole, so that the densities of two maps compare."""
        n, d, _ = self.values.shape
        log_volume = np.linalg.slogdet(self.root)[1]
        if not d:
            return self.root @ s + self.centre, log_volume
        splines = LinearSplines(self.values)
        curved, own_slopes = splines.curved_part(s[:d], self.root)
        linear = np.column_stack([splines.first_slopes, np.eye(n)[:, d:]])
        leading = (self.root @ linear) @ s + curved + (self.centre + self.root @ splines.intercepts)
        return leading, ops.log(own_slopes).sum() + log_volume


def fit_triangular_map(objective: Objective, root: np.ndarray, n_hypers: int) -> TriangularMap:
    """The map of the first `n_hypers` coordinates, from their profiles of the `objective`.

    `root` is such that the objective has about unit curvature in t.
    """

    def at(t: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = objective(root @ t)
        return (value, gradient @ root) if np.isfinite(value + gradient.sum()) else (-np.inf, 0 * t)

    centre, top = _climb(at, np.zeros(len(root)), 0, 6)
    values = []
    for k in range(n_hypers):
        down, below = _profile(at, centre, top, k, -1)
        up, above = _profile(at, centre, top, k, 1)
        points = np.array([*down[::-1], centre, *up]) - centre
        heights = np.array([*below[::-1], top, *above])
        places = _quantiles(points[:, k], heights)
        values.append([np.interp(places, points[:, k], column) for column in points.T])
        values[-1][k] = places
    return TriangularMap(
        root @ centre, root, np.reshape(values, (n_hypers, len(root), len(KNOTS))).swapaxes(0, 1)
    )


def _climb(at: Objective, t: np.ndarray, first: int, steps: int) -> tuple[np.ndarray, float]:
    """A few gradient steps in the coordinates from `first` on, with Barzilai and Borwein's lengths."""
    free, length = np.arange(len(t)) >= first, 1.0
    value, gradient = at(t)
    for _ in range(steps):
        step = length * gradient * free
        if step @ gradient < 0.02:
            break
        step /= max(np.abs(step).max() / 2, 1)
        new, slope = at(t + step)
        curvature = step @ (gradient - slope) / (step @ step)
        length = 1 / max(curvature, 0.5) if new > value else min(length / 3, 1 / max(curvature, 1))
        if new > value:
            t, value, gradient = t + step, new, slope
    return t, value


def _profile(at: Objective, start: np.ndarray, top: float, k: int, sign: int) -> tuple[list, list]:
    """Points along one side of profile k, and their log densities. Steps shorten where it falls fast."""
    t, last = start, top
    length = 0.8
    direction = sign * np.eye(len(start))[k]
    points, heights = [], []
    for _ in range(MAX_STEPS):
        point, value = _climb(at, t + length * direction, k + 1, 3)
        fall = np.sqrt(2 * max(top - value, 0)) - np.sqrt(2 * (top - last))
        if not fall < 2:
            length /= 3
            continue
        points.append(point)
        heights.append(value)
        direction = (point - t) / length
        t, last = point, value
        top = max(top, value)
        if value < top - DEPTH:
            break
        length *= np.clip(0.8 / max(abs(fall), 1e-3), 0.5, 1.5)
    return (points, heights) if points else ([t + length * direction], [top - DEPTH])


def _quantiles(places: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """At the `KNOTS`, of the density whose signed root deviance is linear between the places."""
    peak = heights.argmax()
    roots = np.sqrt(2 * (heights[peak] - heights)) * np.sign(np.arange(len(places)) - peak)
    edges = np.interp(np.linspace(0, len(places) - 1, 40 * len(places)), np.arange(len(places)), places)
    mass = np.exp(-(np.interp((edges[1:] + edges[:-1]) / 2, places, roots) ** 2) / 2) * np.diff(edges)
    below = np.append(0, np.cumsum(mass + 1e-12 * mass.sum()))
    return np.interp(special.ndtr(KNOTS), below / below[-1], edges)

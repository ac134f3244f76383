"""Integration over the hyperparameters, by adaptive importance sampling on balanced designs.

`Axes` maps scores z to the hyperparameters u, so that the posterior of z is close to standard normal.
Batches of equal size come from Gaussians q_1 ... q_k in z, and are weighted as draws from their mixture:

    weight = p(u(z) | y) |du / dz| / (q_1(z) + ... + q_k(z))

The largest weights are then Pareto smoothed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ...numerics.psis import PARETO_LIMIT, smooth

PROBES = np.array([1.5, 3.5])
MAX_BATCHES = 5
_GRID = np.linspace(-30, 30, 2401)

type LogDensities = Callable[[np.ndarray], np.ndarray]
"""The log posterior at each row."""


@dataclass(frozen=True, eq=False)
class Axes:
    """A map from standard normal scores to the hyperparameters that follows the posterior along each axis.

    ``u = mode + root t`` with ``t[i] = F_i^-1(Phi(z[i]))``, where F_i is the distribution whose log density
    follows the posterior's along column i of `root`. It plays the part of INLA's skewness corrections.
    """

    mode: np.ndarray
    root: np.ndarray
    scores: list[np.ndarray]
    log_densities: list[np.ndarray]

    @classmethod
    def probe(cls, log_densities: LogDensities, mode: np.ndarray, covariance: np.ndarray) -> "Axes":
        """Evaluate the posterior at `PROBES` sds on both sides of the mode, along each axis."""
        sd = np.sqrt(np.diag(covariance))
        values, vectors = linalg.eigh(covariance / np.outer(sd, sd))
        root = sd[:, None] * (vectors * np.sqrt(values) @ vectors.T)
        steps = np.outer([-1, 1], PROBES)[..., None] * root.T[:, None, None]
        top, *others = log_densities(np.vstack([mode, mode + steps.reshape(-1, len(mode))]))
        scores, curves = [], []
        for left, right in top - np.reshape(others, steps.shape[:3]):
            curve = -_fall(left, np.maximum(-_GRID, 0)) - _fall(right, np.maximum(_GRID, 0))
            mass = np.exp(curve)
            scores.append(special.ndtri(((np.cumsum(mass) - mass / 2) / mass.sum()).clip(1e-15, 1 - 1e-15)))
            curves.append(curve - np.log(np.trapezoid(mass, _GRID)))
        return cls(mode, root, scores, curves)

    def forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points for rows of scores, and the map's log Jacobian plus ``log(2 pi) / 2`` an axis."""
        t = [np.interp(column, scores, _GRID) for column, scores in zip(z.T, self.scores, strict=True)]
        density = sum(np.interp(x, _GRID, curve) for x, curve in zip(t, self.log_densities, strict=True))
        log_jacobian = np.linalg.slogdet(self.root)[1] - (z**2).sum(axis=1) / 2 - density
        return self.mode + np.transpose(t) @ self.root.T, log_jacobian


def _fall(drops: np.ndarray, t: np.ndarray) -> np.ndarray:
    """How far the log density lies below its top at distances `t`, given its `drops` at the probes.

    The root of the drop is linear between probes, as for a Gaussian, and the tail beyond is exponential.
    The whole is flattened by 5%, so that the proposal errs on the wide side.
    """
    drops = np.clip(drops, 0.15 * PROBES, 40)
    drops[1] = max(drops[1], drops[0] + 0.5)
    inside = np.interp(t, [0, *PROBES], np.sqrt([0, *drops])) ** 2
    return (inside + np.maximum(t - PROBES[1], 0) * np.diff(drops) / np.diff(PROBES)) / 1.05


@dataclass(frozen=True, eq=False)
class Integral:
    """A weighted sample: `points` as (point, hyperparameter), their `scores`, and normalised `weights`."""

    axes: Axes
    scores: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    pareto_k: float
    wanted: float
    """The effective sample size that was aimed at."""
    log_mass: float
    """The logarithm of the integral."""

    @property
    def ess(self) -> float:
        return float(1 / np.square(self.weights).sum())

    @property
    def heavy_tailed(self) -> bool:
        """Nearly equal weights have no tail to fit, so Pareto k counts only once they are uneven."""
        return self.pareto_k > PARETO_LIMIT and self.ess < len(self.weights) / 2

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Indices of points, by systematic resampling."""
        quantiles = (rng.random() + np.arange(count)) / count
        return rng.permutation(np.searchsorted(np.cumsum(self.weights)[:-1], quantiles))

    def spread(self, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points near the `chosen` ones, with the same mean and covariance (Liu and West 2001)."""
        mean, root = _moments(self.scores, self.weights, trust=1)
        noise = rng.standard_normal((len(chosen), len(mean))) @ root.T
        return self.axes.forward(mean + 0.8 * (self.scores[chosen] - mean) + 0.6 * noise)[0]


def _moments(z: np.ndarray, weights: np.ndarray, trust: float) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and a root of the covariance, shrunk to the standard normal's by ``1 - trust``."""
    mean = weights @ z
    covariance = trust * ((z - mean).T * weights) @ (z - mean) + (1 - trust + 1e-9) * np.eye(len(mean))
    return mean * np.sqrt(trust), np.linalg.cholesky(covariance)


def _balanced_normals(size: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """Opposite pairs of points at evenly spaced normal quantiles, paired up to be nearly uncorrelated."""
    quantiles = special.ndtri(0.5 + (np.arange(size // 2) + 0.5) / size)
    z = rng.standard_normal((size // 2, d))
    for _ in range(8):
        left, _, right = np.linalg.svd(z, full_matrices=False)
        z = left @ right
        z = np.sign(z) * quantiles[np.argsort(np.argsort(np.abs(z), axis=0), axis=0)]
    return np.concatenate([z, -z])


def _log_mixture(z: np.ndarray, proposals: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """``log(sum(q(z)))`` up to a constant, for Gaussians q given by their means and Cholesky factors."""
    each = [
        -np.square(np.linalg.solve(root, (z - mean).T)).sum(axis=0) / 2 - np.log(np.diag(root)).sum()
        for mean, root in proposals
    ]
    return np.logaddexp.reduce(each)


def integrate(log_densities: LogDensities, axes: Axes, rng: np.random.Generator) -> Integral:
    """Add batches matched to the moments so far, weighted as one mixture, until there are enough."""
    d = len(axes.mode)
    size = 64 if d <= 4 else max(128, 4 * d)
    wanted = 40 + 3 * d
    proposals = [(np.zeros(d), np.eye(d))]
    z, u = np.zeros((0, d)), np.zeros((0, d))
    target = np.zeros(0)
    while True:
        mean, root = proposals[-1]
        fresh = mean + _balanced_normals(size, d, rng) @ root.T
        points, log_jacobian = axes.forward(fresh)
        z, u = np.concatenate([z, fresh]), np.concatenate([u, points])
        target = np.append(target, log_densities(points) + log_jacobian)
        log_weights = target - _log_mixture(z, proposals)
        usable = np.isfinite(log_weights)
        if not usable.any():
            raise np.linalg.LinAlgError("no point around the mode could be evaluated")
        smoothed, (pareto_k,) = smooth(log_weights[None, usable])
        log_mass = float(np.logaddexp.reduce(log_weights[usable]) - np.log(size))
        found = Integral(axes, z[usable], u[usable], np.exp(smoothed[0]), float(pareto_k), wanted, log_mass)
        if (found.ess >= wanted and not found.heavy_tailed) or len(proposals) == MAX_BATCHES:
            return found
        mean, root = _moments(found.scores, found.weights, found.ess / (found.ess + 2 * d))
        proposals.append((mean, root * (1 + 0.4 / d)))

"""The mode of the hyperparameters' approximate posterior, and the curvature there."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import linalg

from ...numerics.optimise import minimise
from ..engine.limits import available_memory
from ..engine.resources import in_threads
from ..transport.base import BaseTransport
from ..transport.modes.mixture import Peak
from ..transport.pilot import fit_pilot
from .marginal import Marginal, Mode, Slope

TIGHT, LOOSE = 0.01, 0.3
"""How far the predictor may move between factorisations: for gradients, and for values alone."""
MAX_STALE_ERROR = 0.02
"""How wrong the log density may be for want of a fresh factorisation."""
KEPT_BYTES = 4e8
"""The most memory for modes that are kept for the draws. Others are found again, with the same result."""
THREADED_WORK = 1e7
"""Below this many multiplications in a factorisation, threads would mostly wait for the GIL."""


type StartingPoint = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Unconstrained hyperparameters, a rough root of their covariance, and the predictor there."""


def start_at(pilot: BaseTransport) -> StartingPoint:
    """Where the pilot fit ended."""
    spec, expansion = pilot.spec.centred or pilot.spec, pilot.expansion
    return (
        expansion.u,
        pilot.hyper_scale,
        spec.predictor(expansion.values, expansion.coefficients, expansion.latent),
    )


def climb(
    marginal: Marginal, u: np.ndarray, directions: np.ndarray, near: np.ndarray, steps: int, tolerance: float
) -> Mode:
    """The highest point that L-BFGS finds from `u` along the columns of `directions`.

    `near` is a guess at the predictor. It stops once no slope along a column exceeds `tolerance`.
    """

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal near
        try:
            mode = marginal.mode(u + directions @ step, near, TIGHT)
            near, slope = mode.eta, marginal.slope(mode)
            marginal.variance = slope.variance
        except np.linalg.LinAlgError:
            return np.inf, step
        return -mode.log_density, -slope.gradient @ directions

    best = minimise(loss, np.zeros(directions.shape[1]), steps=steps, tolerance=tolerance)
    return marginal.mode(u + directions @ best, near, TIGHT)


def _log_variance(slope: Slope) -> np.ndarray:
    return np.log(np.maximum(slope.variance, 1e-12))


class Search:
    """One mode of the hyperparameters' posterior, and the latent modes around it.

    L-BFGS climbs from `start`, or else from the pilot fit. The Hessian is by differences of exact gradients.

    Attributes
    ----------
    mode, slope
        The latent mode and the gradient at the hyperparameters' mode.
    covariance, peak
        The normal approximation there.
    has_converged
        Whether a further Newton step would move no hyperparameter by over one sd.
    bias
        The most sds by which the next term of Laplace's expansion would move a hyperparameter.
    """

    def __init__(self, marginal: Marginal, cores: int = 1, start: StartingPoint | None = None) -> None:
        self.marginal = marginal
        work = marginal.latent.fronts.work + 3 * marginal.latent.border.n_seen**3
        self.cores = cores if work > THREADED_WORK else 1
        self._kept: dict[bytes, Mode] = {}
        self._room = min(KEPT_BYTES, available_memory() / 8)
        u, scale, near = start or start_at(fit_pilot(marginal.spec))
        self.mode = climb(marginal, u, scale, near, steps=100, tolerance=0.03)
        u, step = self.mode.u, 0.3
        self.slope = marginal.slope(self.mode)
        marginal.variance = self.slope.variance

        def beside(row: np.ndarray) -> tuple[np.ndarray, Slope]:
            mode = marginal.mode(u + step * row, self.mode.eta, TIGHT)
            return (mode.eta - self.mode.eta) / step, marginal.slope(mode)

        found = list(self.each(beside, scale.T))
        moved = [slope for _, slope in found]
        eta_rates = np.reshape([rate for rate, _ in found], (len(u), len(near)))
        self._drift = np.linalg.solve(scale.T, eta_rates)
        """``d eta / du``"""
        growth = [_log_variance(slope) - _log_variance(self.slope) for slope in moved]
        self._growth = np.linalg.solve(scale.T, np.reshape(growth, (len(u), len(near))) / step)
        """``d log v / du``, for the predictor's variance v."""

        differences = [(self.slope.gradient - slope.gradient) @ scale / step for slope in moved]
        hessian = np.reshape(differences, (len(u), len(u)))
        values, vectors = linalg.eigh((hessian + hessian.T) / 2)
        # No direction gets an sd above 3, even if the posterior is flat or not concave along it.
        values = np.maximum(values, np.square(scale @ vectors).sum(axis=0) / 9)
        self.covariance = scale @ (vectors / values @ vectors.T) @ scale.T
        self.peak = Peak(u, self.covariance, self.mode.log_density)
        sd = self.peak.sd
        newton_step = np.abs(self.covariance @ self.slope.gradient / sd).max(initial=0)
        self.has_converged = not newton_step > 1
        tilt = np.linalg.solve(scale.T, [(s.next_term - self.slope.next_term) / step for s in moved])
        self.bias = float(np.abs(self.covariance @ tilt / sd).max(initial=0))

    def each[Job, Done](self, function: Callable[[Job], Done], jobs: Iterable[Job]) -> Iterator[Done]:
        """The results in order, from several threads where that pays. They do not depend on how many."""
        if self.cores == 1:
            return map(function, jobs)
        return in_threads(np.errstate(all="ignore")(function), jobs, self.cores)

    def mode_at(self, u: np.ndarray) -> Mode:
        """The latent mode, by Newton from ``eta + (u - mode) d eta / du``, held within two sds of eta."""
        kept = self._kept.get(u.tobytes())
        if kept is not None:
            return kept
        limit = 2 * np.sqrt(np.abs(self.slope.variance))
        near = self.mode.eta + ((u - self.mode.u) @ self._drift).clip(-limit, limit)
        mode = self.marginal.mode(u, near, LOOSE)
        return mode if self._stale_error(mode) < MAX_STALE_ERROR else self.marginal.mode(u, mode.eta, LOOSE)

    def _stale_error(self, mode: Mode) -> float:
        """The error in a log density whose factorisation was made before Newton's last steps.

        `Marginal.mode` allows for the weights' change since then by ``sum(v dW) / 2``, with the predictor's
        variance v at the hyperparameters' mode. With sparse counts v is far from that at other sigmas, so

            error = |sum((v(u) - v) dW)| / 2,        log v(u) = log v + (u - mode) d log v / du
        """
        gaussian = mode.gaussian
        curvature = self.marginal.spec.observations.derivatives(mode.eta, gaussian.hypers.values)[1]
        change = self.slope.variance * np.expm1(((mode.u - self.mode.u) @ self._growth).clip(max=5))
        return float(abs(change @ (np.maximum(-curvature, 0) - gaussian.weights)) / 2)

    def log_densities(self, points: np.ndarray, keep: bool = False) -> np.ndarray:
        """At each row. With `keep`, the latent modes are remembered while that takes little memory."""

        def attempt(u: np.ndarray) -> Mode | None:
            try:
                return self.mode_at(u)
            except np.linalg.LinAlgError:
                return None

        values = np.full(len(points), -np.inf)
        for k, mode in enumerate(self.each(attempt, points)):
            if mode and np.isfinite(mode.log_density):
                values[k] = mode.log_density
                if keep and len(self._kept) * mode.gaussian.nbytes < self._room:
                    self._kept[mode.u.tobytes()] = mode
        return values

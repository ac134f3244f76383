"""The mode of the hyperparameters' approximate posterior, and the curvature there."""

import numpy as np
from scipy import linalg

from ..engine.optimise import minimise
from ..transport.pilot import settle
from .marginal import Marginal, Mode, Slope

TIGHT, LOOSE = 0.01, 0.3
"""How far the predictor may move between factorisations: for gradients, and for values alone."""
KEPT_BYTES = 2e8


class Search:
    """L-BFGS from the pilot's point, then the Hessian by differences of exact gradients."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, transport = marginal, settle(marginal.spec)
        spec = marginal.spec
        self._kept: dict[bytes, Mode] = {}
        anchor, scale = transport.anchor, transport.hyper_scale
        self.near = (spec.centred or spec).predictor(anchor.values, anchor.coefficients, anchor.latent)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                mode, slope = self._at(anchor.u + scale @ step)
            except np.linalg.LinAlgError:
                return np.inf, step
            return -mode.log_density, -slope.gradient @ scale

        u = anchor.u + scale @ minimise(loss, np.zeros(len(scale)), steps=100, tolerance=0.03)
        self.mode, self.slope = self._at(u)
        self.near, step = self.mode.eta, 0.3
        moved = [self._at(u + step * row, keep=False)[1] for row in scale.T]
        marginal.variance = self.slope.variance
        hessian = np.reshape(
            [(self.slope.gradient - s.gradient) @ scale / step for s in moved], (len(u), len(u))
        )
        values, vectors = linalg.eigh((hessian + hessian.T) / 2)
        values = np.maximum(values, np.square(scale @ vectors).sum(axis=0) / 9)
        self.covariance = scale @ (vectors / values @ vectors.T) @ scale.T
        sd = np.sqrt(np.diag(self.covariance))
        self.unsettled = np.abs(self.covariance @ self.slope.gradient / sd).max(initial=0) > 1
        tilt = np.linalg.solve(scale.T, [(s.next_term - self.slope.next_term) / step for s in moved])
        self.bias = float(np.abs(self.covariance @ tilt / sd).max(initial=0))

    def _at(self, u: np.ndarray, keep: bool = True) -> tuple[Mode, Slope]:
        mode = self.marginal.mode(u, self.near, TIGHT)
        self.near = mode.eta if keep else self.near
        return mode, self.marginal.slope(mode)

    def mode_at(self, u: np.ndarray) -> Mode:
        """The latent mode, remembered while that takes little memory."""
        key = u.round(9).tobytes()
        mode = self._kept.get(key) or self.marginal.mode(u, self.near, LOOSE)
        if len(self._kept) * mode.gaussian.nbytes < KEPT_BYTES:
            self._kept[key] = mode
        return mode

    def log_density(self, u: np.ndarray) -> float:
        try:
            value = self.mode_at(u).log_density
        except np.linalg.LinAlgError:
            return -np.inf
        return value if np.isfinite(value) else -np.inf

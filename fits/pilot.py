"""Finds where the posterior lies, so that the transport can be built around it.

Each round maximises the transported density averaged over a pair of opposite points of the typical
set, a one-sample variational fit. Unlike the joint mode, it does not collapse a variance to zero.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ..models.spec import Spec
from .optimise import minimise
from .transport import Transport, anchor_between
from .whitening import Anchor

ROUNDS = 12
STEP_LIMIT = 1.5
"""How far an unconstrained hyperparameter may move in a round."""


def initial_coefficients(spec: Spec) -> np.ndarray:
    """The fixed effects of a Poisson regression without random effects, roughly."""
    seen, (mean, precision) = spec.observations, spec.effect_prior
    counts, expected = seen.rough_counts(), seen.exposure.expected * seen.informative
    level = (counts.reshape(spec.shape).sum(axis=(1, 2)) + 0.5) / (expected.reshape(spec.shape).sum(axis=(1, 2)) + 1e-12)
    eta = np.repeat(np.log(level), len(counts) // len(level))
    weighted = spec.design * expected * np.exp(eta)
    return np.linalg.lstsq(weighted @ spec.design.T + np.diag(precision), weighted @ eta + precision * mean)[0]


def _first_anchor(spec: Spec) -> Anchor:
    """No random effects yet, and the likelihood expanded around the crude ratios."""
    latent = {component.name: np.zeros(component.shape) for component in spec.components}
    anchor = anchor_between(spec, [latent | {"u": np.zeros(spec.n_hypers), "coefficients": initial_coefficients(spec)}])
    crude = np.maximum(anchor.weights + anchor.score, 0)
    weights = np.maximum(crude, np.minimum(anchor.weights, 0.5))
    score = weights * np.log((crude + 0.5) / (anchor.weights + 0.5))
    return replace(anchor, score=score, weights=weights, stationary=False)


def settle(spec: Spec) -> Transport:
    """A transport anchored near the posterior mean. It does not depend on the seed."""
    anchor = _first_anchor(spec)
    information = (spec.design * anchor.weights.ravel()) @ spec.design.T + np.diag(spec.effect_prior[1])
    transport = Transport(spec, anchor, np.ones(spec.n_hypers), _inverse_root(information))
    noise = np.random.default_rng(0).standard_normal(transport.size)
    noise[: transport.n_leading] = 0
    for done in range(ROUNDS):
        scales = _scales(transport, noise)
        best = _maximise(transport, noise, scales)
        moved = np.abs(linalg.block_diag(*map(np.linalg.inv, scales)) @ best[: transport.n_leading]).max()
        anchor = anchor_between(spec, [transport.point.run(best + sign * noise).outputs() for sign in (1, -1)])
        transport = Transport(spec, anchor, transport.hyper_scale * np.diag(scales[0]), transport.effect_scale @ scales[1])
        if moved < 0.7 and done:
            break
    return transport


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    values, vectors = linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-12 * np.abs(values).max())) @ vectors.T


def _scales(transport: Transport, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that give the hyperparameters and the fixed effects unit curvature at `point`."""
    n, d, step = transport.n_leading, len(transport.hyper_scale), 1e-4
    base = transport.density.value_and_gradient(point)[1][:n]
    curvature = np.empty((n, n))
    for i in range(n):
        moved = point.copy()
        moved[i] += step
        curvature[i] = (base - transport.density.value_and_gradient(moved)[1][:n]) / step
    curvature = np.where(np.isfinite(curvature), curvature, np.eye(n))
    hypers = np.maximum(np.abs(np.diag(curvature)[:d]), transport.hyper_scale**2) ** -0.5
    return np.diag(hypers), _inverse_root(curvature[d:, d:])


def _maximise(transport: Transport, noise: np.ndarray, scales: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    n, d, stretch = transport.n_leading, len(transport.hyper_scale), linalg.block_diag(*scales)
    reach = STEP_LIMIT / (transport.hyper_scale * np.diag(scales[0]))

    def place(y: np.ndarray) -> np.ndarray:
        return np.concatenate([stretch @ np.append(reach * np.tanh(y[:d] / reach), y[d:n]), y[n:]])

    def loss(y: np.ndarray) -> tuple[float, np.ndarray]:
        x = place(y)
        (up, rise), (down, fall) = (transport.density.value_and_gradient(x + sign * noise) for sign in (1, -1))
        gradient = rise + fall
        gradient[:n] = stretch.T @ gradient[:n]
        gradient[:d] *= 1 - np.tanh(y[:d] / reach) ** 2
        return -(up + down) / 2, -gradient / 2

    return place(minimise(loss, np.zeros(transport.size), steps=40, tolerance=0.05))

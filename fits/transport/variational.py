"""The variational fit that finds where the posterior lies, for a transport of any kind.

It needs only one antithetic pair of draws, as a rule. With p the transported density and e a
fixed standard normal draw of the fields' coordinates, each round finds

    m = argmax (log p(m + e) + log p(m - e)) / 2

which estimates the evidence lower bound of fields distributed as ``N(m, I)``, with the hyperparameters and
fixed effects at a point. Then it builds a new transport, expanded between ``m + e`` and ``m - e``. Unlike
the joint mode, this does not collapse a variance to zero.
"""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import linalg

from ...numerics.optimise import minimise
from .base import Transport
from .hypers.triangular import fit_triangular_map

ROUNDS = 12
STEP_LIMIT = 1.5
"""How far an unconstrained hyperparameter may move in a round."""


def refine[T: Transport](build: Callable[..., T], expansion: Any, effect_scale: np.ndarray) -> T:
    """The rounds of the variational fit. `build` makes a transport from an expansion point and two scales."""
    transport = build(expansion, np.eye(len(expansion.u)), effect_scale)
    noise, last = antithetic_noise(transport), np.inf
    for done in range(ROUNDS):
        scales = _scales(transport, noise[0])
        best, moved = maximise(transport, noise, scales)
        candidate = build(_expand_at(transport, best, noise), *scales)
        if not _is_usable(candidate, noise):
            break  # Any transport is exact; the diagnostics will tell if the last one mixes badly.
        transport = candidate
        has_converged = moved < 0.7
        wanders_within_posterior = last < moved < 4
        if done > 0 and (has_converged or wanders_within_posterior):
            break
        last = moved
    return transport


def reexpand[T: Transport](build: Callable[..., T], transport: T, u: np.ndarray) -> T:
    """The transport expanded at the median of the hyperparameters' draws `u`, and scaled by them."""
    old, effect_scale = transport.hyper_scale, transport.effect_scale
    scale = inverse_root(np.linalg.inv(np.atleast_2d(np.cov(u.T)) + 0.1 * old @ old.T), 1)
    noise = antithetic_noise(transport)
    for _ in range(3):
        moved = np.zeros(transport.size)
        moved[: len(old)] = np.linalg.solve(
            transport.hyper_scale, np.median(u, axis=0) - transport.expansion.u
        )
        best = maximise(transport, noise, (0 * old, effect_scale), moved)[0]
        candidate = build(_expand_at(transport, best, noise), scale, effect_scale)
        if not _is_usable(candidate, noise):
            break
        transport = candidate
    return transport


def maximise(
    transport: Transport, noise: np.ndarray, scales: tuple[np.ndarray, np.ndarray], start: Any = 0.0
) -> tuple[np.ndarray, float]:
    """The best coordinates m, and how far they moved, in sds.

    That is the largest move of a leading one, or of any if the fixed effects are not among those.
    """
    n, d = transport.n_leading, len(transport.hyper_scale)
    scale = linalg.block_diag(*scales)
    inverse = _unscale(transport)

    def coordinates(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates from the optimiser's `y`, and the slopes of the tanh that enforces `STEP_LIMIT`."""
        change = scale @ y[:n]
        squashed = np.tanh(change[:d] / STEP_LIMIT)
        slopes = np.append(1 - squashed**2, np.ones(n - d))
        return np.concatenate([inverse @ np.append(STEP_LIMIT * squashed, change[d:]), y[n:]]) + start, slopes

    def loss(y: np.ndarray) -> tuple[float, np.ndarray]:
        x, slopes = coordinates(y)
        value, gradient = mean_density(transport, x + noise)
        gradient[:n] = gradient[:n] @ inverse * slopes @ scale
        return -value, -gradient

    best = minimise(loss, np.zeros(transport.size), steps=40, tolerance=0.05)
    return coordinates(best)[0], np.abs(best[:n] if len(transport.effect_scale) else best).max()


def misfit_of(transport: Transport) -> float:
    """The mean of ``(d log p / dz + z)^2`` over the fields, at two standard normal z: a Fisher divergence."""
    n, z = transport.n_leading, _noise(transport, 1, 2)
    if n == transport.size:  # A plain regression has no fields.
        return 0.0
    with np.errstate(all="ignore"):
        gaps = np.mean([(transport.density.value_and_gradient(x)[1] + x)[n:] ** 2 for x in z])
    return float(gaps) if np.isfinite(gaps) else np.inf


def normalise_hypers[T: Transport](transport: T, rotate: bool = True) -> T:
    """The transport with its hyperparameters mapped to nearly standard normal scores.

    With `rotate`, those of an M-model's rotated fields get a `RotationMap`, which changes the density by an
    unknown constant. The rest get a `TriangularMap`.
    """
    n, d = transport.n_leading, len(transport.hyper_scale)
    if not d:
        return transport
    unscale = _unscale(transport)
    scale = np.linalg.inv(unscale)
    noise = _noise(transport, 2, max(transport.n_pairs, 2 if transport.size < 5000 else 1))
    points = np.concatenate([noise, -noise])
    already_mapped = np.zeros(0, int)
    rotation = transport.rotation_map() if rotate else None
    if rotation is not None:
        rotated = transport.reparameterised(rotation)
        if _is_usable(rotated, points):
            transport = rotated
            already_mapped = rotation.moved
            scale = np.asarray(linalg.block_diag(*_scales(rotated, noise[0])))

    def objective(leading: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = mean_density(transport, points + np.pad(leading, (0, transport.size - n)))
        return value, gradient[:n]

    curvature = np.mean([_curvature(transport, x) for x in points], axis=0)
    root = scale @ inverse_root(scale.T @ curvature @ scale, 0.25)
    # Make the root of the covariance triangular, with the widest hyperparameter first.
    widths = np.square(root[:d]).sum(axis=1)
    widths[already_mapped] = 0
    order = np.append(np.argsort(-widths, kind="stable"), np.arange(d, n))
    root[order] = np.linalg.qr(root[order].T, "r").T
    triangular = fit_triangular_map(objective, unscale @ root, d - len(already_mapped))
    mapped = transport.reparameterised(triangular)
    return mapped if _is_usable(mapped, points) else transport


def antithetic_noise(transport: Transport) -> np.ndarray:
    """The fixed draws e and then -e, a row for each."""
    noise = _noise(transport, 0, transport.n_pairs)
    return np.concatenate([noise, -noise])


def mean_density(transport: Transport, points: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density and its gradient, averaged over some points."""
    values, gradients = zip(*map(transport.density.value_and_gradient, points), strict=True)
    return sum(values) / len(points), reduce(add, gradients) / len(points)


def _noise(transport: Transport, seed: int, draws: int = 1) -> np.ndarray:
    """Standard normal draws of the fields' coordinates."""
    noise = np.random.default_rng(seed).standard_normal((draws, transport.size))
    noise[:, : transport.n_pointwise] = 0
    return noise


def _expand_at(transport: Transport, point: np.ndarray, noise: np.ndarray) -> Any:
    """The expansion point between the coordinates ``point + noise``."""
    points = [transport.point.run(x).outputs() for x in point + noise]
    return transport.expand_between(points)


def _is_usable(transport: Transport, noise: np.ndarray) -> bool:
    """Whether the density has not overflowed in the typical set."""
    return all(abs(transport.density.value_and_gradient(x)[0]) < 1e100 for x in noise)


def inverse_root(curvature: np.ndarray, least: float) -> np.ndarray:
    """``curvature^-1/2``, with each eigenvalue taken to be positive and at least `least`."""
    values, vectors = linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), least)) @ vectors.T


def _unscale(transport: Transport) -> np.ndarray:
    """From changes in the hyperparameters and fixed effects to the transport's leading coordinates."""
    return np.linalg.inv(np.asarray(linalg.block_diag(transport.hyper_scale, transport.effect_scale)))


def _curvature(transport: Transport, point: np.ndarray) -> np.ndarray:
    """Of the log density at `point`, in the hyperparameters and fixed effects."""
    n, step = transport.n_leading, 1e-4
    base = transport.density.value_and_gradient(point)[1][:n]
    curvature = np.empty((n, n))
    for i in range(n):
        moved = point.copy()
        moved[i] += step
        curvature[i] = (base - transport.density.value_and_gradient(moved)[1][:n]) / step
    inverse = _unscale(transport)
    return inverse.T @ np.where(np.isfinite(curvature), curvature, np.eye(n)) @ inverse


def _scales(transport: Transport, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that give the hyperparameters and the fixed effects unit curvature at `point`."""
    curvature, d = _curvature(transport, point), len(transport.hyper_scale)
    return inverse_root(curvature[:d, :d], 1), inverse_root(curvature[d:, d:], 1e-8)

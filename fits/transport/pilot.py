"""The pilot fit, which finds where the posterior lies, so that the transport can be built around it.

It is a variational fit with one antithetic pair of draws. With p the transported density and e a
fixed standard normal draw of the fields' coordinates, each round finds

    m = argmax (log p(m + e) + log p(m - e)) / 2

which estimates the evidence lower bound of fields distributed as ``N(m, I)``, with the hyperparameters and
fixed effects at a point. Then it builds a new transport, expanded between ``m + e`` and ``m - e``. Unlike
the joint mode, this does not collapse a variance to zero.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from ...models.spec import Spec
from ...numerics.optimise import minimise
from .base import BaseTransport
from .choice import FEW, border_components, is_joint_affordable, may_overlap, needs_joint
from .expansion import ExpansionPoint, expand_between
from .hypers.rotation import RotationMap
from .hypers.triangular import fit_triangular_map
from .joint import JointTransport
from .sequential import SequentialTransport
from .system import System
from .whitening.by_cells import worth_above

ROUNDS = 12
OVERLAP_MISFIT = 0.3
"""Above this misfit of the sequential transport, a model whose terms may overlap tries the joint transport.
"""
GROSS_MISFIT = 5.0
"""Above this one any model does, as when an outbreak's counts are far from all that its terms can follow."""
STEP_LIMIT = 1.5
"""How far an unconstrained hyperparameter may move in a round."""


def initial_coefficients(spec: Spec) -> np.ndarray:
    """The fixed effects that fit each outcome's pooled log ratio, by penalised weighted least squares."""
    observations, (mean, precision) = spec.observations, spec.effect_prior
    counts, expected = observations.rough_counts(), observations.exposure.expected * observations.informative
    total_counts = counts.reshape(spec.shape).sum(axis=(1, 2))
    total_expected = expected.reshape(spec.shape).sum(axis=(1, 2))
    level = (total_counts + 0.5) / (total_expected + 1e-12)
    eta = np.repeat(np.log(level), len(counts) // len(level))
    weighted = spec.design * expected * np.exp(eta)
    information = weighted @ spec.design.T + np.diag(precision)
    return np.linalg.lstsq(information, weighted @ eta + precision * mean)[0]


def _first_expansion(spec: Spec, uneven: bool) -> ExpansionPoint:
    """No random effects yet, and the likelihood expanded around the crude ratios."""
    point = {component.name: np.zeros(component.shape) for component in spec.components}
    point |= {"u": np.zeros(spec.n_hypers), "coefficients": initial_coefficients(spec)}
    expansion = expand_between(spec, [point])
    crude = np.maximum(expansion.weights + expansion.score, 0)
    weights = np.maximum(crude, np.minimum(expansion.weights, 0.5))
    gaps = np.log((crude + 0.5) / (expansion.weights + 0.5))
    if uneven:  # The pooled rate is that of a few cells, but the fields centre on the typical one.
        root = np.sqrt(np.minimum(weights, 1)).ravel()
        change = np.linalg.lstsq((spec.design * root).T, gaps.ravel() * root)[0]
        expansion = replace(expansion, coefficients=expansion.coefficients + change)
        gaps = gaps - (change @ spec.design).reshape(spec.shape)
    return replace(expansion, score=weights * gaps, weights=weights, stationary=False, uneven=uneven)


def fit_pilot(spec: Spec) -> BaseTransport:
    """A transport expanded near the posterior mean. It does not depend on the seed."""
    if needs_joint(spec):
        return _fit_joint(spec)
    transport = _fit_best_sequential(spec)
    tolerated = OVERLAP_MISFIT if may_overlap(spec) else GROSS_MISFIT
    if _misfit(transport) > tolerated and is_joint_affordable(spec):
        joint = _fit_joint(spec)
        if _misfit(joint) < _misfit(transport) / 2:
            return joint
    return transport


def _fit_joint(spec: Spec) -> BaseTransport:
    return _refine(
        partial(JointTransport, System(spec)), _first_expansion(spec, uneven=False), np.zeros((0, 0))
    )


def _fit_best_sequential(spec: Spec) -> BaseTransport:
    """The sequential transport. If it fits badly, the maps for uneven counts are tried as well."""
    if spec.centred is not None:
        centred = _fit_best_sequential(spec.centred)
        return SequentialTransport(spec, centred.expansion, centred.hyper_scale, centred.effect_scale)
    transport = fit_sequential(spec, uneven=False)
    on_grid = [component for component in spec.components if component.is_on_grid]
    misfit = _misfit(transport) if on_grid else 0
    if on_grid and misfit > worth_above(on_grid[-1]):
        with suppress(np.linalg.LinAlgError):
            other = fit_sequential(spec, uneven=True)
            # Empty cells add to both misfits, and at near-equal ones the uneven maps mix better.
            if _misfit(other) < 3 * misfit:
                return other
    return transport


def _misfit(transport: BaseTransport) -> float:
    """The mean of ``(d log p / dz + z)^2`` over the fields, at two standard normal z: a Fisher divergence."""
    n, z = transport.n_leading, _noise(transport, 1, 2)
    if n == transport.size:  # A plain regression has no fields.
        return 0.0
    with np.errstate(all="ignore"):
        gaps = np.mean([(transport.density.value_and_gradient(x)[1] + x)[n:] ** 2 for x in z])
    return float(gaps) if np.isfinite(gaps) else np.inf


def fit_sequential(spec: Spec, uneven: bool) -> BaseTransport:
    """The sequential transport with one kind of map; see `ExpansionPoint.uneven`."""
    expansion = _first_expansion(spec, uneven)
    if border_components(spec):
        return _refine(partial(SequentialTransport, spec), expansion, np.zeros((0, 0)))
    information = (spec.design * expansion.weights.ravel()) @ spec.design.T + np.diag(spec.effect_prior[1])
    return _refine(partial(SequentialTransport, spec), expansion, _inverse_root(information, 1e-8))


def _refine(
    build: Callable[..., BaseTransport], expansion: ExpansionPoint, effect_scale: np.ndarray
) -> BaseTransport:
    """The rounds of the variational fit. `build` makes a transport from an expansion point and two scales."""
    transport = build(expansion, np.eye(len(expansion.u)), effect_scale)
    noise, last = _noise(transport, 0)[0], np.inf
    for done in range(ROUNDS):
        scales = _scales(transport, noise)
        best, moved = _maximise(transport, noise, scales)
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


def refit(transport: BaseTransport, u: np.ndarray, switch: bool = False) -> BaseTransport:
    """The transport expanded at the median of some draws of the hyperparameters, and scaled by them.

    A small model gets the joint transport, which costs more and holds for counts of any unevenness. With
    `switch`, so does a larger one whose terms may overlap.
    """
    spec, old, effect_scale = transport.spec, transport.hyper_scale, transport.effect_scale
    build = partial(SequentialTransport, spec.centred or spec)
    if isinstance(transport, JointTransport):
        build = partial(JointTransport, transport.linear.system)
    elif spec.centred is None and (
        transport.size <= FEW or (switch and may_overlap(spec) and is_joint_affordable(spec))
    ):
        build, effect_scale = partial(JointTransport, System(spec)), np.zeros((0, 0))
    scale = _inverse_root(np.linalg.inv(np.atleast_2d(np.cov(u.T)) + 0.1 * old @ old.T), 1)
    transport = build(transport.expansion, old, effect_scale)
    noise = _noise(transport, 0)[0]
    for _ in range(3):
        moved = np.zeros(transport.size)
        moved[: len(old)] = np.linalg.solve(
            transport.hyper_scale, np.median(u, axis=0) - transport.expansion.u
        )
        best = _maximise(transport, noise, (0 * old, effect_scale), moved)[0]
        candidate = build(_expand_at(transport, best, noise), scale, effect_scale)
        if not _is_usable(candidate, noise):
            break
        transport = candidate
    if spec.centred is not None:
        return SequentialTransport(spec, transport.expansion, transport.hyper_scale, effect_scale)
    return transport


def _noise(transport: BaseTransport, seed: int, draws: int = 1) -> np.ndarray:
    """Standard normal draws of the fields' coordinates."""
    noise = np.random.default_rng(seed).standard_normal((draws, transport.size))
    noise[:, : transport.n_leading] = 0
    return noise


def _expand_at(transport: BaseTransport, point: np.ndarray, noise: np.ndarray) -> ExpansionPoint:
    """The expansion point between the coordinates ``point + noise`` and ``point - noise``."""
    points = [transport.point.run(point + sign * noise).outputs() for sign in (1, -1)]
    return replace(expand_between(transport.spec, points), uneven=transport.expansion.uneven)


def _is_usable(transport: BaseTransport, noise: np.ndarray) -> bool:
    """Whether the density has not overflowed in the typical set."""
    return all(abs(transport.density.value_and_gradient(sign * noise)[0]) < 1e100 for sign in (1, -1))


def _inverse_root(curvature: np.ndarray, least: float) -> np.ndarray:
    """``curvature^-1/2``, with each eigenvalue taken to be positive and at least `least`."""
    values, vectors = linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), least)) @ vectors.T


def _unscale(transport: BaseTransport) -> np.ndarray:
    """From changes in the hyperparameters and fixed effects to the transport's leading coordinates."""
    return np.linalg.inv(np.asarray(linalg.block_diag(transport.hyper_scale, transport.effect_scale)))


def _curvature(transport: BaseTransport, point: np.ndarray) -> np.ndarray:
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


def _scales(transport: BaseTransport, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that give the hyperparameters and the fixed effects unit curvature at `point`."""
    curvature, d = _curvature(transport, point), len(transport.hyper_scale)
    return _inverse_root(curvature[:d, :d], 1), _inverse_root(curvature[d:, d:], 1e-8)


def normalise_hypers(transport: BaseTransport, rotate: bool = True) -> BaseTransport:
    """The transport with its hyperparameters mapped to nearly standard normal scores.

    With `rotate`, those of an M-model's rotated fields get a `RotationMap`, which changes the density by an
    unknown constant. The rest get a `TriangularMap`.
    """
    n, d = transport.n_leading, len(transport.hyper_scale)
    if not d:
        return transport
    unscale = _unscale(transport)
    scale = np.linalg.inv(unscale)
    noise = _noise(transport, 2, 2 if transport.size < 5000 else 1)
    points = np.concatenate([noise, -noise])
    already_mapped = np.zeros(0, int)
    component = next((c for c in transport.spec.components if c.spectra), None)
    if rotate and component and isinstance(transport, SequentialTransport):
        rotation = RotationMap(transport.spec, component, transport.expansion, transport.hyper_scale)
        rotated = transport.reparameterised(rotation)
        if _is_usable(rotated, noise[0]):
            transport = rotated
            already_mapped = rotation.moved
            scale = np.asarray(linalg.block_diag(*_scales(rotated, noise[0])))

    def objective(leading: np.ndarray) -> tuple[float, np.ndarray]:
        found = [transport.density.value_and_gradient(np.append(leading, x[n:])) for x in points]
        return float(np.mean([value for value, _ in found])), np.mean([g[:n] for _, g in found], axis=0)

    curvature = np.mean([_curvature(transport, x) for x in points], axis=0)
    root = scale @ _inverse_root(scale.T @ curvature @ scale, 0.25)
    # Make the root of the covariance triangular, with the widest hyperparameter first.
    widths = np.square(root[:d]).sum(axis=1)
    widths[already_mapped] = 0
    order = np.append(np.argsort(-widths, kind="stable"), np.arange(d, n))
    root[order] = np.linalg.qr(root[order].T, "r").T
    triangular = fit_triangular_map(objective, unscale @ root, d - len(already_mapped))
    mapped = transport.reparameterised(triangular)
    return mapped if _is_usable(mapped, noise[0]) else transport


def _maximise(
    transport: BaseTransport, noise: np.ndarray, scales: tuple[np.ndarray, np.ndarray], start: Any = 0.0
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
        up, up_gradient = transport.density.value_and_gradient(x + noise)
        down, down_gradient = transport.density.value_and_gradient(x - noise)
        gradient = up_gradient + down_gradient
        gradient[:n] = gradient[:n] @ inverse * slopes @ scale
        return -(up + down) / 2, -gradient / 2

    best = minimise(loss, np.zeros(transport.size), steps=40, tolerance=0.05)
    return coordinates(best)[0], np.abs(best[:n] if len(transport.effect_scale) else best).max()

"""Finds where the posterior lies, so that the transport can be built around it.

`settle` is a variational fit with one antithetic pair of draws. With p the transported density and e a
fixed standard normal draw of the fields' coordinates, each round finds

    m = argmax (log p(m + e) + log p(m - e)) / 2

which estimates the evidence lower bound of fields distributed as ``N(m, I)``, with the hyperparameters and
fixed effects at a point. Then it builds a new transport, anchored between ``m + e`` and ``m - e``. Unlike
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
from .by_cells import worth_above
from .choice import FEW, border_components, may_try_joint, needs_joint
from .density import Transport
from .expansion import Anchor, anchor_between
from .joint import JointTransport
from .rotation import Turning
from .system import System
from .triangular import follow

ROUNDS = 12
OVERLAP_MISFIT = 0.3
"""Above this misfit of the maps in turn, a model whose terms may overlap tries the joint transport."""
STEP_LIMIT = 1.5
"""How far an unconstrained hyperparameter may move in a round."""


def initial_coefficients(spec: Spec) -> np.ndarray:
    """The fixed effects that fit each outcome's pooled log ratio, by penalised weighted least squares."""
    seen, (mean, precision) = spec.observations, spec.effect_prior
    counts, expected = seen.rough_counts(), seen.exposure.expected * seen.informative
    level = (counts.reshape(spec.shape).sum(axis=(1, 2)) + 0.5) / (
        expected.reshape(spec.shape).sum(axis=(1, 2)) + 1e-12
    )
    eta = np.repeat(np.log(level), len(counts) // len(level))
    weighted = spec.design * expected * np.exp(eta)
    return np.linalg.lstsq(weighted @ spec.design.T + np.diag(precision), weighted @ eta + precision * mean)[
        0
    ]


def _first_anchor(spec: Spec, uneven: bool) -> Anchor:
    """No random effects yet, and the likelihood expanded around the crude ratios."""
    point = {component.name: np.zeros(component.shape) for component in spec.components}
    point |= {"u": np.zeros(spec.n_hypers), "coefficients": initial_coefficients(spec)}
    anchor = anchor_between(spec, [point])
    crude = np.maximum(anchor.weights + anchor.score, 0)
    weights = np.maximum(crude, np.minimum(anchor.weights, 0.5))
    gaps = np.log((crude + 0.5) / (anchor.weights + 0.5))
    if uneven:  # The pooled rate is that of a few cells, but the fields centre on the typical one.
        root = np.sqrt(np.minimum(weights, 1)).ravel()
        change = np.linalg.lstsq((spec.design * root).T, gaps.ravel() * root)[0]
        anchor = replace(anchor, coefficients=anchor.coefficients + change)
        gaps = gaps - (change @ spec.design).reshape(spec.shape)
    return replace(anchor, score=weights * gaps, weights=weights, stationary=False, uneven=uneven)


def settle(spec: Spec) -> BaseTransport:
    """A transport anchored near the posterior mean. It does not depend on the seed."""
    if needs_joint(spec):
        return _settle_jointly(spec)
    transport = _settle_in_turn(spec)
    if may_try_joint(spec) and _misfit(transport) > OVERLAP_MISFIT:
        joint = _settle_jointly(spec)
        if _misfit(joint) < _misfit(transport) / 2:
            return joint
    return transport


def _settle_jointly(spec: Spec) -> BaseTransport:
    return _refine(partial(JointTransport, System(spec)), _first_anchor(spec, uneven=False), np.zeros((0, 0)))


def _settle_in_turn(spec: Spec) -> BaseTransport:
    if spec.centred is not None:
        twin = _settle_in_turn(spec.centred)
        return Transport(spec, twin.anchor, twin.hyper_scale, twin.effect_scale)
    transport = settle_as(spec, uneven=False)
    on_grid = [component for component in spec.components if component.is_on_grid]
    misfit = _misfit(transport) if on_grid else 0
    if on_grid and misfit > worth_above(on_grid[-1]):
        with suppress(np.linalg.LinAlgError):
            other = settle_as(spec, uneven=True)
            # Empty cells add to both misfits, and at near-equal ones the uneven maps mix better.
            if _misfit(other) < 3 * misfit:
                return other
    return transport


def _misfit(transport: BaseTransport) -> float:
    """The mean of ``(d log p / dz + z)^2`` over the fields, at two standard normal z: a Fisher divergence."""
    n, z = transport.n_leading, _noise(transport, 1, 2)
    with np.errstate(all="ignore"):
        gaps = np.mean([(transport.density.value_and_gradient(x)[1] + x)[n:] ** 2 for x in z])
    return float(gaps) if np.isfinite(gaps) else np.inf


def settle_as(spec: Spec, uneven: bool) -> BaseTransport:
    """The same with one kind of map; see `Anchor.uneven`."""
    anchor = _first_anchor(spec, uneven)
    if border_components(spec):
        return _refine(partial(Transport, spec), anchor, np.zeros((0, 0)))
    information = (spec.design * anchor.weights.ravel()) @ spec.design.T + np.diag(spec.effect_prior[1])
    return _refine(partial(Transport, spec), anchor, _inverse_root(information, 1e-8))


def _refine(build: Callable[..., BaseTransport], anchor: Anchor, effect_scale: np.ndarray) -> BaseTransport:
    transport = build(anchor, np.eye(len(anchor.u)), effect_scale)
    noise, last = _noise(transport, 0)[0], np.inf
    for done in range(ROUNDS):
        scales = _scales(transport, noise)
        best, moved = _maximise(transport, noise, scales)
        if not _is_usable(candidate := build(_anchor_at(transport, best, noise), *scales), noise):
            break  # Any transport is exact; the diagnostics will tell if the last one mixes badly.
        transport = candidate
        if done and (moved < 0.7 or last < moved < 4):  # The second wanders within the posterior.
            break
        last = moved
    return transport


def refit(transport: BaseTransport, u: np.ndarray, switch: bool = False) -> BaseTransport:
    """The transport anchored at the median of some draws of the hyperparameters, and scaled by them.

    A small model gets the joint transport, which costs more and holds for counts of any unevenness. With
    `switch`, so does a larger one whose terms may overlap.
    """
    spec, old, effect_scale = transport.spec, transport.hyper_scale, transport.effect_scale
    build, twin = partial(Transport, spec.centred or spec), spec.centred
    if isinstance(transport, JointTransport):
        build = partial(JointTransport, transport.linear.system)
    elif twin is None and (transport.size <= FEW or (switch and may_try_joint(spec))):
        build, effect_scale = partial(JointTransport, System(spec)), np.zeros((0, 0))
    scale = _inverse_root(np.linalg.inv(np.atleast_2d(np.cov(u.T)) + 0.1 * old @ old.T), 1)
    transport = build(transport.anchor, old, effect_scale)
    noise = _noise(transport, 0)[0]
    for _ in range(3):
        moved = np.zeros(transport.size)
        moved[: len(old)] = np.linalg.solve(transport.hyper_scale, np.median(u, axis=0) - transport.anchor.u)
        best = _maximise(transport, noise, (0 * old, effect_scale), moved)[0]
        if not _is_usable(candidate := build(_anchor_at(transport, best, noise), scale, effect_scale), noise):
            break
        transport = candidate
    if twin is not None:
        return Transport(spec, transport.anchor, transport.hyper_scale, effect_scale)
    return transport


def _noise(transport: BaseTransport, seed: int, draws: int = 1) -> np.ndarray:
    """Standard normal draws of the fields' coordinates."""
    noise = np.random.default_rng(seed).standard_normal((draws, transport.size))
    noise[:, : transport.n_leading] = 0
    return noise


def _anchor_at(transport: BaseTransport, point: np.ndarray, noise: np.ndarray) -> Anchor:
    points = [transport.point.run(point + sign * noise).outputs() for sign in (1, -1)]
    return replace(anchor_between(transport.spec, points), uneven=transport.anchor.uneven)


def _is_usable(transport: BaseTransport, noise: np.ndarray) -> bool:
    """Whether the density has not overflowed in the typical set."""
    return all(abs(transport.density.value_and_gradient(sign * noise)[0]) < 1e100 for sign in (1, -1))


def _inverse_root(curvature: np.ndarray, least: float) -> np.ndarray:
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


def straighten(transport: BaseTransport, turn: bool = True) -> BaseTransport:
    """The transport along the `ridges` of its hyperparameters, but for those that a `Turning` places.

    A `Turning` changes the density by an unknown constant. Without `turn` there is none.
    """
    n, d, unscale = transport.n_leading, len(transport.hyper_scale), _unscale(transport)
    if not d:
        return transport
    noise = _noise(transport, 2, 2 if transport.size < 5000 else 1)
    points, scale, placed = np.concatenate([noise, -noise]), np.linalg.inv(unscale), np.zeros(0, int)
    rotated = next((c for c in transport.spec.components if c.spectra), None)
    if turn and rotated and isinstance(transport, Transport):
        turning = Turning(transport.spec, rotated, transport.anchor, transport.hyper_scale)
        if _is_usable(turned := transport.along(turning), noise[0]):
            transport, placed = turned, turning.moved
            scale = np.asarray(linalg.block_diag(*_scales(turned, noise[0])))

    def objective(leading: np.ndarray) -> tuple[float, np.ndarray]:
        found = [transport.density.value_and_gradient(np.append(leading, x[n:])) for x in points]
        return float(np.mean([value for value, _ in found])), np.mean([g[:n] for _, g in found], axis=0)

    curvature = np.mean([_curvature(transport, x) for x in points], axis=0)
    root = scale @ _inverse_root(scale.T @ curvature @ scale, 0.25)
    widths = np.square(root[:d]).sum(axis=1)
    widths[placed] = 0
    order = np.append(np.argsort(-widths, kind="stable"), np.arange(d, n))
    root[order] = np.linalg.qr(root[order].T, "r").T
    straight = transport.along(follow(objective, unscale @ root, d - len(placed)))
    return straight if _is_usable(straight, noise[0]) else transport


def _maximise(
    transport: BaseTransport, noise: np.ndarray, scales: tuple[np.ndarray, np.ndarray], start: Any = 0.0
) -> tuple[np.ndarray, float]:
    """The best coordinates m, and the most sds that a leading one moved, or any if no effect leads."""
    n, d, stretch = transport.n_leading, len(transport.hyper_scale), linalg.block_diag(*scales)
    inverse = _unscale(transport)

    def place(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates from the optimiser's `y`, and the slopes of the tanh that enforces `STEP_LIMIT`."""
        change = stretch @ y[:n]
        squashed = np.tanh(change[:d] / STEP_LIMIT)
        slopes = np.append(1 - squashed**2, np.ones(n - d))
        return np.concatenate([inverse @ np.append(STEP_LIMIT * squashed, change[d:]), y[n:]]) + start, slopes

    def loss(y: np.ndarray) -> tuple[float, np.ndarray]:
        x, slopes = place(y)
        (up, rise), (down, fall) = (
            transport.density.value_and_gradient(x + sign * noise) for sign in (1, -1)
        )
        gradient = rise + fall
        gradient[:n] = gradient[:n] @ inverse * slopes @ stretch
        return -(up + down) / 2, -gradient / 2

    best = minimise(loss, np.zeros(transport.size), steps=40, tolerance=0.05)
    return place(best)[0], np.abs(best[:n] if len(transport.effect_scale) else best).max()

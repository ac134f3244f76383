"""The posterior in coordinates where it is close to standard normal, which is what NUTS samples.

The coordinates are the hyperparameters, the fixed effects, and each component from coarse to fine.
"""

from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from ...models.ops import Array, Values
from ...models.parts import Component
from ...models.spec import Spec
from ...numerics.autodiff.tracing import broadcast
from .base import BaseTransport, effect_prior
from .by_areas import SparseWhitening
from .by_cells import CellWhitening
from .by_modes import ModeWhitening
from .collapsed import hides_in
from .expansion import Anchor
from .level import Level
from .whitening import Whitening


class Transport(BaseTransport):
    def __init__(self, spec: Spec, anchor: Anchor, hyper_scale: np.ndarray, effect_scale: np.ndarray) -> None:
        super().__init__(spec, anchor, hyper_scale, effect_scale)
        components = _in_order((spec.centred or spec).components, anchor)
        nearby: list[Values] = [
            spec.constrain(anchor.u + step)[0] for step in (0, *(3 * hyper_scale.T), *(-3 * hyper_scale.T))
        ]
        self.maps = [_whitening(c, components[i + 1 :], anchor, nearby) for i, c in enumerate(components)]
        free = {component.name: component for component in spec.components}
        self.levels = [Level(free[c.name], c) for c in components if free[c.name].rank > c.rank]
        self.size = self.n_leading + sum(part.size for part in (*self.maps, *self.levels))
        self._compile()

    def _trace(self, leading: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        spec, anchor, levels, start = self.spec, self.anchor, self.levels, 0
        u = self.hyper_scale @ leading[: spec.n_hypers] + anchor.u if spec.n_hypers else anchor.u
        values, log_density = spec.constrain(u)
        coefficients = self.effect_scale @ leading[spec.n_hypers :] + anchor.coefficients
        offset, anchor_offset = spec.observations.offset(values), spec.observations.offset(anchor.values)
        if spec.observations.reporting_level is not None:
            weighted = spec.design * anchor.weights.ravel()
            absorb = np.linalg.solve(weighted @ spec.design.T + np.diag(spec.effect_prior[1]), weighted)
            coefficients = coefficients - absorb @ broadcast(offset - anchor_offset, (absorb.shape[1],))
        if not levels:
            log_density = log_density + effect_prior(spec, coefficients)

        parts, anchor_parts = (
            _fixed(spec, coefficients, offset),
            _fixed(spec, anchor.coefficients, anchor_offset),
        )
        outputs = {"u": u, "coefficients": coefficients}
        for whitening in self.maps:
            shift = whitening.overlap(parts) - whitening.overlap(anchor_parts)
            x, log_jacobian = whitening.forward(z[start : start + whitening.size], values, shift)
            log_density = log_density + log_jacobian + whitening.log_prior(x, values)
            parts = _merge([*parts, whitening.field(x, values)])
            anchor_parts = _merge([*anchor_parts, whitening.field(whitening.centre, anchor.values)])
            outputs[whitening.component.name] = whitening.latent(x)
            start += whitening.size
        for level in levels:
            name, own = level.free.name, z[start : (start := start + level.size)]
            outputs[name], by_outcome, change = level.forward(own, outputs[name], values)
            intercepts = np.eye(len(spec.design), spec.shape[0])
            outputs["coefficients"] = outputs["coefficients"] - intercepts @ by_outcome
            log_density = log_density + change
            if np.abs(level.shortfall).max() > 1e-9:
                parts.append(by_outcome.reshape((-1, 1, 1)) * level.shortfall)
        if levels:
            log_density = log_density + effect_prior(spec, outputs["coefficients"])
        eta = broadcast(reduce(add, parts), spec.shape).reshape((-1,))
        return log_density + spec.observations.log_likelihood(eta, values), outputs


def _in_order(components: list[Component], anchor: Anchor) -> list[Component]:
    """Of two fields over a small map, the smaller goes first: its scale is the one that varies widely."""
    for k, (smooth, rough) in enumerate(pairwise(components)):
        if hides_in(rough, smooth) and anchor.variance(rough).sum() < anchor.variance(smooth).sum():
            return [*components[:k], rough, smooth, *components[k + 2 :]]
    return components


def _whitening(
    component: Component, finer: list[Component], anchor: Anchor, nearby: list[Values]
) -> Whitening:
    if anchor.uneven and not finer:
        return CellWhitening(component, finer, anchor)
    if component.space.axis.is_sparse:
        return SparseWhitening(component, finer, anchor, nearby)
    return ModeWhitening(component, finer, anchor)


def _fixed(spec: Spec, coefficients: Array, offset: Array) -> list[Array]:
    """The fixed effects' parts of the predictor, each only as large as it needs to be."""
    named = spec.split_effects(coefficients)
    parts = [effect.field(named[effect.name]) for effect in spec.term.effects]
    if spec.observations.reporting_level is not None:
        parts.append(offset.reshape(spec.shape if offset.size > 1 else (1, 1, 1)))
    return _merge(parts)


def _merge(parts: list[Array]) -> list[Array]:
    """Add up the parts that are constant over areas, then those constant over periods, then the rest."""
    groups: dict[int, list[Array]] = {}
    for part in parts:
        groups.setdefault(0 if part.shape[1] == 1 else 1 if part.shape[2] == 1 else 2, []).append(part)
    return [reduce(add, groups[kind]) for kind in sorted(groups)]

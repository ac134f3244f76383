"""The posterior in coordinates where it is close to standard normal, which is what NUTS samples.

The coordinates are the hyperparameters, the fixed effects, and each component from coarse to fine.
"""

from functools import reduce
from operator import add

import numpy as np

from ...models.ops import Array
from ...models.parts import Component
from ...models.spec import Spec
from ..autodiff.program import Program
from ..autodiff.tracing import broadcast, variable
from .anchor import Anchor
from .by_areas import SparseWhitening
from .by_cells import CellWhitening
from .by_modes import ModeWhitening
from .level import Level
from .whitening import Whitening


class Transport:
    """`density` gives the log density of the coordinates, and `point` the model's variables.

    The matrices `hyper_scale` and `effect_scale` whiten the hyperparameters and the fixed effects.
    """

    def __init__(self, spec: Spec, anchor: Anchor, hyper_scale: np.ndarray, effect_scale: np.ndarray) -> None:
        self.spec, self.anchor, self.hyper_scale, self.effect_scale = spec, anchor, hyper_scale, effect_scale
        components = (spec.centred or spec).components
        maps = [_whitening(component, components[i + 1 :], anchor) for i, component in enumerate(components)]
        free = {component.name: component for component in spec.components}
        levels = [Level(free[c.name], c) for c in components if free[c.name].rank > c.rank]
        self.n_leading = start = len(hyper_scale) + len(effect_scale)
        self.size = start + sum(part.size for part in (*maps, *levels))
        source = variable(self.size)

        u = hyper_scale @ source[: len(hyper_scale)] + anchor.u if spec.n_hypers else anchor.u
        values, log_density = spec.constrain(u)
        coefficients = effect_scale @ source[len(hyper_scale) : start] + anchor.coefficients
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
        for whitening in maps:
            shift = whitening.overlap(parts) - whitening.overlap(anchor_parts)
            x, log_jacobian = whitening.forward(source[start : start + whitening.size], values, shift)
            log_density = log_density + log_jacobian + whitening.log_prior(x, values)
            parts = _merge([*parts, whitening.field(x, values)])
            anchor_parts = _merge([*anchor_parts, whitening.field(whitening.centre, anchor.values)])
            outputs[whitening.component.name] = whitening.latent(x)
            start += whitening.size
        for level in levels:
            name, z = level.free.name, source[start : (start := start + level.size)]
            outputs[name], by_outcome, change = level.forward(z, outputs[name], values)
            intercepts = np.eye(len(effect_scale), spec.shape[0])
            outputs["coefficients"] = outputs["coefficients"] - intercepts @ by_outcome
            log_density = log_density + change
            if np.abs(level.shortfall).max() > 1e-9:
                parts.append(by_outcome.reshape((-1, 1, 1)) * level.shortfall)
        if levels:
            log_density = log_density + effect_prior(spec, outputs["coefficients"])
        eta = broadcast(reduce(add, parts), spec.shape).reshape((-1,))
        self.density = Program(
            source, {"density": log_density + spec.observations.log_likelihood(eta, values)}
        )
        self.point = Program(source, outputs)


def effect_prior(spec: Spec, coefficients: Array) -> Array:
    mean, precision = spec.effect_prior
    return (
        -0.5 * ((coefficients - mean) * (coefficients - mean) * precision).sum() if precision.any() else 0.0
    )


def _whitening(component: Component, finer: list[Component], anchor: Anchor) -> Whitening:
    if anchor.uneven and not finer:
        return CellWhitening(component, finer, anchor)
    return (SparseWhitening if component.space.axis.is_sparse else ModeWhitening)(component, finer, anchor)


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

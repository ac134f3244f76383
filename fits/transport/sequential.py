"""The sequential transport, which whitens one component after another.

The coordinates are the hyperparameters, the fixed effects with any small terms off the grid, and then each
component on the grid from coarse to fine. Each is standardised by its approximate posterior given those
before it. Parts of the predictor are (outcome, area, period), with length one where they are constant.
"""

from functools import reduce
from itertools import pairwise
from operator import add

import numpy as np

from ...models.description.parts import Component
from ...models.ops import Array, Values
from ...models.spec import Spec
from ...numerics.autodiff.tracing import broadcast
from .base import BaseTransport, Prediction, effect_prior
from .border import Border
from .choice import border_components
from .expansion import ExpansionPoint
from .hypers.rotation import RotationMap, rotation_map
from .level import Level
from .whitening.base import Whitening
from .whitening.by_areas import SparseWhitening
from .whitening.by_cells import CellWhitening
from .whitening.by_modes import ModeWhitening
from .whitening.collapsed import is_confounded_with


class SequentialTransport(BaseTransport):
    """A transport with a whitening in `maps` for each component on the grid.

    A model with terms off the grid has a `border`. The effects are then in it, and `effect_scale` is empty.
    One that `is_shifted` is part of a larger model, and will be given changes in the score.
    """

    def __init__(
        self,
        spec: Spec,
        expansion: ExpansionPoint,
        hyper_scale: np.ndarray,
        effect_scale: np.ndarray,
        is_shifted: bool = False,
    ) -> None:
        super().__init__(spec, expansion, hyper_scale, effect_scale)
        centred = spec.centred or spec
        small = border_components(centred)
        components = _in_order([c for c in centred.components if c not in small], expansion)
        nearby: list[Values] = [
            spec.constrain(expansion.u + step)[0] for step in (0, *(3 * hyper_scale.T), *(-3 * hyper_scale.T))
        ]
        self.maps = [_whitening(c, components[i + 1 :], expansion, nearby) for i, c in enumerate(components)]
        self.levels = [Level(c, c.centred) for c in spec.components if c.centred]
        self.border = Border(spec, small, expansion) if small else None
        self.size = self.n_leading + sum(part.size for part in (*self.maps, *self.levels))
        self._expansion_offset = spec.observations.offset(expansion.values)
        self._expansion_parts = self._coarsest(
            expansion.latent | {"coefficients": expansion.coefficients},
            expansion.values,
            self._expansion_offset,
        )
        if self.border is not None:
            self.size += self.border.size
            self.border.collapse(self._expanded_density, is_shifted)

    def rotation_map(self) -> RotationMap | None:
        return rotation_map(self.spec, self.expansion, self.expansion.u, self.hyper_scale)

    def _coarsest(self, found: dict[str, Array], values: Values, offset: Array) -> list[Array]:
        """The predictor's parts from the fixed effects and the border, each no larger than it must be."""
        spec = self.spec
        named = spec.split_effects(found["coefficients"])
        parts = [effect.field(named[effect.name]) for effect in spec.term.effects]
        if spec.observations.reporting_level is not None:
            parts.append(offset.reshape(spec.shape if offset.size > 1 else (1, 1, 1)))
        parts += self.border.fields(found, values) if self.border else []
        return _merge(parts or [np.zeros((1, 1, 1))])

    def _shifts(self, score_change: Array) -> list[Array]:
        """The shift of the predictor that would change the score as much: ``-score_change / weights``.

        The maps take the weights to be a product of an area's and a period's, which bounds the shift.
        """
        if score_change is None:
            return []
        weights = self.expansion.weights + 1e-100
        by_area, by_period = weights.sum(axis=2, keepdims=True), weights.sum(axis=1, keepdims=True)
        product = by_area * by_period / by_area.sum(axis=1, keepdims=True)
        least = np.maximum(product / 4, 1e-6 * weights.max())
        return [score_change.reshape(self.spec.shape) * (-1 / np.maximum(weights, least))]

    def _add_fields(
        self, parts: list[Array], z: Array, values: Values, shifts: list[Array]
    ) -> tuple[list[Array], dict[str, Array], Array]:
        """Whiten each component in turn, given the coarser `parts` of the predictor and any `shifts` of it.

        Returns all the parts, each component's coefficients, and their log prior with the log Jacobian.
        """
        expansion_parts = self._expansion_parts
        found = {}
        log_density = 0.0
        start = 0
        for whitening in self.maps:
            shift = whitening.overlap(parts + shifts) - whitening.overlap(expansion_parts)
            x, log_jacobian = whitening.forward(z[start : start + whitening.size], values, shift)
            log_density = log_density + log_jacobian + whitening.log_prior(x, values)
            parts = _merge([*parts, whitening.field(x, values)])
            expansion_parts = _merge(
                [*expansion_parts, whitening.field(whitening.centre, self.expansion.values)]
            )
            found[whitening.component.name] = whitening.latent(x)
            start += whitening.size
        return parts, found, log_density

    def _expanded_density(self, found: dict[str, Array], shifts: list[Array]) -> Array:
        """The log density of the border's coefficients without their prior, to second order.

        The other components follow them as their maps say, which collapses those out.
        """
        spec, expansion = self.spec, self.expansion
        parts = self._coarsest(found, expansion.values, self._expansion_offset)
        origin = np.zeros(sum(whitening.size for whitening in self.maps))
        parts, _, log_density = self._add_fields(parts, origin, expansion.values, shifts)
        at_expansion = (spec.centred or spec).predictor(
            expansion.values, expansion.coefficients, expansion.latent
        )
        change = broadcast(reduce(add, parts + shifts), spec.shape).reshape((-1,)) - (
            at_expansion + self._expansion_offset
        )
        return (
            log_density
            + (change * (expansion.score.ravel() - change * (expansion.weights.ravel() / 2))).sum()
        )

    def predict(
        self, hyper_change: Array, effect_change: Array, z: Array, score_change: Array = None
    ) -> Prediction:
        spec, expansion, levels, border = self.spec, self.expansion, self.levels, self.border
        u, shifts = hyper_change + expansion.u, self._shifts(score_change)
        values, log_density = spec.constrain(u)
        if border is None:
            outputs = {"coefficients": effect_change + expansion.coefficients}
        else:
            outputs, log_jacobian = border.forward(z[: border.size], values, shifts)
            log_density = log_density + log_jacobian + border.log_prior(outputs, values)
            z = z[border.size :]
        offset = spec.observations.offset(values)
        if spec.observations.reporting_level is not None:
            # The fixed effects take up what they can of a change in reporting, so the predictor stays put.
            weighted = spec.design * expansion.weights.ravel()
            absorb = np.linalg.solve(weighted @ spec.design.T + np.diag(spec.effect_prior[1]), weighted)
            moved = broadcast(offset - self._expansion_offset, (absorb.shape[1],))
            outputs["coefficients"] = outputs["coefficients"] - absorb @ moved

        parts, fields, log_prior = self._add_fields(
            self._coarsest(outputs, values, offset), z, values, shifts
        )
        outputs = {"u": u} | outputs | fields
        log_density = log_density + log_prior
        start = sum(whitening.size for whitening in self.maps)
        for level in levels:
            name, own = level.free.name, z[start : start + level.size]
            start += level.size
            outputs[name], by_outcome, change = level.forward(own, outputs[name], values)
            intercepts = np.eye(len(spec.design), spec.shape[0])
            outputs["coefficients"] = outputs["coefficients"] - intercepts @ by_outcome
            log_density = log_density + change
            if np.abs(level.shortfall).max() > 1e-9:
                parts.append(by_outcome.reshape((-1, 1, 1)) * level.shortfall)
        log_density = log_density + effect_prior(spec, outputs["coefficients"])
        eta = broadcast(reduce(add, parts), spec.shape).reshape((-1,))
        return Prediction(log_density, outputs, values, eta)


def _in_order(components: list[Component], expansion: ExpansionPoint) -> list[Component]:
    """Of two fields over a small map, the smaller goes first: its scale is the one that varies widely."""
    for k, (smooth, rough) in enumerate(pairwise(components)):
        if (
            is_confounded_with(rough, smooth)
            and expansion.variance(rough).sum() < expansion.variance(smooth).sum()
        ):
            return [*components[:k], rough, smooth, *components[k + 2 :]]
    return components


def _whitening(
    component: Component, finer: list[Component], expansion: ExpansionPoint, nearby: list[Values]
) -> Whitening:
    if expansion.uneven and not finer:
        return CellWhitening(component, finer, expansion)
    if component.space.axis.is_sparse:
        return SparseWhitening(component, finer, expansion, nearby)
    return ModeWhitening(component, finer, expansion)


def _merge(parts: list[Array]) -> list[Array]:
    """Add up the parts that are constant over areas, then those constant over periods, then the rest."""
    groups: dict[int, list[Array]] = {}
    for part in parts:
        if part.shape[1] == 1:
            kind = 0
        elif part.shape[2] == 1:
            kind = 1
        else:
            kind = 2
        groups.setdefault(kind, []).append(part)
    return [reduce(add, groups[kind]) for kind in sorted(groups)]

"""The posterior in coordinates where it is close to standard normal, which is what NUTS samples.

The coordinates are the hyperparameters, the fixed effects with any small terms off the grid, and then each
component on the grid from coarse to fine.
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
from .border import Border
from .by_areas import SparseWhitening
from .by_cells import CellWhitening
from .by_modes import ModeWhitening
from .choice import border_components
from .collapsed import hides_in
from .expansion import Anchor
from .level import Level
from .whitening import Whitening


class Transport(BaseTransport):
    """A model with terms off the grid has a `border`.

    The effects are then in it, and `effect_scale` is empty.
    """

    def __init__(self, spec: Spec, anchor: Anchor, hyper_scale: np.ndarray, effect_scale: np.ndarray) -> None:
        super().__init__(spec, anchor, hyper_scale, effect_scale)
        centred = spec.centred or spec
        small = border_components(centred)
        components = _in_order([c for c in centred.components if c not in small], anchor)
        nearby: list[Values] = [
            spec.constrain(anchor.u + step)[0] for step in (0, *(3 * hyper_scale.T), *(-3 * hyper_scale.T))
        ]
        self.maps = [_whitening(c, components[i + 1 :], anchor, nearby) for i, c in enumerate(components)]
        self.levels = [Level(c, c.centred) for c in spec.components if c.centred]
        self.border = Border(spec, small, anchor) if small else None
        self.size = self.n_leading + sum(part.size for part in (*self.maps, *self.levels))
        self._anchor_offset = spec.observations.offset(anchor.values)
        self._anchor_parts = self._coarsest(
            anchor.latent | {"coefficients": anchor.coefficients}, anchor.values, self._anchor_offset
        )
        if self.border is not None:
            self.size += self.border.size
            self.border.collapse(self._expanded_density)
        self._compile()

    def _coarsest(self, found: dict[str, Array], values: Values, offset: Array) -> list[Array]:
        """The predictor's parts from the fixed effects and the border, each no larger than it must be."""
        spec = self.spec
        named = spec.split_effects(found["coefficients"])
        parts = [effect.field(named[effect.name]) for effect in spec.term.effects]
        if spec.observations.reporting_level is not None:
            parts.append(offset.reshape(spec.shape if offset.size > 1 else (1, 1, 1)))
        return _merge(parts + (self.border.fields(found, values) if self.border else []))

    def _add_fields(
        self, parts: list[Array], z: Array, values: Values
    ) -> tuple[list[Array], dict[str, Array], Array]:
        """Whiten each component in turn, given the coarser `parts` of the predictor.

        Returns all the parts, each component's coefficients, and their log prior with the log Jacobian.
        """
        anchor_parts, found, log_density, start = self._anchor_parts, {}, 0.0, 0
        for whitening in self.maps:
            shift = whitening.overlap(parts) - whitening.overlap(anchor_parts)
            x, log_jacobian = whitening.forward(z[start : start + whitening.size], values, shift)
            log_density = log_density + log_jacobian + whitening.log_prior(x, values)
            parts = _merge([*parts, whitening.field(x, values)])
            anchor_parts = _merge([*anchor_parts, whitening.field(whitening.centre, self.anchor.values)])
            found[whitening.component.name] = whitening.latent(x)
            start += whitening.size
        return parts, found, log_density

    def _expanded_density(self, found: dict[str, Array]) -> Array:
        """The log density of the border's coefficients without their prior, to second order around the
        anchor.

        The other components follow them as their maps say, which collapses those out.
        """
        spec, anchor = self.spec, self.anchor
        parts = self._coarsest(found, anchor.values, self._anchor_offset)
        at_rest = np.zeros(sum(whitening.size for whitening in self.maps))
        parts, _, log_density = self._add_fields(parts, at_rest, anchor.values)
        anchored = (spec.centred or spec).predictor(anchor.values, anchor.coefficients, anchor.latent)
        change = broadcast(reduce(add, parts), spec.shape).reshape((-1,)) - (anchored + self._anchor_offset)
        return log_density + (change * (anchor.score.ravel() - change * (anchor.weights.ravel() / 2))).sum()

    def _trace(self, leading: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        spec, anchor, levels, border = self.spec, self.anchor, self.levels, self.border
        u = self.hyper_scale @ leading[: spec.n_hypers] + anchor.u if spec.n_hypers else anchor.u
        values, log_density = spec.constrain(u)
        if border is None:
            outputs = {"coefficients": self.effect_scale @ leading[spec.n_hypers :] + anchor.coefficients}
        else:
            outputs, log_jacobian = border.forward(z[: border.size], values)
            log_density = log_density + log_jacobian + border.log_prior(outputs, values)
            z = z[border.size :]
        offset = spec.observations.offset(values)
        if spec.observations.reporting_level is not None:
            weighted = spec.design * anchor.weights.ravel()
            absorb = np.linalg.solve(weighted @ spec.design.T + np.diag(spec.effect_prior[1]), weighted)
            moved = broadcast(offset - self._anchor_offset, (absorb.shape[1],))
            outputs["coefficients"] = outputs["coefficients"] - absorb @ moved

        parts, fields, log_prior = self._add_fields(self._coarsest(outputs, values, offset), z, values)
        outputs, log_density = {"u": u} | outputs | fields, log_density + log_prior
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


def _merge(parts: list[Array]) -> list[Array]:
    """Add up the parts that are constant over areas, then those constant over periods, then the rest."""
    groups: dict[int, list[Array]] = {}
    for part in parts:
        groups.setdefault(0 if part.shape[1] == 1 else 1 if part.shape[2] == 1 else 2, []).append(part)
    return [reduce(add, groups[kind]) for kind in sorted(groups)]

"""The density of a composed model in transported coordinates.

hyperparameters     each predictor's, then the user's
fixed effects       those of each predictor whose transport leads with them, then the user's
z                   each predictor's, then the user's long vectors
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ....models import ops
from ....models.ops import Array
from ...engine import spill
from ..base import BaseTransport, Transport
from ..hypers.rotation import RotationMap, rotation_map
from ..sequential import SequentialTransport
from .expansion import ComposedExpansion, expand_between
from .layout import Layout

type Builder = Callable[[Any, np.ndarray], BaseTransport]
"""Makes a predictor's transport from its expansion point and the scale of its hyperparameters."""

LINKED_PAIRS = 8
"""Where only sums of cells are seen, the cells can adapt to one pair of draws, and sigma then runs away."""


class ComposedTransport(Transport):
    """Its variables are the remainder's ``vector``, and those of each predictor k under ``k/``."""

    expansion: ComposedExpansion

    def __init__(
        self,
        layout: Layout,
        builders: Sequence[Builder],
        uneven: bool,
        expansion: ComposedExpansion,
        hyper_scale: np.ndarray,
        effect_scale: np.ndarray,
    ) -> None:
        layout.function.raise_if_interrupted()
        super().__init__(expansion, hyper_scale, effect_scale)
        self.layout, self.builders, self.uneven = layout, builders, uneven
        self.parts: list[BaseTransport] = []
        start = 0
        for build, point in zip(builders, expansion.predictors, strict=True):
            rows = hyper_scale[start : start + len(point.u)]
            self.parts.append(build(point, np.linalg.cholesky(rows @ rows.T)))
            start += len(point.u)
        self.size = self.n_leading + sum(part.size - part.n_leading for part in self.parts) + len(layout.long)
        self.n_pointwise = self.n_leading - layout.n_random
        if any(point.linked_weights is not None for point in expansion.predictors):
            self.n_pairs = LINKED_PAIRS

    def _trace(self, hyper_change: Array, effect_change: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        layout, expansion = self.layout, self.expansion
        *hyper_changes, users_hypers = _split(hyper_change, [len(p.hyper_scale) for p in self.parts])
        *effect_changes, users_effects = _split(effect_change, [len(p.effect_scale) for p in self.parts])
        *zs, long_z = _split(z, [part.size - part.n_leading for part in self.parts])

        # The parts of v - v0 that are known so far, and their positions.
        changes, known = [users_hypers, users_effects], np.append(layout.hypers, layout.effects)
        log_density, outputs = 0.0, {}
        for k, part in enumerate(self.parts):
            score_change = _score_change(expansion.couplings[k][:, known], changes)
            found = part.predict(hyper_changes[k], effect_changes[k], zs[k], score_change)
            eta = found.eta - part.spec.observations.offset(found.values)
            own = layout.predictors_part(k, eta, found.values, found.variables["coefficients"])
            changes.append(own - expansion.vector[layout.owned(k)])
            known = np.append(known, layout.owned(k))
            log_density = log_density + found.log_density
            outputs |= {f"{k}/{name}": x for name, x in found.variables.items()}
        if len(layout.long):
            score_change = _score_change(expansion.couplings[-1][:, known], changes)
            changes.append(
                score_change / expansion.long_precision + long_z / np.sqrt(expansion.long_precision)
            )
            known = np.append(known, layout.long)

        vector = ops.concatenate(changes)[np.argsort(known)] + expansion.vector
        return log_density + layout.function(vector), outputs | {"vector": vector}

    def expand_between(self, points: list[dict[str, np.ndarray]]) -> ComposedExpansion:
        self.layout.function.raise_if_interrupted()
        return expand_between(self.layout, points, self.uneven)

    def empty_draws(self, draws: int) -> dict[str, np.ndarray]:
        found = {"vector": spill.empty((draws, self.layout.size), np.float64)}
        for k, part in enumerate(self.parts):
            found |= {f"{k}/{name}": room for name, room in part.empty_draws(draws).items()}
        return found

    def rotation_map(self) -> RotationMap | None:
        first = self.parts[0]
        if not isinstance(first, SequentialTransport):
            return None
        return rotation_map(first.spec, first.expansion, self.expansion.u, self.hyper_scale)


def _split(x: Array, sizes: list[int]) -> list[Array]:
    """Parts of these sizes, and then the rest."""
    ends = np.cumsum([0, *sizes, len(x) - sum(sizes)])
    return [x[start:end] if end > start else np.zeros(0) for start, end in zip(ends, ends[1:], strict=False)]


def _score_change(coupling: Any, changes: list[Array]) -> Array:
    """``-H[b, e] (v[e] - v0[e])``, or None if the block has no earlier variable to follow."""
    return ops.sparse_dot(-coupling, ops.concatenate(changes)) if coupling.shape[1] else None

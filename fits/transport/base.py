"""What every transport offers the pilot and the sampler."""

import copy
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from ...models import ops
from ...models.ops import Array
from ...models.spec import Spec
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import variable
from .expansion import Anchor


class Change(Protocol):
    def place(self, s: Array) -> tuple[Array, Array]:
        """The leading coordinates at new ones, and the log Jacobian up to a constant."""
        ...


class BaseTransport:
    """`density` gives the log density of the coordinates, and `point` the model's variables.

    They are also the density's sequel, end to end, with these `shapes`.

    The leading coordinates are the hyperparameters and any fixed effects, whitened by the matrices
    `hyper_scale` and `effect_scale`.
    """

    size: int
    changes: tuple[Change, ...] = ()

    def __init__(self, spec: Spec, anchor: Anchor, hyper_scale: np.ndarray, effect_scale: np.ndarray) -> None:
        self.spec, self.anchor, self.hyper_scale, self.effect_scale = spec, anchor, hyper_scale, effect_scale
        self.n_leading = len(hyper_scale) + len(effect_scale)

    def _trace(self, leading: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        """The log density, and the model's variables."""
        raise NotImplementedError

    def _compile(self) -> None:
        source = self._source = variable(self.size)
        leading, log_jacobian = source[: self.n_leading], 0.0
        for change in self.changes:
            leading, stretch = change.place(leading)
            log_jacobian = log_jacobian + stretch
        log_density, self._outputs = self._trace(leading, source[self.n_leading :])
        sequel = ops.concatenate([x.reshape((-1,)) for x in self._outputs.values()])
        self.density = Program(self._source, {"density": log_density + log_jacobian}, sequel)
        self.shapes = {name: x.shape for name, x in self._outputs.items()}
        vars(self).pop("point", None)

    @cached_property
    def point(self) -> Program:
        return Program(self._source, self._outputs)

    def along(self, change: Change) -> Self:
        """The same transport in other leading coordinates."""
        twin = copy.copy(self)
        twin.changes = change, *self.changes
        twin._compile()
        return twin


def effect_prior(spec: Spec, coefficients: Array) -> Array:
    mean, precision = spec.effect_prior
    return (
        -0.5 * ((coefficients - mean) * (coefficients - mean) * precision).sum() if precision.any() else 0.0
    )

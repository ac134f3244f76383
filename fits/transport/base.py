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
from .expansion import ExpansionPoint


class Reparameterisation(Protocol):
    """A change of a transport's leading coordinates."""

    def forward(self, s: Array) -> tuple[Array, Array]:
        """The old leading coordinates at the new ones `s`, and the log Jacobian up to a constant."""
        ...


class BaseTransport:
    """`density` gives the log density of the coordinates, and `point` the model's variables.

    Those variables are also the density's generated quantities, end to end, with these `shapes`.

    The leading coordinates are the hyperparameters and any fixed effects, whitened by the matrices
    `hyper_scale` and `effect_scale`.
    """

    size: int
    changes: tuple[Reparameterisation, ...] = ()

    def __init__(
        self, spec: Spec, expansion: ExpansionPoint, hyper_scale: np.ndarray, effect_scale: np.ndarray
    ) -> None:
        self.spec = spec
        self.expansion = expansion
        self.hyper_scale = hyper_scale
        self.effect_scale = effect_scale
        self.n_leading = len(hyper_scale) + len(effect_scale)

    def _trace(self, leading: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        """The log density, and the model's variables."""
        raise NotImplementedError

    def _compile(self) -> None:
        source = self._source = variable(self.size)
        leading, log_jacobian = source[: self.n_leading], 0.0
        for change in self.changes:
            leading, of_change = change.forward(leading)
            log_jacobian = log_jacobian + of_change
        log_density, self._outputs = self._trace(leading, source[self.n_leading :])
        generated = ops.concatenate([x.reshape((-1,)) for x in self._outputs.values()])
        self.density = Program(self._source, {"density": log_density + log_jacobian}, generated)
        self.shapes = {name: x.shape for name, x in self._outputs.items()}
        vars(self).pop("point", None)  # A copy must not keep the cached program of its original.

    @cached_property
    def point(self) -> Program:
        """From the coordinates to `u`, the fixed effects' `coefficients` and each component's."""
        return Program(self._source, self._outputs)

    def reparameterised(self, change: Reparameterisation) -> Self:
        """The same transport in other leading coordinates."""
        changed = copy.copy(self)
        changed.changes = change, *self.changes
        changed._compile()
        return changed


def effect_prior(spec: Spec, coefficients: Array) -> Array:
    """The fixed effects' normal log prior, up to a constant."""
    mean, precision = spec.effect_prior
    if not precision.any():
        return 0.0
    return -0.5 * ((coefficients - mean) * (coefficients - mean) * precision).sum()

"""What every transport offers the pilot and the sampler."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from ...models import ops
from ...models.ops import Array, Values
from ...models.spec import Spec
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import Traced, variable
from ..engine.draws import empty_latent
from .expansion import ExpansionPoint, expand_between
from .hypers.rotation import RotationMap


class Reparameterisation(Protocol):
    """A change of a transport's leading coordinates."""

    def forward(self, s: Array) -> tuple[Array, Array]:
        """The old leading coordinates at the new ones `s`, and the log Jacobian up to a constant."""
        ...


class Transport:
    """`density` gives the log density of the coordinates, and `point` the model's variables.

    Those variables are also the density's generated quantities, end to end, with these `shapes`.

    The leading coordinates are the hyperparameters and any fixed effects, whitened by the matrices
    `hyper_scale` and `effect_scale`.
    """

    size: int
    n_pairs = 1
    """How many antithetic pairs of draws the pilot averages over."""
    changes: tuple[Reparameterisation, ...] = ()

    def __init__(self, expansion: Any, hyper_scale: np.ndarray, effect_scale: np.ndarray) -> None:
        self.expansion = expansion
        self.hyper_scale = hyper_scale
        self.effect_scale = effect_scale
        self.n_leading = len(hyper_scale) + len(effect_scale)
        self.n_pointwise = self.n_leading
        """The pilot holds this many coordinates at a point, and averages over the rest."""

    def _trace(self, hyper_change: Array, effect_change: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        """The log density, and the model's variables. The changes are from the expansion point."""
        raise NotImplementedError

    def expand_between(self, points: list[dict[str, np.ndarray]]) -> Any:
        """A new expansion point, between some values of the model's variables."""
        raise NotImplementedError

    def empty_draws(self, draws: int) -> dict[str, np.ndarray]:
        """Room for one chain's draws of the model's variables."""
        raise NotImplementedError

    def rotation_map(self) -> RotationMap | None:
        """Better coordinates for the hyperparameters of rotated fields, if it has such fields."""
        return None

    @cached_property
    def _traced(self) -> tuple[Traced, Array, dict[str, Array]]:
        """The coordinates, their log density, and the model's variables."""
        source, d = variable(self.size), len(self.hyper_scale)
        leading, log_jacobian = source[: self.n_leading], 0.0
        for change in self.changes:
            leading, of_change = change.forward(leading)
            log_jacobian = log_jacobian + of_change
        hyper_change = self.hyper_scale @ leading[:d] if d else np.zeros(0)
        effect_change = self.effect_scale @ leading[d:] if len(self.effect_scale) else np.zeros(0)
        log_density, outputs = self._trace(hyper_change, effect_change, source[self.n_leading :])
        return source, log_density + log_jacobian, outputs

    @cached_property
    def density(self) -> Program:
        """From the coordinates to their log density."""
        source, log_density, outputs = self._traced
        generated = ops.concatenate([x.reshape((-1,)) for x in outputs.values()])
        return Program(source, {"density": log_density}, generated)

    @cached_property
    def point(self) -> Program:
        """From the coordinates to `u`, the fixed effects' `coefficients` and each component's."""
        source, _, outputs = self._traced
        return Program(source, outputs)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the model's variables, by name."""
        return {name: x.shape for name, x in self._traced[2].items()}

    def reparameterised(self, *changes: Reparameterisation) -> Self:
        """The same transport in other leading coordinates."""
        changed = copy.copy(self)
        changed.changes = *changes, *self.changes
        for name in "_traced", "density", "point":
            vars(changed).pop(name, None)
        return changed


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a description's transport gives, short of the likelihood."""

    log_density: Array
    """The log prior, with the log Jacobian."""
    variables: dict[str, Array]
    values: Values
    """The hyperparameters by name."""
    eta: Array
    """The linear predictor in every cell, with any offset for under-reporting."""


class BaseTransport(Transport):
    """The transport of one description."""

    expansion: ExpansionPoint

    def __init__(
        self, spec: Spec, expansion: ExpansionPoint, hyper_scale: np.ndarray, effect_scale: np.ndarray
    ) -> None:
        super().__init__(expansion, hyper_scale, effect_scale)
        self.spec = spec

    def predict(
        self, hyper_change: Array, effect_change: Array, z: Array, score_change: Array = None
    ) -> Prediction:
        """The predictor and its log prior.

        `score_change` is how far other variables of a larger model have moved each cell's score.
        """
        raise NotImplementedError

    def _trace(self, hyper_change: Array, effect_change: Array, z: Array) -> tuple[Array, dict[str, Array]]:
        found = self.predict(hyper_change, effect_change, z)
        log_likelihood = self.spec.observations.log_likelihood(found.eta, found.values)
        return found.log_density + log_likelihood, found.variables

    def expand_between(self, points: list[dict[str, np.ndarray]]) -> ExpansionPoint:
        return replace(expand_between(self.spec, points), uneven=self.expansion.uneven)

    def empty_draws(self, draws: int) -> dict[str, np.ndarray]:
        return empty_latent(self.spec, draws) | {
            "u": np.empty((draws, self.spec.n_hypers)),
            "coefficients": np.empty((draws, len(self.spec.design))),
        }


def effect_prior(spec: Spec, coefficients: Array) -> Array:
    """The fixed effects' normal log prior, up to a constant."""
    mean, precision = spec.effect_prior
    if not precision.any():
        return 0.0
    return -0.5 * ((coefficients - mean) * (coefficients - mean) * precision).sum()

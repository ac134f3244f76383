"""The free variables of the PyMC model, and their values for given hyperparameters and coefficients.

It imports no PyMC. `factory_model` goes from these variables to the counts, and a fit's trace comes back.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..description.mapped import Mapped
from ..description.parts import Component
from ..ops import Array
from ..priors.laws import HalfFlat, Law, PowerGamma, StretchedBeta
from ..priors.pc_mixing import PCMixing
from ..spec import Spec

UNSUPPORTED = "lacks_free_variables"
"""A trace that lacks the free variables has a scalar coordinate of this name, and the model refuses it."""


@dataclass(frozen=True, eq=False)
class Modes:
    """A component's coefficients in the eigenbasis V of its prior, each centred as far as counts inform it.

        X = V (modes sd / spread),    modes ~ N(0, spread^2),    spread^2 = 1 + sd^2 M^2 information

    An axis without such a basis has the coefficients themselves as its variable, `by_area`.
    """

    spec: Spec
    component: Component

    @property
    def by_area(self) -> bool:
        """Whether the variable is the coefficients themselves, for want of an eigenbasis."""
        axis = self.component.space.axis
        return axis.is_sparse or len(axis.penalties) > 2

    @property
    def name(self) -> str:
        """The name of the free variable."""
        return f"{self.component.name}_{'areas' if self.by_area else 'modes'}"

    @property
    def shape(self) -> tuple[int, int, int]:
        """(column, mode or area, coefficient in time)"""
        columns, size, periods = self.component.shape
        return columns, size if self.by_area else self.component.space.axis.rank, periods

    @cached_property
    def eigen(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The eigenvalues and V, unless the coefficients are white already."""
        margin = self.component.space
        axis = margin.axis
        if axis.is_white:
            return None
        within = [axis.subspace.T @ (penalty @ axis.subspace) for penalty in axis.penalties]
        values, vectors = linalg.eigh(within[0], None if margin.is_fixed else within[0] + within[1])
        return values, _canonical(values, axis.subspace @ vectors)

    @cached_property
    def inverse(self) -> np.ndarray | None:
        """The left inverse of V."""
        return None if self.eigen is None else np.linalg.pinv(self.eigen[1])

    @cached_property
    def _information(self) -> np.ndarray:
        """From the least that each count can be, which does not change when a fit rescales the expected."""
        component = self.component
        found = self.spec.observations.bounds[0].reshape(self.spec.shape)
        if isinstance(component, Mapped):
            found = replace(component, design=component.design.power(2)).contract(found)
        axis = component.space.axis
        space_basis = axis.basis if self.eigen is None else axis.expand(self.eigen[1])
        if space_basis is not None:
            found = (space_basis**2).T @ found
        time_basis = component.time.axis.basis
        if time_basis is not None:
            found = found @ time_basis**2
        return found.reshape(len(found), -1)

    def scales(self, weights: list[Array], matrix: Array, draws: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """``sd`` and ``spread``, from the weights in space and M. All may start with an axis of `draws`."""
        sd = np.ones((1, 1, 1))
        if self.eigen is not None:
            parts = zip(weights, (self.eigen[0], 1 - self.eigen[0]), strict=False)
            sd = sum(weight[..., None, None] * part[:, None] for weight, part in parts) ** -0.5
        return sd, (1 + (matrix**2 @ self._information).reshape((*draws, *self.shape)) * sd**2) ** 0.5


def _canonical(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Fix the signs, and the rotation within equal eigenvalues, which LAPACK leaves to rounding."""
    # Any fixed directions would do, so long as no symmetry of a map makes them special.
    probes = np.sin(np.outer(np.arange(1, len(vectors) + 1) ** 2, np.arange(len(values)) + 1))
    found = []
    steps = np.diff(values) > 1e-10 * np.abs(values).max(initial=0)
    for block in np.split(vectors, np.flatnonzero(steps) + 1, axis=1):
        q, r = np.linalg.qr(block.T @ probes[:, : block.shape[1]])
        found.append(block @ q * np.where(np.diag(r) < 0, -1, 1))
    return np.hstack(found)


def free_intercept(spec: Spec) -> tuple[str, np.ndarray | None]:
    """The name of the variable that has the intercept's prior, and what it adds to the intercept.

    A fit may rescale expected counts that were estimated from ranges. ``intercept + log(expected total)``
    stays the same, so one trace suits a model of the panel as read and a model of the result's own.
    """
    seen = spec.observations
    if not (seen.censored and spec.panel.estimated_totals):
        shifted = any(effect.origin is not None for effect in spec.term.effects)
        return "intercept_centred" if shifted else "intercept", None
    expected, trials, rough = (
        (x * seen.informative).reshape(spec.shape[0], -1).sum(axis=1)
        for x in (seen.exposure.expected, seen.exposure.trials, seen.bounds[0] + ~seen.exact)
    )
    if seen.likelihood.is_logistic:
        expected = expected / (1 - expected / np.maximum(trials, 1))
    return "intercept_total", np.log(np.where(expected > 0, expected, 1) / np.maximum(rough, 1))


def free_hyper(law: Law, name: str, x: np.ndarray) -> dict[str, np.ndarray]:
    """The variable from which ``law.variable`` derives the value `x`, if it is not free itself."""
    match law:
        case PowerGamma(shape, power) if (shape, power) not in ((0.5, 2), (1, 1)):
            return {f"{name}_{'squared' if power > 0 else 'precision'}": x**power}
        case HalfFlat(dimension) if dimension > 1:
            return {f"{name}_volume": x**dimension}
        case StretchedBeta(a, b, (lower, upper)) if (lower, upper) != (0, 1) and np.any((a != 1) | (b != 1)):
            return {f"{name}_unit": (x - lower) / (upper - lower)}
        case PCMixing():
            scores = np.linspace(-40, 40, 40_001)
            logits = np.maximum.accumulate(special.logit(law.value(scores)))
            return {f"{name}_score": np.interp(special.logit(x), logits, scores)}
    return {}

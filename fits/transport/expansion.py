"""The expansion point of the Gaussian approximation on which the transport is built.

As in INLA and in iteratively reweighted least squares (IRLS), each cell's log likelihood is taken to be
quadratic in its predictor around a value eta0:

    l(eta) = l(eta0) + score (eta - eta0) - weights (eta - eta0)^2 / 2

So the counts act as a working response ``eta0 + score / weights``, with variance ``1 / weights``.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...models.description.parts import Component, Margin
from ...models.spec import Spec


@dataclass(frozen=True, eq=False)
class ExpansionPoint:
    """A point near the posterior mean, with the likelihood's score and curvature in each cell."""

    u: np.ndarray
    """The unconstrained hyperparameters."""
    values: dict[str, np.ndarray]
    """The hyperparameters by name, on their own scales."""
    coefficients: np.ndarray
    """The fixed effects."""
    latent: dict[str, np.ndarray]
    """Each component's coefficients."""
    score: np.ndarray
    weights: np.ndarray
    """The working weights. They and the `score` are (outcome, area, period)."""
    stationary: bool = True
    """Whether the coefficients are at their optimum for these hyperparameters."""
    uneven: bool = False
    """Whether to allow for weights that are far from a product of an area's and a period's."""
    linked_weights: Any = None
    """If the likelihood ties cells together, as a count of several areas does, its sparse curvature."""

    @property
    def weight_matrix(self) -> sparse.csr_array:
        """The likelihood's curvature, as (cell, cell)."""
        is_linked = self.linked_weights is not None
        return sparse.csr_array(
            self.linked_weights if is_linked else sparse.diags_array(self.weights.ravel())
        )

    def penalty_weights(self, margin: Margin, columns: int) -> np.ndarray:
        """The weight of each penalty, averaged over the columns."""
        return margin.weight_table(self.values, columns).mean(axis=0)

    def variance(self, component: Component) -> np.ndarray:
        """``diag(M'M)``, the component's variance for each outcome."""
        return np.square(component.matrix(self.values)).sum(axis=0)


def expand_between(spec: Spec, points: list[dict[str, np.ndarray]]) -> ExpansionPoint:
    """The expansion point at the mean of some points, which share their hyperparameters, with their mean
    score.
    """
    observations = spec.observations
    values = spec.constrain(points[0]["u"])[0]
    predictors = [spec.predictor(values, point["coefficients"], point) for point in points]
    etas = np.array(predictors) + observations.offset(values)
    score = observations.derivatives(etas, values)[0].mean(axis=0)
    weights = np.maximum(-observations.derivatives(etas.mean(axis=0), values)[1], 0)
    mean = {name: np.mean([point[name] for point in points], axis=0) for name in points[0]}
    return ExpansionPoint(
        mean.pop("u"),
        values,
        mean.pop("coefficients"),
        mean,
        score.reshape(spec.shape),
        weights.reshape(spec.shape),
    )

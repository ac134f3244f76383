"""Leave-one-out prediction by integrated importance sampling (Vehtari et al. 2016).

Plain importance sampling is optimistic when every cell has an effect of its own. So that effect is first
integrated out of each draw, against its cavity distribution: the distribution of the cell's predictor
given the rest of the draw and every count but its own, which is taken to be ``N(mean, variance)``.

    p   = integral of p(y | eta) N(eta; mean, variance) d eta         for each cell and draw
    CPO = 1 / (the average of 1 / p over draws)

The effect is a step along a `Combination` of `directions`, on which the prior is exactly normal. The
sum-to-zero constraints move other cells a little too, and their likelihood enters to second order.
"""

import numpy as np
from scipy import special

from ....models.spec import Spec
from ...engine.draws import evaluate
from .combination import Combination
from .criteria import pit_ends
from .directions import common_directions, directions, freedom

NODES, NODE_WEIGHTS = special.roots_hermitenorm(5)
LEAST_ISOLATION = 0.3
"""A component serves if a step gives a typical cell this share of all that it moves within the outcome."""


class Cavity:
    """Accumulates the CPO and the PIT over draws, for each counted cell that some component can move alone.

    The component that leaves cells the most freedom serves all the cells that it reaches. Then the next does.
    """

    def __init__(self, spec: Spec, typical: dict[str, np.ndarray], eta: np.ndarray) -> None:
        """The directions are chosen at `typical` hyperparameters, and at one draw's predictor."""
        self.spec, self.serving, every = spec, [], directions(spec)
        isolating = [direction for direction in every if direction.isolation > LEAST_ISOLATION]
        precisions = {}
        for direction in [*every, *common_directions(spec)] if isolating else ():
            found = evaluate(spec, direction.ingredients, typical, 1)
            precisions[direction] = direction.prior(found, np.zeros((1, *direction.component.shape)))[1]
        weights = np.maximum(-spec.observations.derivatives(eta, typical)[1], 0).reshape(1, *spec.shape)

        left = spec.observations.informative.copy()
        for direction in sorted(isolating, key=lambda d: -freedom(d, precisions[d])):
            cells = np.flatnonzero(left & direction.reaches.ravel())
            if len(cells):
                self.serving.append((Combination(direction, precisions, weights), cells))
                left[cells] = False
        self.cells = np.concatenate([np.zeros(0, int), *(cells for _, cells in self.serving)])

    def ingredients(self, values: dict[str, np.ndarray], draws: int) -> list[dict[str, np.ndarray]]:
        """What each direction needs of these draws of the hyperparameters."""
        return [evaluate(self.spec, direction.ingredients, values, draws) for direction, _ in self.serving]

    def _distribution(
        self,
        eta: np.ndarray,
        latent: dict[str, np.ndarray],
        values: dict[str, np.ndarray],
        ingredients: list[dict[str, np.ndarray]],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cavity's mean less `eta`, and its variance, as (cell, draw).

        A step is ``s ~ N(slope / precision, 1 / precision)``, and moves eta by ``own s``.
        """
        shape, shifts, variances = (len(eta), *self.spec.shape), [], []
        score, curvature, _ = self.spec.observations.derivatives(eta, values)
        score, weights = score.reshape(shape), np.maximum(-curvature, 0).reshape(shape)
        for (direction, cells), found in zip(self.serving, ingredients, strict=True):
            slope, precision = direction.conditional(found, latent, score, weights)
            reach = direction.own / (precision + 1e-300)
            shifts.append((reach * slope).reshape(len(eta), -1).T[cells])
            variances.append((reach * direction.own + 1e-12).reshape(len(eta), -1).T[cells])
        return np.concatenate(shifts), np.concatenate(variances)

    def sums(
        self,
        eta: np.ndarray,
        latent: dict[str, np.ndarray],
        values: dict[str, np.ndarray],
        ingredients: list[dict[str, np.ndarray]],
        first: int,
        pit_range: np.ndarray,
    ) -> np.ndarray:
        """For draws `eta` of shape (draw, cell): the sums of ``1 / p``, the PIT's weights, and its two ends.

        `latent`, `values` and `ingredients` are those of these draws. `first` counts the draws that came
        before.
        """
        seen, n = self.spec.observations, len(eta)
        columns = {name: value.T for name, value in values.items()}
        shift, variance = self._distribution(eta, latent, values, ingredients)
        eta = eta.T[self.cells]
        mean = eta + shift
        # p by adaptive Gauss-Hermite quadrature: two Newton steps centre the nodes on the integrand's mode.
        for _ in range(2):
            d1, d2, _ = seen.cell_derivatives(self.cells, eta, columns)
            spread = 1 / (1 / variance - d2)
            eta = eta + np.clip(spread * (d1 - (eta - mean) / variance), -1.5, 1.5)
        # One call takes all the nodes as further draws, so that the likelihood's constants are found once.
        sd, density = np.sqrt(spread), np.zeros_like(eta)
        points = np.concatenate([(eta + sd * node).T for node in NODES]).T
        found = seen.log_probability(
            self.cells, points, {name: np.tile(columns[name], len(NODES)) for name in seen.parameters}
        )
        for k, (node, node_weight) in enumerate(zip(NODES, NODE_WEIGHTS, strict=True)):
            own = slice(k * n, (k + 1) * n)
            log_density = found[:, own] - (points[:, own] - mean) ** 2 / (2 * variance)
            density += node_weight * np.exp(log_density + node**2 / 2)
        weights = np.sqrt(2 * np.pi * variance) / (sd * density + 1e-300)
        # The PIT takes every third draw, at evenly spread quantiles of its conditional distribution.
        third = slice(-first % 3, None, 3)
        quantiles = special.ndtri((0.5 + (first + np.arange(n)[third]) // 3 * (5**0.5 - 1) / 2) % 1)
        point = mean[:, third] + np.sqrt(variance[:, third]) * quantiles
        ends = pit_ends(
            seen, self.cells, pit_range, point, {name: x[:, third] for name, x in columns.items()}
        )
        return np.array(
            [weights.sum(axis=1), weights[:, third].sum(axis=1), *(weights[:, third] * ends).sum(axis=2)]
        )

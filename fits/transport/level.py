"""The level of a field that has no sum-to-zero constraint.

The counts cannot tell that level from the intercept. So NUTS samples the centred field x and the sum of
the intercept and the level, and the level a follows from its prior given x. For each column, with the
field's coefficients ``E x + a d`` and their prior precision Q:

    a = -b / q + z / sqrt(q),    b = d' Q E x,    q = d' Q d,    z ~ N(0, 1)

d stands for a field of ones, and E embeds the centred coefficients.
"""

from functools import reduce
from operator import add

import numpy as np

from ...models import ops
from ...models.description.parts import Component
from ...models.ops import Array, Values


class Level:
    """The map from z to the level of the component `free`, whose sum-to-zero form is `centred`."""

    def __init__(self, free: Component, centred: Component) -> None:
        self.free, self.centred = free, centred
        self.size = free.columns
        over_areas = free.space.axis.rank > centred.space.axis.rank
        self.margin, constrained = (free.space, centred.space) if over_areas else (free.time, centred.time)
        axis = self.margin.axis
        self.direction, self.embedding = np.ones(axis.size), None
        if constrained.axis.basis is not None:
            basis = axis.expand(np.eye(axis.size))
            self.direction = np.linalg.lstsq(basis, np.ones(axis.length))[0]
            self.embedding = np.linalg.lstsq(basis, constrained.axis.basis)[0]
        self.penalised = [penalty @ self.direction for penalty in axis.penalties]
        """Each penalty times d."""
        self.shortfall = free.expand(self.direction.reshape(free.shape[1:])) - 1
        """What the field of d lacks of ones, in cells that it does not reach."""

    def forward(self, z: Array, x: Array, values: Values) -> tuple[Array, Array, Array]:
        """The free coefficients, each outcome's level, and what to add to the centred field's log density."""
        x = x.reshape((self.size, -1))
        x = x if self.embedding is None else x @ self.embedding.T
        pairs = list(zip(self.margin.weights(values), self.penalised, strict=True))
        b = reduce(add, ((x @ product) * weight for weight, product in pairs))
        q = reduce(add, (weight * float(product @ self.direction) for weight, product in pairs))
        q = q * np.ones(self.size)
        a = z / ops.sqrt(q) - b / q
        # log N(free) + log Jacobian - log N(centred), after completing the square in a
        change = (
            self.free.log_det(values) - self.centred.log_det(values) + (b * b / q - z * z - ops.log(q)).sum()
        )
        coefficients = (x + a.reshape((-1, 1)) * self.direction).reshape(self.free.shape)
        return coefficients, self.free.matrix(values).T @ a, 0.5 * change

"""A component's coefficients as PyMC variables, under their exact constraints.

On a small map they are the modes of `Modes`. On a large one they are the areas' own values with a sparse
density, so that no areas x areas matrix is formed. Either way, forward draws come from the exact prior.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from scipy import sparse

from .. import ops
from ..description.mapped import Mapped
from ..description.parts import Component
from ..ops import Array, Values
from ..spec import Spec
from .free_variables import Modes

pt: Any = pytensor.tensor
type Namer = Callable[[str], str]
"""From a variable's name in a factory's model to its name in this one."""


def coefficients_of(spec: Spec, component: Component, values: Values, named: Namer) -> Array:
    """A component's X, which ``<name>_coefficients`` records for the engines."""
    modes, time = Modes(spec, component), component.time
    x = (_sparse_coefficients if modes.by_area else _mode_coefficients)(modes, values, named(modes.name))
    if not time.is_fixed:
        precision = sum(
            w[0] * p.toarray() for w, p in zip(time.weights(values), time.axis.penalties, strict=True)
        )
        x = x @ pt.linalg.inv(pt.linalg.cholesky(precision))
    return pm.Deterministic(named(f"{component.name}_coefficients"), x)


def field_of(component: Component, x: Array, values: Values) -> Array:
    """A component's part of the predictor, as (outcome, area, period), from its coefficients."""
    if isinstance(component, Mapped):
        return _by_entries(component.design, x[0] * component.matrix(values)[0, 0]).reshape(component.cells)
    space, time = component.space, component.time
    field = x if time.axis.basis is None else x @ time.axis.basis.T
    field = field if space.axis.basis is None else _left(space.axis.basis, field)
    return pt.tensordot(component.matrix(values), field, axes=([0], [0]))


def _by_entries(matrix: Any, x: Array) -> Array:
    """A sparse matrix times a dense one, on the way to the predictor.

    PyTensor's sparse product is faster, but its rewrite of ``log(a * b)``, as in a likelihood, prints
    tracebacks if b depends on a sparse constant.
    """
    entries = sparse.coo_array(matrix)
    total = pt.zeros((matrix.shape[0], x.shape[1]))
    return pt.inc_subtensor(total[entries.row], entries.data[:, None] * x[entries.col])


def _left(matrix: np.ndarray, x: Array) -> Array:
    return pt.tensordot(x, matrix, axes=([1], [1])).transpose(0, 2, 1)


def _mode_coefficients(modes: Modes, values: Values, name: str) -> Array:
    component = modes.component
    if component.flat:
        x = pm.Flat(name, shape=modes.shape)
    else:
        sd, spread = modes.scales(component.space.weights(values), component.matrix(values))
        x = pm.Normal(name, 0, spread, shape=modes.shape) / spread * sd
    return x if modes.eigen is None else _left(modes.eigen[1], x)


def _sparse_coefficients(modes: Modes, values: Values, name: str) -> Array:
    """Coefficients by area. Each constraint's sum is a spare standard normal that centring removes."""
    component = modes.component
    margin, (columns, n_areas, n_modes) = component.space, component.shape
    axis = margin.axis
    n_sums = axis.size - axis.rank
    unit_sums = axis.sums / np.sqrt(axis.sums.sum(axis=1))[:, None]

    def times(matrix: Any, x: Array, dot: Any = _by_entries) -> Array:
        product = dot(matrix, x.transpose(1, 0, 2).reshape((matrix.shape[1], columns * n_modes)))
        return product.reshape((matrix.shape[0], columns, n_modes)).transpose(1, 0, 2)

    def centred(x: Array) -> Array:
        return x - times(unit_sums.T, times(unit_sums, x)) if n_sums else x

    def logp(x: Array, weights: Array, log_det: Array) -> Array:
        inside = centred(x)
        energy = ((x - inside) ** 2).sum()
        for k, penalty in enumerate(() if component.flat else axis.penalties):
            energy += (weights[k][:, None, None] * inside * times(penalty, inside, ops.sparse_dot)).sum()
        return (log_det.sum() * n_modes - energy) / 2

    def random(weights: np.ndarray, log_det: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        if component.flat:
            raise NotImplementedError("Cannot draw from a flat prior")
        draws = [axis.colour(row, rng.standard_normal((n_areas, n_modes))) for row in weights.T]
        return np.stack(draws) + [unit_sums.T @ rng.standard_normal((n_sums, n_modes)) for _ in draws]

    ones = pt.ones(columns)
    x = pm.CustomDist(
        name,
        pt.stack([ones * weight for weight in margin.weights(values)]),
        ones * margin.log_det(values),
        logp=logp,
        random=random,
        support_point=lambda rv, *_: pt.zeros(component.shape),
        signature=f"(r,c),(c)->(c,{n_areas},{n_modes})",
    )
    return centred(x)

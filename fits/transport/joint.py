"""The transport of a model whose terms overlap too much to be whitened one after another.

All coefficients are standardised together by their Gaussian approximation given the hyperparameters. With
``H = L D L'`` from `system`,

    x = H^-1 target + L'^-1 D^-1/2 z,        log Jacobian = -sum(log D) / 2

A small H is factorised anew at every step, so the map follows the hyperparameters exactly however far they
go. A large one is factorised at the expansion point and at two probes for each hyperparameter, and
interpolated.
"""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ...models import ops
from ...models.description.mapped import Mapped
from ...models.description.parts import Component
from ...models.ops import Array, Values
from ...numerics.autodiff.factor import Factorisation
from ...numerics.autodiff.tracing import Triangles, broadcast
from ...numerics.cholesky import Cholesky
from ...spatial.constraints import indicator
from .base import BaseTransport, Prediction, effect_prior
from .expansion import ExpansionPoint
from .system import Linearised, System

MAX_WORK = 1_000_000
"""The most multiplications in a factorisation that is repeated at every step."""
REACH = 3.0
"""Interpolation levels off this far from the expansion point, on the hyperparameters' unconstrained scale."""


class JointTransport(BaseTransport):
    """The fixed effects are whitened with the fields, so `effect_scale` is empty."""

    def __init__(
        self, system: System, expansion: ExpansionPoint, hyper_scale: np.ndarray, effect_scale: np.ndarray
    ) -> None:
        super().__init__(system.spec, expansion, hyper_scale, effect_scale)
        self.linear, self.size = Linearised(system, expansion), self.n_leading + system.size

    def predict(
        self, hyper_change: Array, effect_change: Array, z: Array, score_change: Array = None
    ) -> Prediction:
        spec, linear, expansion = self.spec, self.linear, self.expansion
        u = hyper_change + expansion.u
        values, log_density = spec.constrain(u)
        moved = None if score_change is None else linear.target_change(score_change, values)
        factor = Cholesky(linear.matrix(linear.table @ linear.features(expansion.values)))
        # A model may have hyperparameters, such as a likelihood's, of which none enters H.
        is_constant = isinstance(linear.features(values), np.ndarray)
        if not is_constant and Factorisation.work(factor.start) <= MAX_WORK:
            x, log_jacobian = _exact(linear, factor, values, z, moved)
        else:
            x, log_jacobian = _interpolated(linear, factor, self.hyper_scale, hyper_change, values, z, moved)

        found = linear.system.coefficients(x)
        effects = spec.split_effects(found["coefficients"])
        parts = [s.value(effects, lambda c: field_of(c, found[c.name], values)) for s in spec.banded.summands]
        eta = broadcast(reduce(add, sorted(parts, key=lambda part: part.size)), spec.shape).reshape((-1,))
        log_density = log_density + log_jacobian + effect_prior(spec, found["coefficients"])
        for component in linear.system.components:
            log_density = log_density + log_prior(component, found[component.name], values)
        found |= {c.name: c.from_banded(found[c.name]) for c in spec.components}
        return Prediction(log_density, {"u": u} | found, values, eta + spec.observations.offset(values))


def _exact(
    linear: Linearised, factor: Cholesky, values: Values, z: Array, moved: Array
) -> tuple[Array, Array]:
    """The coefficients and the log Jacobian, with H factorised anew in the pattern of `factor`.

    `moved` is a change in the target, or None.
    """
    target = linear.target(values) if moved is None else linear.target(values) + moved
    factorise = Factorisation(factor.order, factor.start, factor.rows)
    table = linear.table.tocoo()
    places = factorise.place(linear.rows, linear.columns)[table.row]
    filled = sparse.csr_array((table.data, (places, table.col)), (factorise.size, table.shape[1]))
    return draw(factorise, ops.sparse_dot(filled, linear.features(values)), target, z)


def draw(factorise: Factorisation, entries: Array, target: Array, z: Array) -> tuple[Array, Array]:
    """``x = H^-1 target + L'^-1 D^-1/2 z`` and its log Jacobian, for the matrix H with these `entries`."""
    pivots, lower = factorise(entries)
    sds, shape = (1 / ops.sqrt(pivots)).reshape(lower.shape), lower.shape
    mean = lower.solve(target.reshape(shape), transposed=False) * sds
    x = lower.solve((mean + z.reshape(shape)) * sds, transposed=True)
    return x.reshape((-1,)), -0.5 * ops.log(pivots).sum()


def _interpolated(
    linear: Linearised,
    factor: Cholesky,
    hyper_scale: np.ndarray,
    change: Array,
    values: Values,
    z: Array,
    moved: Array,
) -> tuple[Array, Array]:
    """``x = c (mean + L'^-1 sd z)``, with the expansion point's L.

    c is ``diag(H)^-1/2`` relative to the expansion point's, averaged over each column of a component. It
    holds a well-informed field still as its sigma moves. What is left of the change in the mean and in log sd
    is taken to be a sum of one parabola for each hyperparameter, through its probes. A target that has
    `moved` adds ``c H0^-1 c moved``.
    """
    system, expansion = linear.system, linear.expansion
    diagonal = linear.table[linear.rows == linear.columns]
    members = indicator(system.blocks)
    average = members / np.maximum(members.sum(axis=1), 1)[:, None]
    base = diagonal @ linear.features(expansion.values)

    def log_c(values: Values) -> Array:
        ratios = ops.sparse_dot(diagonal, linear.features(values)) / base
        return (-0.5 * ops.sparse_dot(average, ops.log(ratios)))[system.blocks]

    def remainder(u: np.ndarray) -> np.ndarray:
        values = system.spec.constrain(u)[0]
        probe = Cholesky(linear.matrix(linear.table @ linear.features(values)), like=factor)
        scale = log_c(values)
        mean = probe.solve(linear.target(values)) / np.exp(scale)
        log_sd = -0.5 * np.log(probe.pivots[probe.rank]) - scale
        return np.append(mean, log_sd)

    lower = Triangles(factor.order, factor.start, factor.rows, factor.values[None, :, None])
    surface = centre = remainder(expansion.u)
    steps = np.clip(2 * np.linalg.norm(hyper_scale, axis=1), 0.3, 2)
    if len(steps):
        up = np.array([remainder(expansion.u + row) for row in np.diag(steps)])
        down = np.array([remainder(expansion.u - row) for row in np.diag(steps)])
        slopes, curvatures = (up - down) / 2, (up + down) / 2 - centre
        # tanh(change / REACH), scaled so that the probes are at -1 and 1
        t = (2 * ops.sigmoid(change * (2 / REACH)) - 1) / np.tanh(steps / REACH)
        surface = ops.concatenate([t, t * t]) @ np.concatenate([slopes, curvatures]) + centre
    mean, log_sd = surface[: system.size], surface[system.size :]
    scale = log_c(values)
    white = (z * ops.exp(log_sd)).reshape(lower.shape)
    if moved is not None:
        solved = lower.solve((moved * ops.exp(scale)).reshape(lower.shape), transposed=False)
        white = white + solved / factor.pivots[factor.rank].reshape(lower.shape)
    noise = lower.solve(white, transposed=True).reshape((-1,))
    return (noise + mean) * ops.exp(scale), (log_sd + scale).sum()


def field_of(component: Component, x: Array, values: Values) -> Array:
    """A component's part of the predictor. Axes along which it is constant have length one."""
    matrix = component.matrix(values)
    if not isinstance(component, Mapped):
        mixed = matrix.T @ x.reshape((component.columns, -1))
        return component.expand(mixed.reshape((-1, *x.shape[1:])), narrow=True)
    x = x.reshape((-1,)) * matrix[0, :1]
    cells = component.design.toarray() @ x if component.is_dense else ops.sparse_dot(component.design, x)
    return cells.reshape(component.cells)


def log_prior(component: Component, x: Array, values: Values) -> Array:
    """``(log det P - x'P x) / 2``"""
    columns, weights = x.reshape((component.columns, -1)).T, component.penalty_weights(values)
    forms = [(ops.sparse_dot(penalty, columns) * columns).sum(axis=0) for penalty in component.penalties]
    return 0.5 * (component.log_det(values) - (ops.concatenate(forms) * weights.reshape((-1,))).sum())

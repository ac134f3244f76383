"""Builds the PyMC model of a description."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from scipy import linalg

from ..data import Panel
from . import ops
from .mapped import Mapped
from .ops import Array, Values
from .parts import CELLS, Component, Labels
from .spec import Spec
from .summands import variable_name

pt: Any = pytensor.tensor


class ArealModel(pm.Model):
    """A PyMC model that knows the description it was built from."""

    spec: Spec
    own_names: frozenset[str]
    as_built: tuple[Any, ...]
    """The variables as the factory left them, or nothing if the user added a term."""

    def contents(self) -> tuple[Any, ...]:
        variables = (*self.named_vars.values(), *self.free_RVs, *self.observed_RVs, *self.potentials)
        return (*variables, *(self.rvs_to_values[rv] for rv in self.observed_RVs))

    @property
    def is_changed(self) -> bool:
        """Whether the model holds anything that its description does not."""
        return list(map(id, self.contents())) != list(map(id, self.as_built))


def build(spec: Spec, extra: Callable[[Panel], Any] | None) -> ArealModel:
    panel = spec.panel
    with ArealModel(
        coords=dict(zip(CELLS, (panel.areas, panel.periods, panel.outcomes), strict=True)), model=None
    ) as model:
        values: dict[str, Array] = {}
        for hyper in spec.term.hypers:
            variable = hyper.law(values).variable(
                hyper.name, dims=_dims(model, spec, hyper.name, hyper.labels)
            )
            values[hyper.name] = pt.specify_shape(pt.atleast_1d(variable), (hyper.size,))
        for derived in spec.term.derived:
            pm.Deterministic(
                derived.name, derived.compute(values), dims=_dims(model, spec, derived.name, derived.labels)
            )

        effects = _effects(model, spec)
        coefficients = spec.from_units(effects)
        latent = {component.name: _coefficients(spec, component, values) for component in spec.components}
        fields = {c.name: _field(c, latent[c.name], values) for c in spec.components}
        eta = pt.zeros(spec.shape)
        for summand in spec.summands:
            value = pt.broadcast_to(summand.value(coefficients, lambda c: fields[c.name]), spec.shape)
            eta = eta + value
            if summand.is_field:
                index = tuple(slice(None) if dim in summand.dims else 0 for dim in CELLS[:2])
                dims = (*summand.dims, "outcome")
                pm.Deterministic(summand.variable, value.transpose(1, 2, 0)[index], dims=dims)
            elif table := summand.table:
                rows = {name: x[None] for name, x in effects.items()}
                u = summand.levels(rows, lambda c: latent[c.name][..., 0] * c.matrix(values)[0, 0])
                for dim, labels in (coords := table.coords).items():
                    model.add_coord(dim, labels)
                pm.Deterministic(
                    summand.variable, u.reshape(tuple(map(len, coords.values()))), dims=tuple(coords)
                )
        before = set(model.named_vars)
        if extra is not None:
            added = pt.broadcast_to(pt.as_tensor(extra(panel)), panel.shape)
            eta = eta + pt.transpose(pm.Deterministic(variable_name("extra"), added, dims=CELLS), (2, 0, 1))
        added_names = set(model.named_vars) - before
        _observe(model, spec, eta.ravel(), values)
    model.spec, model.own_names = spec, frozenset(model.named_vars) - added_names
    model.as_built = model.contents() if extra is None else ()
    return model


def _dims(model: pm.Model, spec: Spec, name: str, labels: Labels) -> tuple[str, ...] | None:
    if labels is None:
        return None
    model.add_coord(dimension := spec.dimension(name, labels), labels)
    return (dimension,)


def _effects(model: pm.Model, spec: Spec) -> dict[str, Array]:
    """The effects in the user's units. With uncentred covariates the prior is on ``intercept_centred``."""
    found, shifted = {}, any(effect.origin is not None for effect in spec.term.effects)
    for effect in spec.term.effects:
        name = "intercept_centred" if shifted and effect.name == "intercept" else effect.name
        dims = _dims(model, spec, effect.name, effect.labels)
        found[effect.name] = pt.atleast_1d(effect.law.per(effect.unit).variable(name, dims=dims))
    if shifted:
        level, several = found["intercept"] - spec.origin_shift(found), spec.shape[0] > 1
        level = pm.Deterministic(
            "intercept", level if several else level[0], dims="outcome" if several else None
        )
        found["intercept"] = pt.atleast_1d(level)
    return found


def _observe(model: pm.Model, spec: Spec, eta: Array, values: Values) -> None:
    seen = spec.observations
    log_risk = seen.likelihood.log_risk(eta, seen.exposure)
    pm.Deterministic("risk", pt.exp(log_risk).reshape(spec.shape).transpose(1, 2, 0), dims=CELLS)
    eta = eta + seen.offset(values)
    cells = seen.positions[spec.panel.observed]
    model.add_coord("cell", np.flatnonzero(spec.panel.observed))
    distribution, arguments = seen.likelihood.distribution(eta[cells], seen.exposure[cells], values)
    distribution("cases", **arguments, observed=seen.counts[cells].astype(int), dims="cell")
    if seen.censored:
        pm.Potential("censored_cases", seen.censored.log_likelihood(eta[seen.censored.cells], values))


def _coefficients(spec: Spec, component: Component, values: Values) -> Array:
    """A component's X, which ``<name>_coefficients`` records for the engines."""
    space, time = component.space, component.time
    if space.axis.is_sparse or len(space.axis.penalties) > 2:
        x = _sparse_coefficients(component, values)
    else:
        x = _mode_coefficients(spec, component, values)
    if not time.is_fixed:
        precision = sum(
            w[0] * p.toarray() for w, p in zip(time.weights(values), time.axis.penalties, strict=True)
        )
        x = x @ pt.linalg.inv(pt.linalg.cholesky(precision))
    return pm.Deterministic(f"{component.name}_coefficients", x)


def _field(component: Component, x: Array, values: Values) -> Array:
    if isinstance(component, Mapped):
        return ops.sparse_dot(component.design, x[0] * component.matrix(values)[0, 0]).reshape(
            component.cells
        )
    space, time = component.space, component.time
    field = x if time.axis.basis is None else x @ time.axis.basis.T
    field = field if space.axis.basis is None else _left(space.axis.basis, field)
    return pt.tensordot(component.matrix(values), field, axes=([0], [0]))


def _left(matrix: np.ndarray, x: Array) -> Array:
    return pt.tensordot(x, matrix, axes=([1], [1])).transpose(0, 2, 1)


def _mode_coefficients(spec: Spec, component: Component, values: Values) -> Array:
    """Coefficients in the eigenbasis, each centred as far as the counts inform it."""
    margin, name = component.space, f"{component.name}_modes"
    axis, vectors, sds = margin.axis, None, np.ones((1, 1))
    if not axis.is_white:
        within = [axis.subspace.T @ (penalty @ axis.subspace) for penalty in axis.penalties]
        eigenvalues, vectors = linalg.eigh(within[0], None if margin.is_fixed else within[0] + within[1])
        vectors = axis.subspace @ vectors
        weights = [weight[:, None] for weight in margin.weights(values)]
        sds = (weights[0] * eigenvalues + (0 if margin.is_fixed else weights[1] * (1 - eigenvalues))) ** -0.5
    shape = (component.columns, axis.rank, component.shape[2])
    if component.flat:
        modes = pm.Flat(name, shape=shape)
    else:
        information = spec.observations.rough_counts().reshape(spec.shape)
        if isinstance(component, Mapped):
            information = replace(component, design=component.design.power(2)).contract(information)
        if (basis := axis.basis if vectors is None else axis.expand(vectors)) is not None:
            information = (basis**2).T @ information
        if (basis := component.time.axis.basis) is not None:
            information = information @ basis**2
        signal = pt.tensordot(component.matrix(values) ** 2, information, axes=1) * sds[:, :, None] ** 2
        spread = pt.sqrt(1 + signal)
        modes = pm.Normal(name, 0, spread, shape=shape) / spread * sds[:, :, None]
    return modes if vectors is None else _left(vectors, modes)


def _sparse_coefficients(component: Component, values: Values) -> Array:
    """Coefficients by area. Each constraint's sum is a spare standard normal that centring removes."""
    margin, (columns, n_areas, n_modes) = component.space, component.shape
    axis = margin.axis
    n_sums = axis.size - axis.rank
    unit_sums = axis.sums / np.sqrt(axis.sums.sum(axis=1))[:, None]

    def times(matrix: Any, x: Array) -> Array:
        product = ops.sparse_dot(matrix, x.transpose(1, 0, 2).reshape((matrix.shape[1], columns * n_modes)))
        return product.reshape((matrix.shape[0], columns, n_modes)).transpose(1, 0, 2)

    def centred(x: Array) -> Array:
        return x - times(unit_sums.T, times(unit_sums, x)) if n_sums else x

    def logp(x: Array, weights: Array, log_det: Array) -> Array:
        inside = centred(x)
        energy = ((x - inside) ** 2).sum()
        for k, penalty in enumerate(() if component.flat else axis.penalties):
            energy += (weights[k][:, None, None] * inside * times(penalty, inside)).sum()
        return (log_det.sum() * n_modes - energy) / 2

    def random(weights: np.ndarray, log_det: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        if component.flat:
            raise NotImplementedError("Cannot draw from a flat prior")
        draws = [axis.colour(row, rng.standard_normal((n_areas, n_modes))) for row in weights.T]
        return np.stack(draws) + [unit_sums.T @ rng.standard_normal((n_sums, n_modes)) for _ in draws]

    ones = pt.ones(columns)
    x = pm.CustomDist(
        f"{component.name}_areas",
        pt.stack([ones * weight for weight in margin.weights(values)]),
        ones * margin.log_det(values),
        logp=logp,
        random=random,
        support_point=lambda rv, *_: pt.zeros(component.shape),
        signature=f"(r,c),(c)->(c,{n_areas},{n_modes})",
    )
    return centred(x)

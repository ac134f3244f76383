"""Builds the PyMC model of a description."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor
from pymc.printing import str_for_dist
from pytensor.graph.traversal import ancestors

from ...data import InputError, Panel
from .. import ops
from ..description.mapped import Mapped
from ..description.parts import Component, Labels
from ..description.summands import variable_name
from ..ops import Array, Values
from ..spec import Spec
from .free_variables import UNSUPPORTED, Modes, free_intercept

pt: Any = pytensor.tensor
_REFUSAL = (
    "This trace lacks the free variables of the model, so PyMC would draw them from their priors. Its fit is "
    "from an earlier release of arealis, or has a prior or a term that is not registered now. "
    "Fit the model again, or use the predictive draws that result.trace has already."
)


class _Coords(dict[str, Any]):
    """Before predictive draws PyMC gets each coordinate that the trace has too, and `UNSUPPORTED` stops it.

    It has no hook for this. A copy of the model lacks this class, and fails on the trace's scalar instead.
    """

    def get(self, name: str, default: Any = None) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        if name == UNSUPPORTED:
            raise InputError(_REFUSAL)
        return super().get(name, default)


class ArealModel(pm.Model):
    """A PyMC model that knows the description it was built from."""

    spec: Spec
    own_names: frozenset[str]
    has_extra: bool
    as_built: tuple[Any, ...]
    """The variables as the factory left them, or nothing if the user added a term."""

    @property
    def coords(self) -> dict[str, Any]:
        if not isinstance(self._coords, _Coords):
            self._coords = _Coords(self._coords)
        return self._coords

    def contents(self) -> tuple[Any, ...]:
        variables = (*self.named_vars.values(), *self.free_RVs, *self.observed_RVs, *self.potentials)
        return (*variables, *(self.rvs_to_values[rv] for rv in self.observed_RVs))

    @property
    def is_changed(self) -> bool:
        """Whether the model holds anything that its description does not."""
        return list(map(id, self.contents())) != list(map(id, self.as_built))

    def additions(self) -> tuple[dict[str, str], list[str]]:
        """The user's variables' priors, and the names of the additions that bear on the factory's."""

        def is_built(variable: Any) -> bool:
            return variable.name in self.own_names

        priors = {
            str(rv.name): str_for_dist(rv).partition(" ~ ")[2] for rv in self.free_RVs if not is_built(rv)
        }
        factories = {rv for rv in self.free_RVs if is_built(rv)}
        added = [x for x in (*self.potentials, *self.observed_RVs) if not is_built(x)]
        return priors, [str(x.name) for x in added if factories & set(ancestors([x]))]


def build(spec: Spec, extra: Callable[[Panel], Any] | None) -> ArealModel:
    panel = spec.panel
    with ArealModel(coords=panel.axes, model=None) as model:
        model.add_coord(UNSUPPORTED, [0])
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
                pm.Deterministic(summand.variable, summand.as_stored(value), dims=summand.grid_dims)
            elif table := summand.table:
                if table.dims is not None:
                    u = summand.as_stored(value)
                else:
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
            added = added.reshape(tuple(panel.sizes.values()))
            added = pm.Deterministic(variable_name("extra"), added, dims=tuple(panel.axes))
            eta = eta + pt.moveaxis(added, -1, 0).reshape(spec.shape)
        added_names = set(model.named_vars) - before
        _observe(model, spec, eta.ravel(), values)
    model.spec, model.own_names = spec, frozenset(model.named_vars) - added_names
    model.has_extra = extra is not None
    model.as_built = model.contents() if extra is None else ()
    return model


def _dims(model: pm.Model, spec: Spec, name: str, labels: Labels) -> tuple[str, ...] | None:
    if labels is None:
        return None
    model.add_coord(dimension := spec.dimension(name, labels), labels)
    return (dimension,)


def _effects(model: pm.Model, spec: Spec) -> dict[str, Array]:
    """The effects in the user's units. The intercept may be derived from another variable."""
    found, (free, offset) = {}, free_intercept(spec)
    for effect in spec.term.effects:
        name, law = effect.name, effect.law.per(effect.unit)
        dims = _dims(model, spec, effect.name, effect.labels)
        if name == "intercept":
            name, law = free, law if offset is None else replace(law, mean=np.squeeze(law.mean + offset))
        found[effect.name] = pt.atleast_1d(law.variable(name, dims=dims))
    if free != "intercept":
        level, several = found["intercept"] - spec.origin_shift(found), spec.shape[0] > 1
        if offset is not None:  # As data, it makes PyMC work the intercept out and not read it from a trace.
            level = level - pm.Data("intercept_offset", offset, dims="outcome")
        level = pm.Deterministic(
            "intercept", level if several else level[0], dims="outcome" if several else None
        )
        found["intercept"] = pt.atleast_1d(level)
    return found


def _observe(model: pm.Model, spec: Spec, eta: Array, values: Values) -> None:
    seen = spec.observations
    log_risk = seen.likelihood.log_risk(eta, seen.exposure)
    risk = pt.exp(log_risk).reshape(spec.shape).transpose(1, 2, 0)
    pm.Deterministic("risk", risk.reshape(tuple(spec.panel.sizes.values())), dims=tuple(spec.panel.axes))
    eta = eta + seen.offset(values)
    cells = seen.positions[spec.panel.observed]
    model.add_coord("cell", np.flatnonzero(spec.panel.observed))
    distribution, arguments = seen.likelihood.distribution(eta[cells], seen.exposure[cells], values)
    distribution("cases", **arguments, observed=seen.counts[cells].astype(int), dims="cell")
    if seen.censored:
        pm.Potential("censored_cases", seen.censored.log_likelihood(eta[seen.censored.cells], values))


def _coefficients(spec: Spec, component: Component, values: Values) -> Array:
    """A component's X, which ``<name>_coefficients`` records for the engines."""
    modes, time = Modes(spec, component), component.time
    x = _sparse_coefficients(modes, values) if modes.by_area else _mode_coefficients(modes, values)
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


def _mode_coefficients(modes: Modes, values: Values) -> Array:
    component = modes.component
    if component.flat:
        x = pm.Flat(modes.name, shape=modes.shape)
    else:
        sd, spread = modes.scales(component.space.weights(values), component.matrix(values))
        x = pm.Normal(modes.name, 0, spread, shape=modes.shape) / spread * sd
    return x if modes.eigen is None else _left(modes.eigen[1], x)


def _sparse_coefficients(modes: Modes, values: Values) -> Array:
    """Coefficients by area. Each constraint's sum is a spare standard normal that centring removes."""
    component = modes.component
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
        modes.name,
        pt.stack([ones * weight for weight in margin.weights(values)]),
        ones * margin.log_det(values),
        logp=logp,
        random=random,
        support_point=lambda rv, *_: pt.zeros(component.shape),
        signature=f"(r,c),(c)->(c,{n_areas},{n_modes})",
    )
    return centred(x)

"""A description's priors as variables of a PyMC model, and the linear predictor that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor.tensor

from ...data import InputError
from ..description.parts import Labels
from ..description.summands import Summand
from ..ops import Array, Values
from ..spec import Spec
from .components import Namer, coefficients_of, field_of
from .free_variables import free_intercept
from .naming import Naming

pt: Any = pytensor.tensor


@dataclass(frozen=True, eq=False)
class Predictor:
    """Where a description's variables are in a PyMC model.

    It holds names, which outlast a copy of the model.
    """

    spec: Spec
    eta: Array
    """The linear predictor, as (area, time, outcome). That of a `field` is over its areas alone."""
    names: dict[str, str]
    """Each variable's name in the model, by the name that it has in a factory's."""
    free_names: tuple[str, ...]
    """The names in the model of those that are free."""
    naming: Naming = field(default_factory=Naming)

    @property
    def name(self) -> str:
        """The name that the user gave it."""
        return self.naming.name

    @property
    def is_field(self) -> bool:
        """Whether it is from `field`, so that its panel has only a graph."""
        return self.naming.is_field

    def vector(self, model: pm.Model, name: str) -> Array:
        """A hyperparameter or an effect, by the name in the description, with one axis even if it is a
        scalar.
        """
        variable = model.named_vars[self.names[name]]
        return pt.specify_shape(variable, (self._size(name),)) if variable.ndim else variable[None]

    def _size(self, name: str) -> int:
        parts = *self.spec.term.hypers, *self.spec.term.effects
        return next(len(part.elements) for part in parts if part.name == name)


class _Variables:
    """Makes a description's variables, each under its own name in the model."""

    def __init__(self, model: Any, spec: Spec, named: Namer) -> None:
        self.model, self.spec, self.named = model, spec, named
        self.own_names: dict[str, str] = {}
        self.cells = spec.panel.axes

    def name(self, name: str) -> str:
        """The name for a new variable. One that the model has already is refused."""
        taken = self.model.name_for(self.named(name))
        if taken in self.model.root.named_vars:
            raise InputError(
                f"The model already has a variable called {taken!r}. Give each predictor and field a name= "
                "of its own, which its variables then start with."
            )
        self.own_names[self.named(name)] = name
        return self.named(name)

    def dimension(self, name: str, labels: Sequence[Any]) -> str:
        """A dimension with these labels. It shares one of the panel's with the model if the labels agree."""
        for dim in [name] * (name in self.cells) + [self.named(name), f"{self.named(name)}_dim"]:
            if dim not in self.model.root.named_vars and (
                dim not in self.model.coords or self._has(dim, labels)
            ):
                self.model.add_coord(dim, self.model.coords.get(dim) or labels)
                return dim
        raise InputError(f"The model has a dimension {name!r} with other labels. Give the predictor a name=.")

    def _has(self, dim: str, labels: Sequence[Any]) -> bool:
        return list(map(str, self.model.coords[dim] or ())) == list(map(str, labels))

    def dims(self, name: str, labels: Labels) -> tuple[str, ...] | None:
        """Those of a parameter that has these labels."""
        return None if labels is None else (self.dimension(self.spec.dimension(name, labels), labels),)

    def cell_dims(self, dims: Sequence[str] | None = None) -> tuple[str, ...]:
        """The model's names for some of the panel's dimensions, or for all."""
        dims = list(self.cells) if dims is None else dims
        return tuple(self.dimension(dim, self.cells[dim]) for dim in dims)

    def hypers(self) -> dict[str, Array]:
        """The hyperparameters as vectors. The reported functions of them become variables too."""
        values: dict[str, Array] = {}
        for hyper in self.spec.term.hypers:
            variable = hyper.law(values).variable(
                self.name(hyper.name), dims=self.dims(hyper.name, hyper.labels)
            )
            values[hyper.name] = pt.specify_shape(pt.atleast_1d(variable), (hyper.size,))
        for derived in self.spec.term.derived:
            dims = self.dims(derived.name, derived.labels)
            pm.Deterministic(self.name(derived.name), derived.compute(values), dims=dims)
        return values

    def effects(self) -> dict[str, Array]:
        """The effects in the user's units. The intercept may be derived from another variable."""
        spec, found = self.spec, {}
        free, offset = free_intercept(spec)
        for effect in spec.term.effects:
            name, law = effect.name, effect.law.per(effect.unit)
            if name == "intercept":
                name, law = free, law if offset is None else replace(law, mean=np.squeeze(law.mean + offset))
            found[effect.name] = pt.atleast_1d(
                law.variable(self.name(name), dims=self.dims(effect.name, effect.labels))
            )
        if free != "intercept":
            level = found["intercept"] - spec.origin_shift(found)
            if (
                offset is not None
            ):  # As data, it makes PyMC work the intercept out and not read it from a trace.
                level = level - pm.Data(
                    self.name("intercept_offset"), offset, dims=self.cell_dims(["outcome"])
                )
            dims = self.cell_dims(["outcome"]) if spec.shape[0] > 1 else None
            level = pm.Deterministic(self.name("intercept"), level if dims else level[0], dims=dims)
            found["intercept"] = pt.atleast_1d(level)
        return found

    def report(self, summand: Summand, value: Array, effects: Values, scaled: Values) -> None:
        """Record a term's effect, from its `value` in every cell or from its effects and `scaled`
        coefficients.
        """
        table = summand.table
        if summand.is_field:
            dims = self.cell_dims(summand.grid_dims or ())
            pm.Deterministic(self.name(summand.variable), summand.as_stored(value), dims=dims)
        elif table is not None:
            if table.dims is None:
                u = summand.levels({name: x[None] for name, x in effects.items()}, lambda c: scaled[c.name])
            else:
                u = summand.as_stored(value)
            dims = tuple(self.dimension(dim, labels) for dim, labels in table.coords.items())
            pm.Deterministic(
                self.name(summand.variable), u.reshape(tuple(map(len, table.coords.values()))), dims=dims
            )


def add_priors(model: Any, spec: Spec, named: Namer = str, reports: bool = True) -> Predictor:
    """Add a description's variables to the current `model`.

    Parameters
    ----------
    model
        The model whose context this is called in.
    spec
        Its likelihood is left out, though not the likelihood's hyperparameters.
    named
        From a variable's usual name to the one that it gets.
    reports
        Whether each term's effect is recorded as a variable.
    """
    variables, before = _Variables(model, spec, named), set(model.root.named_vars)
    if reports:
        variables.cell_dims()
    values, effects = variables.hypers(), variables.effects()
    latent = {c.name: coefficients_of(spec, c, values, variables.name) for c in spec.components}
    fields = {c.name: field_of(c, latent[c.name], values) for c in spec.components}
    scaled = {
        c.name: latent[c.name][..., 0] * c.matrix(values)[0, 0] for c in spec.components if not c.is_on_grid
    }

    coefficients, eta = spec.from_units(effects), pt.zeros(spec.shape)
    for summand in spec.summands:
        value = pt.broadcast_to(summand.value(coefficients, lambda c: fields[c.name]), spec.shape)
        eta = eta + value
        if reports:
            variables.report(summand, value, effects, scaled)

    # A law may add a variable of its own, such as the precision behind a sigma. That keeps its name.
    usual = {model.name_for(given): name for given, name in variables.own_names.items()}
    names = {str(usual.get(name, name)): name for name in model.root.named_vars if name not in before}
    free_names = tuple(str(rv.name) for rv in model.root.free_RVs if rv.name not in before)
    eta = eta.transpose(1, 2, 0)
    if spec.panel.kept_strata:
        eta = eta.reshape(spec.panel.shape)
    return Predictor(spec, pt.specify_shape(eta, spec.panel.shape), names, free_names)


def add_to_users_model(spec: Spec, name: str | None, is_field: bool = False) -> Array:
    """Add a description's priors to the current model, and return their sum as a variable that `fit` can
    find.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError("This adds variables to a PyMC model, so call it inside `with pm.Model():`.")
    if name is not None and not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"A name is one word of letters, digits and _; got {name!r}.")

    named = Naming(name or "", is_field)
    variables = _Variables(model, spec, named)
    result_name = variables.name("" if is_field else "predictor")
    predictor = add_priors(model, spec, named, reports=not is_field)
    if is_field:
        total, dims = predictor.eta[:, 0, 0], variables.cell_dims(["area"])
    else:
        total, dims = predictor.eta, variables.cell_dims()
    eta = cast(Any, pm.Deterministic(result_name, total, dims=dims))
    # The tag is copied with the variable, so `eta` is left for the reader of the model to fill in.
    scope = str(eta.name).removesuffix(result_name)
    eta.tag.arealis = replace(predictor, eta=None, naming=replace(named, scope=scope))
    return eta

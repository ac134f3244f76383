"""A factory's whole model in PyMC: the priors, any `extra`, and the likelihood of the panel's counts."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor

from ...data import InputError, Panel
from ..description.summands import variable_name
from ..ops import Array, Values
from ..spec import Spec
from .free_variables import UNSUPPORTED
from .predictor import Predictor, add_priors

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
    predictor: Predictor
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


def build(spec: Spec, extra: Callable[[Panel], Any] | None) -> ArealModel:
    """The model of a description: its priors, then what `extra` adds to the log risk, then the counts."""
    panel = spec.panel
    with ArealModel(model=None) as model:
        model.add_coord(UNSUPPORTED, [0])
        predictor = add_priors(model, spec)
        eta, before = predictor.eta, set(model.named_vars)
        if extra is not None:
            added = _along_axes(variable_name("extra"), _over_cells(extra(panel), panel), panel)
            eta = eta + (added.reshape(panel.shape) if panel.kept_strata else added)
        added_names = set(model.named_vars) - before
        values = {hyper.name: predictor.vector(model, hyper.name) for hyper in spec.term.hypers}
        _observe(model, spec, eta.transpose(2, 0, 1).ravel(), values)
    model.spec, model.predictor = spec, predictor
    model.own_names = frozenset(model.named_vars) - added_names
    model.has_extra = extra is not None
    model.as_built = model.contents() if extra is None else ()
    return model


def _over_cells(added: Any, panel: Panel) -> Array:
    """What `extra` returned, in every cell. A shape that does not broadcast is refused."""
    added = pt.as_tensor(added)
    known = tuple(1 if n is None else n for n in added.type.shape)
    fits = len(known) <= 3 and all(n in (1, m) for n, m in zip(known[::-1], panel.shape[::-1], strict=False))
    if not fits:
        raise InputError(
            f"extra gives the shape {added.type.shape}, which does not broadcast to the panel's "
            f"({', '.join(panel.dims)}), {panel.shape}. Index a vector over areas with [:, None, None], "
            "and over periods with [:, None]."
        )
    return pt.broadcast_to(added, panel.shape)


def _along_axes(name: str, cells: Array, panel: Panel) -> Array:
    """Record a value for each cell, in the panel's order, with a dimension for each of the panel's axes."""
    if panel.kept_strata:
        cells = cells.reshape(tuple(panel.sizes.values()))
    return pm.Deterministic(name, cells, dims=tuple(panel.axes))


def _observe(model: pm.Model, spec: Spec, eta: Array, values: Values) -> None:
    seen = spec.observations
    log_risk = seen.likelihood.log_risk(eta, seen.exposure)
    _along_axes("risk", pt.exp(log_risk).reshape(spec.shape).transpose(1, 2, 0), spec.panel)
    eta = eta + seen.offset(values)
    cells = seen.positions[spec.panel.observed]
    model.add_coord("cell", np.flatnonzero(spec.panel.observed))
    distribution, arguments = seen.likelihood.distribution(eta[cells], seen.exposure[cells], values)
    distribution("cases", **arguments, observed=seen.counts[cells].astype(int), dims="cell")
    if seen.censored:
        pm.Potential("censored_cases", seen.censored.log_likelihood(eta[seen.censored.cells], values))

"""The linear predictor as a sum of named terms. PyMC, the engines, the simulator and the results read this.

eta = sum over terms of (sum over its effects of  design' coefficients  +  sum of its components' fields)
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from .. import ops
from ..ops import Array
from .parts import CELLS, Component, Effect, Table, Term


@dataclass(frozen=True, eq=False)
class Summand:
    """The parts that users see as one term."""

    name: str
    effects: list[Effect]
    components: list[Component]
    sizes: Mapping[str, int]
    """The panel's."""
    table: Table | None = None

    @property
    def is_field(self) -> bool:
        """Whether users are given its values over areas or periods, and not a `table` or coefficients."""
        return self.table is None and (
            bool(self.components) or any(effect.in_field for effect in self.effects)
        )

    @property
    def dims(self) -> tuple[str, ...]:
        """The sides of the grid along which it varies. Strata lie along "time"."""
        parts = (*self.effects, *self.components)
        return tuple(dim for k, dim in enumerate(CELLS[:2]) if any(part.varies[k] for part in parts))

    @property
    def grid_dims(self) -> tuple[str, ...] | None:
        """If its values are stored as a field, the dimensions of that, the slowest first."""
        if self.table is not None:
            return self.table.dims
        return (*self.dims, "outcome") if self.is_field else None

    def as_stored(self, value: Array) -> Array:
        """From a `value` that ends in (outcome, area, period) to one that ends in the `grid_dims`."""
        assert self.grid_dims is not None
        *of_series, _, _ = self.sizes
        order = ("outcome", *of_series, "time")
        if len(of_series) > 1:
            within = [self.sizes[dim] if value.shape[-1] != 1 else 1 for dim in order[2:]]
            value = value.reshape((*tuple(value.shape)[:-1], *within))
        kept = [dim for dim in order if dim in self.grid_dims]
        value = value[..., *(slice(None) if dim in kept else 0 for dim in order)]
        first = value.ndim - len(kept)
        return value.transpose(*range(first), *(first + kept.index(dim) for dim in self.grid_dims))

    @property
    def variable(self) -> str:
        """Its name in PyMC and in traces."""
        return variable_name(self.name) if self.is_field or self.table else self.effects[0].name

    def value(self, coefficients: Mapping[str, Array], field: Callable[[Component], Array]) -> Array:
        """The term, ending in (outcome, area, period), from each effect's coefficients and each `field`."""
        fixed = [effect.field(coefficients[effect.name]) for effect in self.effects]
        return reduce(add, [*fixed, *map(field, self.components)])

    def levels(self, effects: Mapping[str, Array], scaled: Callable[[Component], Array]) -> Array:
        """Off the grid, the `table`'s u, as (element, draw).

        The `effects`, in the user's units, and the `scaled` coefficients have a row for each draw.
        """
        assert self.table is not None
        parts = [(effect.name, effects[effect.name]) for effect in self.effects]
        parts += [(component.name, scaled(component)) for component in self.components]
        return reduce(add, (ops.sparse_dot(self.table.readouts[name], x.T) for name, x in parts))


def on_cells(stored: np.ndarray, dims: Sequence[str], sizes: Mapping[str, int]) -> np.ndarray:
    """A view of a field's draws as (a panel's axes, draw), with length one where it is constant.

    `stored` has a row for each draw, which runs over the `dims` of a panel with these `sizes`.
    """
    order = [*dims, *(dim for dim in sizes if dim not in dims)]
    field = stored.reshape(len(stored), *(sizes[dim] if dim in dims else 1 for dim in order))
    return field.transpose(*(1 + order.index(dim) for dim in sizes), 0)


def on_grid(field: np.ndarray, sizes: Mapping[str, int]) -> np.ndarray:
    """From `on_cells` to (draw, outcome, area, strata x period), with length one where it is constant."""
    n_areas, *within, n_outcomes, n_draws = field.shape
    if max(within) > 1:
        field = np.broadcast_to(field, (n_areas, *list(sizes.values())[1:-1], n_outcomes, n_draws))
    return field.reshape(n_areas, -1, n_outcomes, n_draws).transpose(3, 2, 0, 1)


def variable_name(field: str) -> str:
    """A field's name in PyMC and in traces, where ``time`` is taken by the dimension."""
    return f"{field}_effect"


def summands(term: Term, components: list[Component], sizes: Mapping[str, int]) -> list[Summand]:
    """The regression terms, then the fields over areas, over periods and over both, then the tables."""
    tables = {table.name: table for table in term.tables}
    found = {}
    for name in dict.fromkeys(part.term for part in (*term.effects, *components)):
        effects = [effect for effect in term.effects if effect.term == name]
        own = [component for component in components if component.term == name]
        found[name] = Summand(name, effects, own, sizes, tables.get(name))
    regressions = [summand for summand in found.values() if not (summand.is_field or summand.table)]
    fields = [summand for summand in found.values() if summand.is_field]
    fields.sort(key=lambda summand: (len(summand.dims), summand.dims))
    return regressions + fields + [found[name] for name in tables]

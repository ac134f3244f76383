"""The linear predictor as a sum of named terms. PyMC, the engines, the simulator and the results read this.

eta = sum over terms of (sum over its effects of  design' coefficients  +  sum of its components' fields)
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

from .ops import Array
from .parts import CELLS, Component, Effect, Term


@dataclass(frozen=True, eq=False)
class Summand:
    """The parts that users see as one term."""

    name: str
    effects: list[Effect]
    components: list[Component]

    @property
    def is_field(self) -> bool:
        """Whether users are given its values. Otherwise it is one effect, known by its coefficients."""
        return bool(self.components) or any(effect.in_field for effect in self.effects)

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions over which it varies, besides the outcome."""
        parts = (*self.effects, *self.components)
        return tuple(dim for k, dim in enumerate(CELLS[:2]) if any(part.varies[k] for part in parts))

    @property
    def variable(self) -> str:
        """Its name in PyMC and in traces."""
        return variable_name(self.name) if self.is_field else self.effects[0].name

    def value(self, coefficients: Mapping[str, Array], field: Callable[[Component], Array]) -> Array:
        """The term, ending in (outcome, area, period), from each effect's coefficients and each `field`."""
        fixed = [effect.field(coefficients[effect.name]) for effect in self.effects]
        return reduce(add, [*fixed, *map(field, self.components)])


def variable_name(field: str) -> str:
    """A field's name in PyMC and in traces, where ``time`` is taken by the dimension."""
    return f"{field}_effect"


def summands(term: Term, components: list[Component]) -> list[Summand]:
    """The regression terms, then the fields over areas, over periods, and over both."""
    found = [
        Summand(name, [e for e in term.effects if e.term == name], [c for c in components if c.term == name])
        for name in dict.fromkeys(part.term for part in (*term.effects, *components))
    ]
    fields = sorted((s for s in found if s.is_field), key=lambda s: (len(s.dims), s.dims))
    return [s for s in found if not s.is_field] + fields

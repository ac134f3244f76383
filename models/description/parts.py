"""The parts that every model is made of. PyMC, both engines and the simulator read only these.

Arrays over cells have the axes (outcome, area, period). Where a panel keeps strata, "period" runs over each
stratum's periods in turn. A component's side over "time" then also holds what varies over the strata.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from ...data import Panel
from ...spatial.axis import Axis
from .. import ops
from ..ops import Array, Values
from ..priors.laws import Gaussian, Law

CELLS: tuple[str, ...] = ("area", "time", "outcome")
"""The dimensions of a panel and of every table."""

type Labels = Sequence[str] | None
"""A label for each element of a vector, or None for a scalar."""


def element_names(name: str, labels: Labels) -> list[str]:
    """``name[label]`` for each label, or the bare name of a scalar."""
    return [name] if labels is None else [f"{name}[{label}]" for label in labels]


def grid_shape(panel: Panel) -> tuple[int, int, int]:
    """(outcomes, areas, strata x periods), to which `by_outcome` of a panel's array can be reshaped."""
    return len(panel.outcomes), len(panel.areas), panel.n_strata * len(panel.periods)


def by_outcome(cells: np.ndarray) -> np.ndarray:
    """From a panel's (area, period, outcome) to (outcome, area, period)."""
    return np.ascontiguousarray(np.moveaxis(cells, -1, -3))


def sandwich(x: Array, left: np.ndarray | None, right: np.ndarray | None) -> Array:
    """``left @ x @ right.T`` over the last two axes, where None is the identity.

    It is the product with ``kron(left, right)``, by the vec trick.
    """
    *stack, rows, columns = x.shape
    if left is not None and columns == 1:
        # A stack of single columns needs only one matrix product.
        return sandwich((x.reshape((-1, rows)) @ left.T).reshape((*stack, -1, 1)), None, right)
    # The side that grows x least goes first.
    growth_on_right = 1 if right is None else len(right) / columns
    if left is not None and len(left) / rows < growth_on_right:
        return sandwich(left @ x, None, right)
    if right is not None:
        x = (x.reshape((-1, columns)) @ right.T).reshape((*stack, rows, -1))
    return x if left is None else left @ x


def transposed(basis: np.ndarray | None, power: int = 1) -> np.ndarray | None:
    """The transpose, with each entry raised to a `power`. None, the identity, stays None."""
    return None if basis is None else basis.T**power


def is_constant(basis: np.ndarray | None) -> bool:
    """Whether a basis is one column of ones, so that a field does not vary along its axis."""
    return basis is not None and basis.shape[1] == 1 and bool(np.all(basis == 1))


def unless_constant(basis: np.ndarray | None) -> np.ndarray | None:
    """Leave a constant axis to broadcasting."""
    return None if is_constant(basis) else basis


@dataclass(frozen=True, eq=False)
class Hyper:
    """A vector of hyperparameters. Its law may depend on earlier ones."""

    name: str
    labels: Labels
    prior: Law | Callable[[Values], Law]
    reported: bool = True
    exchangeable: bool = False
    """The elements can swap labels, so they are reported in increasing order."""
    start: float = 0.0
    """Where on the law's unconstrained scale the engines begin."""

    @property
    def elements(self) -> list[str]:
        return element_names(self.name, self.labels)

    @property
    def size(self) -> int:
        return len(self.elements)

    def law(self, values: Values) -> Law:
        """The prior, given the `values` of the earlier hyperparameters."""
        return self.prior(values) if callable(self.prior) else self.prior


@dataclass(frozen=True, eq=False)
class Derived:
    """Reported functions of the hyperparameters. `invert` gives the hyperparameters that produce them."""

    name: str
    labels: Labels
    compute: Callable[[Values], Array]
    invert: Callable[[np.ndarray], Mapping[str, np.ndarray]] | None = None

    @property
    def elements(self) -> list[str]:
        return element_names(self.name, self.labels)


@dataclass(frozen=True, eq=False)
class Effect:
    """Coefficients with a fixed prior. `design` is (coefficient, outcome, area, period), to broadcast."""

    name: str
    labels: Labels
    design: np.ndarray
    law: Gaussian
    term: str
    in_field: bool = False
    """Whether `term` is reported as a field, of which these coefficients are a part."""
    unit: float | np.ndarray = 1.0
    origin: np.ndarray | None = None
    """`design` is the user's columns less `origin` (coefficient, outcome), over `unit`. `law` suits it."""
    title: str | None = None
    """What users call a single coefficient, if not by `name`."""

    @property
    def elements(self) -> list[str]:
        return [self.title] if self.title else element_names(self.name, self.labels)

    @property
    def varies(self) -> tuple[bool, bool]:
        """Over areas, and over periods."""
        return self.design.shape[2] > 1, self.design.shape[3] > 1

    @property
    def columns(self) -> np.ndarray:
        """`design` in the user's units."""
        origin = 0 if self.origin is None else self.origin[:, :, None, None]
        return self.design * np.reshape(self.unit, (-1, 1, 1, 1)) + origin

    def field(self, coefficients: Array) -> Array:
        """``design' coefficients``, for one vector or for a row of each draw."""
        size, *shape = self.design.shape
        product = coefficients.reshape((-1, size)) @ self.design.reshape(size, -1)
        return product.reshape((-1, *shape) if coefficients.ndim > 1 else tuple(shape))


@dataclass(frozen=True, eq=False)
class Margin:
    """An axis, and the weights of its penalties. Each weight has one element, or one for each column."""

    axis: Axis
    weights: Callable[[Values], list[Array]] = lambda values: [np.ones(1)]
    determinant: Callable[[Values], Array] | None = None
    """The log determinant of the precision under the constraints, if there are more than two penalties."""
    banded: Axis | None = None
    """The same distribution in coefficients whose basis and penalties are sparse, for many periods."""

    @property
    def is_fixed(self) -> bool:
        """Whether the precision is one penalty, which no hyperparameter changes."""
        return len(self.axis.penalties) == 1

    def log_det(self, values: Values) -> Array:
        """The log determinant of the precision under the constraints, up to a constant."""
        if self.is_fixed:
            return np.zeros(1)
        if self.determinant:
            return self.determinant(values)
        first, second = (weight.reshape((-1, 1)) for weight in self.weights(values))
        eigen = self.axis.spectrum
        return (ops.log(first * eigen.values + second * (1 - eigen.values)) * eigen.counts).sum(axis=1)

    def weight_table(self, values: Values, columns: int) -> np.ndarray:
        """The weights as numbers, a row for each column."""
        return np.column_stack([np.broadcast_to(weight, columns) for weight in self.weights(values)])


@dataclass(frozen=True, eq=False)
class Spectra:
    """How a rotated loading's columns differ: their prior variances along some spatial modes."""

    first: str
    """The hyperparameter of the sds. The partial correlations, the angles and the mixing follow it."""
    variances: Callable[[Values], Array]
    """As (column, mode), summed over the components that share the loading."""
    counts: np.ndarray
    """How many of the map's modes each stands for."""


@dataclass(frozen=True, eq=False)
class Component:
    """``field[j] = sum_c M[c, j] B_s X[c] B_t'``, each ``X[c]`` with precision ``P_s x P_t``.

    `loading` gives M, or its diagonal where outcomes are `independent`. A `flat` component has no penalty.
    """

    name: str
    term: str
    space: Margin
    time: Margin
    columns: int
    loading: Callable[[Values], Array]
    independent: bool
    rotation: Callable[[Values], Array] | None = None
    """The orthogonal factor of M, if it has one. The counts say little about it."""
    flat: bool = False
    spectra: Spectra | None = None
    shared: bool = False
    """Whether its one column is the field of every outcome, so that M is a row of equal numbers."""
    centred: "Component | None" = None
    """If its level is free, and so competes with the intercept, the same component summing to zero."""

    @property
    def is_on_grid(self) -> bool:
        """Whether its two margins are the panel's areas and periods."""
        return True

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of X: (column, coefficient in space, coefficient in time)."""
        return self.columns, self.space.axis.size, self.time.axis.size

    @property
    def rank(self) -> int:
        """The number of free values in a column."""
        return self.space.axis.rank * self.time.axis.rank

    @property
    def varies(self) -> tuple[bool, bool]:
        """Over areas, and over periods."""
        space, time = (margin.axis.basis for margin in (self.space, self.time))
        return not is_constant(space), not is_constant(time)

    @cached_property
    def banded(self) -> "Component":
        """The same field in the coefficients that are cheapest to factorise."""
        if self.time.banded is None:
            return self
        return replace(self, time=replace(self.time, axis=self.time.banded))

    def from_banded(self, x: Array) -> Array:
        """This component's coefficients, from those of `banded`. The last axis is the one that changes."""
        return x if self.time.banded is None else sandwich(x, None, self._from_banded)

    @cached_property
    def _from_banded(self) -> np.ndarray:
        own, banded = (c.time.axis.expand(np.eye(c.time.axis.size)) for c in (self, self.banded))
        return np.linalg.lstsq(own, banded)[0]

    def matrix(self, values: Values) -> Array:
        """M, as (column, outcome)."""
        loading = self.loading(values)
        return loading * np.eye(self.columns) if self.independent else loading

    @cached_property
    def penalties(self) -> list[Any]:
        """The Kronecker products of its penalties in space and in time, in coordinate form."""
        pairs = product(self.space.axis.penalties, self.time.axis.penalties)
        return [sparse.coo_array(sparse.kron(s, t, "csr")) for s, t in pairs]

    def penalty_weights(self, values: Values) -> Array:
        """The weights of the `penalties`, as (penalty, column)."""
        ones = np.full((1, self.columns), float(not self.flat))
        return ops.concatenate(
            [ones * s * t for s, t in product(self.space.weights(values), self.time.weights(values))]
        )

    def log_det(self, values: Values) -> Array:
        """The log determinant of the precision of all columns together, up to a constant."""
        space, time = self.space, self.time
        each = space.log_det(values) * time.axis.rank + time.log_det(values) * space.axis.rank
        return (each * np.ones(self.columns)).sum()

    def expand(self, x: np.ndarray, *, narrow: bool = False) -> np.ndarray:
        """``B_s X B_t'`` over the last two axes. If `narrow`, a constant axis keeps length one."""
        bases = [margin.axis.basis for margin in (self.space, self.time)]
        return sandwich(x, *(map(unless_constant, bases) if narrow else bases))

    def field(self, values: Values, x: np.ndarray) -> np.ndarray:
        """The field of one X, as (outcome, area, period)."""
        return np.tensordot(self.matrix(values), self.expand(x), axes=(0, 0))

    def fields(self, matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The narrow fields of a batch of coefficients, given one M or one for each."""
        mixed = matrix.swapaxes(-1, -2) @ x.reshape(len(x), self.columns, -1)
        return self.expand(mixed.reshape(len(x), -1, *x.shape[2:]), narrow=True)

    def unit_design(self, n_outcomes: int) -> sparse.csr_array:
        """From one column's coefficients to every cell, before M."""
        space, time = (
            sparse.eye_array(a.size) if a.basis is None else a.basis
            for a in (self.space.axis, self.time.axis)
        )
        one = sparse.kron(sparse.csr_array(space), sparse.csr_array(time), "csr")
        return sparse.csr_array(sparse.vstack([one] * n_outcomes, "csr"))

    def contract(self, cells: np.ndarray) -> np.ndarray:
        """The transpose of `expand`."""
        return sandwich(cells, transposed(self.space.axis.basis), transposed(self.time.axis.basis))


@dataclass(frozen=True, eq=False)
class Table:
    """A term of ``terms=`` as users see it: a vector u, copy after copy. The cells get ``reach @ u``."""

    name: str
    levels: tuple[str, ...]
    by: tuple[str, ...] | None
    reach: sparse.csr_array
    readouts: dict[str, sparse.csr_array]
    """From its effects' and components' scaled coefficients to their part of u, if it has no `dims`."""
    view: np.ndarray | None
    """From one copy of u to the `levels`, unless they are its elements."""
    about: dict[str, Any]
    dims: tuple[str, ...] | None = None
    """If u is a field over some of the panel's dimensions, those, the slowest first."""
    by_view: np.ndarray | None = None
    """From the copies of u to those called `by`, if they are the B-splines of another smooth."""

    @property
    def size(self) -> int:
        """The length of u, over all copies."""
        return int(np.prod([len(labels) for labels in self.coords.values()]))

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The dimensions of u, and their labels."""
        by = {} if self.by is None else {f"{self.name}_by": list(self.by)}
        if self.by_view is not None:
            by = {f"{self.name}_by_spline": list(range(self.by_view.shape[1]))}
        if self.view is None:
            return by | {f"{self.name}_level": list(self.levels)}
        return by | {f"{self.name}_spline": list(range(self.view.shape[1]))}


@dataclass(frozen=True, eq=False)
class Term:
    """A summand of log risk, with its description in words. Terms add."""

    hypers: list[Hyper] = field(default_factory=list)
    derived: list[Derived] = field(default_factory=list)
    effects: list[Effect] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    words: list[str] = field(default_factory=list)
    choices: list[str] = field(default_factory=list)
    """What was decided for the user and changes a number."""
    notes: list[str] = field(default_factory=list)
    """Caveats to read beside the results."""
    tables: list[Table] = field(default_factory=list)
    empirical: list[str] = field(default_factory=list)
    """Fields whose between-outcome correlation is that of their columns, draw by draw."""

    def __add__(self, other: "Term") -> "Term":
        names = [part.name for part in fields(self)]
        return Term(**{name: getattr(self, name) + getattr(other, name) for name in names})

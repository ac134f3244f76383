"""Rebuilds draws of the linear predictor from the terms that a fit lists, for a few areas at a time."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from ....models.counts.observations import Observations
from ....models.description.summands import on_cells
from ...engine.resources import BLOCK
from ...engine.spill import release, sections


@dataclass(frozen=True)
class StoredTerm:
    """A summand of the predictor: a variable of the posterior, times a constant `design` if it has one.

    A variable without a design has some of the panel's axes. It may be a constant too.
    """

    name: str
    variable: str
    design: str | None = None
    places: str | None = None
    """For a sparse design: the constant that says which element each of `design`'s weights applies to."""
    dims: Sequence[str] | None = None
    """If the variable is a field over the panel's dimensions under other names, those, in its order."""


def listing(terms: Sequence[StoredTerm]) -> dict[str, str]:
    """The attributes by which the group ``constant_data`` lists a fit's terms."""
    return {"terms": json.dumps([asdict(term) for term in terms])}


def listed(groups: Mapping[str, xr.Dataset]) -> list[StoredTerm]:
    """The terms of a fit's predictor: the inverse of `listing`."""
    return [StoredTerm(**term) for term in json.loads(groups["constant_data"].attrs["terms"])]


def by_draw(field: np.ndarray) -> np.ndarray:
    """A copy with each cell's draws side by side. Gathering first keeps the transposing within the cache."""
    return np.ascontiguousarray(field.copy("K"))


def sum_of_terms(terms: Sequence[np.ndarray], shape: tuple[int, int, int]) -> np.ndarray:
    """The sum, as (draw, cell), of terms that broadcast to a row of `shape` for each draw."""
    total = sum(terms, np.zeros((1, *shape)))
    return total.reshape(len(total), -1)


@dataclass(frozen=True, eq=False)
class Predictor:
    """Results have the shape (cell, draw), with cells in the panel's order and chains end to end."""

    groups: Mapping[str, xr.Dataset]
    observations: Observations

    @cached_property
    def n_draws(self) -> int:
        return self.groups["posterior"].sizes["chain"] * self.groups["posterior"].sizes["draw"]

    def _vectors(self, name: str) -> np.ndarray:
        return self.groups["posterior"][name].to_numpy().reshape(self.n_draws, -1).T

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The likelihood's parameters."""
        return {name: self._vectors(name) for name in self.observations.parameters}

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """The terms that are fields, along the panel's axes and the draws, with length one where constant."""
        found, sizes = {}, self.observations.panel.sizes
        constants = self.groups["constant_data"]
        for term in listed(self.groups):
            if term.variable in constants:
                constant = constants[term.variable].to_numpy().reshape(list(sizes.values()))
                found[term.name] = np.broadcast_to(constant[..., None], (*constant.shape, self.n_draws))
            elif term.dims is not None:
                stored = self._vectors(term.variable).T
                found[term.name] = on_cells(stored, term.dims, sizes)
            elif term.design is None:
                shape = [self.groups["posterior"][term.variable].sizes.get(dim, 1) for dim in sizes]
                found[term.name] = self._vectors(term.variable).reshape(*shape, self.n_draws)
        return found

    @cached_property
    def products(self) -> dict[str, tuple[Any, np.ndarray]]:
        """The other terms' designs, as (cell, coefficient), and their coefficients."""
        names = [term.name for term in listed(self.groups) if term.design is not None and term.dims is None]
        return {name: self.product(name) for name in names}

    def product(self, name: str) -> tuple[Any, np.ndarray]:
        """The design and the coefficients of a term that has a design."""
        term = next(term for term in listed(self.groups) if term.name == name)
        constants = self.groups["constant_data"]
        weights, coefficients = constants[term.design].to_numpy(), self._vectors(term.variable)
        design = weights.reshape(len(weights), -1).T
        if term.places is not None:
            places = constants[term.places].to_numpy().reshape(len(weights), -1).T
            starts = np.arange(0, design.size + 1, len(weights))
            design = sparse.csr_array(
                (design.ravel(), places.ravel(), starts), (len(design), len(coefficients))
            )
            design.check_format()
        return design, np.ascontiguousarray(coefficients)

    def blocks(self) -> Iterator[slice]:
        """Slices of the areas, each with about `BLOCK` cells x draws."""
        size = max(BLOCK // (self.n_draws * self._positions[0].size), 1)
        return (slice(start, start + size) for start in range(0, len(self._positions), size))

    @cached_property
    def _positions(self) -> np.ndarray:
        """The likelihood's position for each cell, along the panel's axes."""
        return self.observations.positions.reshape(list(self.observations.panel.sizes.values()))

    def parts(self) -> Iterator[tuple[slice, list[np.ndarray]]]:
        """The `blocks`, each with its part of the `fields` for `add_up`. Draws in a file are read once."""
        size = next(self.blocks()).stop
        parts = [
            repeat(field) if len(field) == 1 else sections(field, size) for field in self.fields.values()
        ]
        return ((areas, [next(part) for part in parts]) for areas in self.blocks())

    def cells(self, areas: slice) -> np.ndarray:
        """The likelihood's positions for the cells of some areas. Its order is not the panel's."""
        return self._positions[areas].ravel()

    def eta(self, areas: slice = slice(None), draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        """The linear predictor of the risk, for some areas and draws."""
        fields = [(field if len(field) == 1 else field[areas])[..., draws] for field in self.fields.values()]
        total = self.add_up(areas, fields, draws)
        release(*self.fields.values())
        return total

    def add_up(
        self, areas: slice, fields: list[np.ndarray], draws: slice | np.ndarray = slice(None)
    ) -> np.ndarray:
        """`eta`, given the part of each of the `fields` that has these areas and draws."""
        n = len(np.arange(self.n_draws)[draws])
        total = np.zeros((*self._positions[areas].shape, n))
        for field in fields:
            total += by_draw(field)
        first_cell = (areas.start or 0) * int(np.prod(total.shape[1:-1]))
        total = total.reshape(-1, n)
        for design, coefficients in self.products.values():
            rows = design if areas == slice(None) else design[first_cell : first_cell + len(total)]
            total += rows @ coefficients[:, draws]
        return total

    def eta_at(self, places: np.ndarray) -> np.ndarray:
        """`eta` of any cells, by their flat positions in the panel."""
        index = np.unravel_index(places, self._positions.shape)
        total = np.zeros((len(places), self.n_draws))
        for field in self.fields.values():
            total += field[tuple(k if n > 1 else 0 for k, n in zip(index, field.shape, strict=False))]
        for design, coefficients in self.products.values():
            total += design[places] @ coefficients
        return total

    def risk(self, cells: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The relative risk from `eta`, for the cells at the likelihood's positions `cells`."""
        seen = self.observations
        return np.exp(seen.likelihood.log_risk(eta, seen.exposure[cells, None]))

    def with_offset(self, cells: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The predictor of the reported count."""
        seen = self.observations
        return eta if seen.reporting_level is None else eta + seen.offset(self.values, cells)

    def some_draws(self, most: int) -> np.ndarray:
        """The positions of draws spread evenly over the chains."""
        return np.linspace(0, self.n_draws - 1, min(most, self.n_draws)).round().astype(int)

    def in_chunks(self, draws: np.ndarray) -> list[np.ndarray]:
        """The positions of some draws, cut so that a chunk of all cells is about `BLOCK` numbers."""
        n_chunks = math.ceil(len(draws) * self.observations.exact.size / BLOCK)
        return np.array_split(draws, min(n_chunks, len(draws)))

    def reported(self, draws: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """For some draws: the predictor of every cell's reported count, and the likelihood's parameters."""
        values = {name: value[:, draws] for name, value in self.values.items()}
        return self.eta(draws=draws) + self.observations.offset(values, self.cells(slice(None))), values

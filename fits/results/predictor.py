"""Rebuilds draws of the linear predictor from the stored fields, for a few areas at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ...models.counts.observations import Observations
from ...models.spec import CELLS, FIELDS, variable_name
from ..engine.resources import BLOCK


@dataclass(frozen=True, eq=False)
class Predictor:
    """Results have the shape (cell, draw), with cells in the panel's order and chains end to end."""

    posterior: xr.Dataset
    design: np.ndarray | None
    """The covariates as fitted: (coefficient, area, period, outcome)."""
    observations: Observations

    @cached_property
    def n_draws(self) -> int:
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def _vectors(self, name: str) -> np.ndarray:
        return self.posterior[name].to_numpy().reshape(self.n_draws, -1).T

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The likelihood's parameters."""
        names = "overdispersion", "reporting", "beta_reporting"
        return {name: self._vectors(name) for name in names if name in self.posterior}

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """Views as (area, period, outcome, draw), with length one where a field is constant."""
        found = {"intercept": self._vectors("intercept")[None, None]}
        for name in (*FIELDS, "extra"):
            if (array := self.posterior.get(variable_name(name))) is not None:
                shape = [array.sizes.get(dim, 1) for dim in CELLS]
                found[name] = np.moveaxis(array.to_numpy().reshape(self.n_draws, *shape), 0, -1)
        return found

    @cached_property
    def _beta(self) -> np.ndarray:
        return self._vectors("beta")

    def blocks(self) -> Iterator[slice]:
        n_areas, n_periods, n_outcomes = self.observations.panel.shape
        size = max(BLOCK // (self.n_draws * n_periods * n_outcomes), 1)
        return (slice(start, start + size) for start in range(0, n_areas, size))

    def cells(self, areas: slice) -> np.ndarray:
        return self.observations.positions[areas].ravel()

    def eta(self, areas: slice) -> np.ndarray:
        total = np.zeros((*self.observations.positions[areas].shape, self.n_draws))
        for field in self.fields.values():
            total += field if len(field) == 1 else field[areas]
        if self.design is not None:
            total += np.tensordot(self.design[:, areas], self._beta, (0, 0))
        return total.reshape(-1, self.n_draws)

    def risk(self, cells: np.ndarray, eta: np.ndarray) -> np.ndarray:
        seen = self.observations
        return np.exp(seen.likelihood.log_risk(eta, seen.exposure[cells, None]))

    def with_offset(self, cells: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The predictor of the reported count."""
        seen = self.observations
        return eta if seen.reporting_level is None else eta + seen.offset(self.values, cells)

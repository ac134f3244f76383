"""Runs the integration of `leave_one_out` over evenly thinned draws, as blocks of them are expanded.

Each block gives sums over its draws. Their totals give each cell's CPO and the two ends of its PIT.
"""

import math
from typing import Any

import numpy as np

from ....models.spec import Spec
from ..posterior.predictor import sum_of_terms
from .leave_one_out import Cavity

INTEGRATED = 1_200_000
"""The integration takes about this many cells x draws, and at least `LEAST_DRAWS`."""
LEAST_DRAWS = 400


class IntegratedCpo:
    """`values` are the hyperparameters, with a row for each draw, and `eta` is one draw's predictor."""

    def __init__(
        self, spec: Spec, values: dict[str, np.ndarray], n_draws: int, eta: np.ndarray, pit_range: np.ndarray
    ) -> None:
        self._spec, self._values, self._pit_range = spec, values, pit_range
        typical = {name: np.median(value, axis=0) for name, value in values.items()}
        self._cavity = Cavity(spec, typical, eta)

        censored = spec.observations.censored
        work_per_draw = np.prod(spec.shape) + (len(censored.ranges.counts) if censored else 0)
        n_wanted = max(int(INTEGRATED / work_per_draw), LEAST_DRAWS)
        self._stride = max(n_draws // n_wanted, 1)
        self._n_used = math.ceil(n_draws / self._stride)
        thinned = {name: value[:: self._stride] for name, value in values.items()}
        self._ingredients = self._cavity.ingredients(thinned, self._n_used)

    def sums(self, rows: slice, in_cells: dict[str, np.ndarray], latent: dict[str, np.ndarray]) -> Any:
        """`Cavity.sums` over the thinned draws among `rows`, or 0 if there is nothing to add.

        `in_cells` has each term's value in those rows, and `latent` each component's coefficients.
        """
        n_before = math.ceil(rows.start / self._stride)
        first_row = n_before * self._stride
        if not len(self._cavity.cells) or first_row >= rows.stop:
            return 0
        chosen = slice(first_row - rows.start, None, self._stride)
        values = {name: value[rows][chosen] for name, value in self._values.items()}
        offset = self._spec.observations.offset({name: value.T for name, value in values.items()})
        eta = sum_of_terms([x[chosen] for x in in_cells.values()], self._spec.shape) + np.transpose(offset)
        among_thinned = slice(n_before, n_before + len(eta))
        ingredients = []
        for of_direction in self._ingredients:
            ingredients.append({name: x[among_thinned] for name, x in of_direction.items()})
        coefficients = {name: x[chosen] for name, x in latent.items()}
        return self._cavity.sums(eta, coefficients, values, ingredients, n_before, self._pit_range)

    def estimates(self, totals: Any) -> np.ndarray | None:
        """From the total of all `sums`: the CPO and the PIT's ends, as (3, cell).

        A cell that no component moves alone has NaN. If all are such, the result is None.
        """
        if not len(self._cavity.cells):
            return None
        inverse_probability, weight, lower, upper = totals
        found = np.full((3, int(np.prod(self._spec.shape))), np.nan)
        found[:, self._cavity.cells] = self._n_used / inverse_probability, lower / weight, upper / weight
        return found

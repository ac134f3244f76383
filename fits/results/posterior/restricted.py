"""The linear effects with the random effects orthogonal to the regression terms (Adin et al. 2023).

In each draw, the sum of the random effects is regressed on those terms by weighted least squares, and the
slopes are added to the coefficients. The weights are about the counts. The predictor does not change.
"""

import numpy as np

from ....models.spec import Spec
from ....models.terms.confounding import restricted_shift
from ....models.terms.regression import is_in_covariate
from .predictor import sum_of_terms


class Restricted:
    """`coefficients` are (draw, label), in `units`. They are complete once `add` has had every draw."""

    def __init__(self, spec: Spec, effects: dict[str, np.ndarray]) -> None:
        self._shape = spec.shape
        # Terms in a covariate stay out of the random effects, or the projection would undo their adjustment.
        self._regression = {s.name for s in spec.summands if not s.is_field and not s.table}
        self._regression |= {table.name for table in spec.term.tables if is_in_covariate(table.about)}
        linear = [effect for effect in spec.term.effects if effect.name == "beta" or effect.title]
        owners = [effect for effect in spec.term.effects for _ in effect.elements]
        projected = np.array([effect.term in self._regression for effect in owners])
        reported = np.array([effect in linear for effect in owners])
        weights = (spec.observations.rough_counts() + 0.5) * spec.observations.informative
        self._shift = restricted_shift(spec.design[projected], weights)[reported[projected]]
        self.labels = [label for effect in linear for label in effect.labels or [effect.term]]
        self.units = np.concatenate([effect.unit * np.ones(len(effect.design)) for effect in linear])
        self.coefficients = np.hstack([effects[effect.name] for effect in linear])

    def add(self, rows: slice, in_cells: dict[str, np.ndarray]) -> None:
        """Shift some draws, given each term's value in them as (draw, outcome, area, period)."""
        random_effects = [x for name, x in in_cells.items() if name not in self._regression]
        self.coefficients[rows] += sum_of_terms(random_effects, self._shape) @ self._shift.T

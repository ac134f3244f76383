"""The Laplace approximation behind the engines' interface."""

from typing import Any

import numpy as np

from ...data import InputError
from ...models.parts import Mapped
from ...models.spec import Spec, spec_of
from ..engine.draws import Draws
from ..engine.interface import Run
from .approximation import approximate
from .marginal import Marginal

MAX_FACTORISED = 40_000
"""The most coefficients in a component that is linked across both areas and periods."""


class Laplace:
    draws = 500
    tune = 1

    def __init__(self, model: Any) -> None:
        self.spec = spec_of(model)
        if getattr(model, "is_changed", False):
            raise InputError(
                "This PyMC model was changed after its factory made it, and the Laplace engine cannot see "
                "the change. Use engine='nuts'."
            )
        if self.spec.observations.reporting_level is not None:
            raise InputError(
                "The Laplace engine cannot fit under-reporting, whose predictor is not linear. Use NUTS."
            )
        self._bytes = _work_space(self.spec)

    def work_space(self, run: Run) -> float:
        return self._bytes

    def prepare(self, run: Run) -> None:
        self._marginal = Marginal(self.spec)

    def draw(self, run: Run) -> Draws:
        try:
            with np.errstate(all="ignore"):
                return approximate(self._marginal, run)
        except np.linalg.LinAlgError as error:
            raise InputError(f"The Laplace approximation fails on this model: {error}. Use NUTS.") from error

    def retry(self, run: Run, shortfall: float, diverged: bool) -> None:
        """More draws would not make the approximation better."""


def _work_space(spec: Spec) -> float:
    """The bytes that the factors take. Refuses an interaction that is too large to factorise."""
    cells, dense, entries = int(np.prod(spec.shape)), len(spec.design), 0
    for c in spec.components:
        size, axis = int(np.prod(c.shape)), c.space.axis
        if isinstance(c, Mapped):
            width = np.diff(c.design.indptr).max() + sum(other.shape[2] for other in spec.components)
            dense, entries = dense + (axis.size - axis.rank) / 4, entries + c.design.nnz * width / 4
            continue
        if axis.basis is not None:
            dense += size
            continue
        dense += c.columns * c.shape[2] * (axis.size - axis.rank)
        entries += size * c.shape[2] * (1 if c.independent else c.columns)
        if c.shape[2] > 1 and axis.penalties[0].nnz > axis.size and size > MAX_FACTORISED:
            raise InputError(
                f"This interaction links {size:,} coefficients across areas and periods, and the Laplace "
                f"engine factorises at most {MAX_FACTORISED:,}. Use NUTS, or interaction I or II."
            )
    return 8.0 * (10 * cells * dense + 6 * dense**2 + 25 * entries) + 4000 * sum(
        int(np.prod(c.shape)) for c in spec.components
    )

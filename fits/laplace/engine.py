"""The Laplace approximation behind the engines' interface."""

from typing import Any

import numpy as np

from ...data import InputError
from ...models.in_pymc.detection import composition_of
from ...models.spec import spec_of
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.resources import factor_bytes
from .approximation import approximate
from .marginal import Marginal


class Laplace:
    """The `Engine` that approximates the posterior. Its `tune` and `target_accept` are not used."""

    draws = 500
    tune, target_accept = 1, 0.9

    def __init__(self, model: Any) -> None:
        if composition_of(model) is not None:
            raise InputError(
                "This PyMC model was changed after its factory made it, or is your own, and the Laplace "
                "engine cannot see your part of it. Use engine='nuts'."
            )
        self.spec = spec_of(model)
        if self.spec.observations.reporting_level is not None:
            raise InputError(
                "The Laplace engine cannot fit under-reporting, whose predictor is not linear. Use NUTS."
            )
        self._bytes = factor_bytes(self.spec, "the Laplace engine", "NUTS")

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

    def retry(self, shortfall: float, diverged: bool) -> None:
        """More draws would not make the approximation better."""

    def so_far(self) -> None:
        """It has no draws until it ends."""

    def close(self) -> None:
        """Nothing runs in the background."""

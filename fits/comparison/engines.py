"""One model fitted by both engines, side by side."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ..fitting import fit
from ..results.result import Result
from .side_by_side import Agreement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EngineComparison(Agreement):
    """Laplace, measured against NUTS.

    Parameters
    ----------
    nuts, laplace : Result
        The fits of one model by the two engines.
    """

    def __init__(self, nuts: Result, laplace: Result) -> None:
        super().__init__(nuts, laplace, ("nuts", "laplace"))

    @property
    def nuts(self) -> Result:
        """The fit by NUTS."""
        return self.first

    @property
    def laplace(self) -> Result:
        """The fit by the Laplace engine."""
        return self.second

    @property
    def table(self) -> pd.DataFrame:
        """The gaps between the engines, with each one's verdict."""
        return self._gaps().assign(
            nuts_converged=self.nuts.converged, laplace_reliable=self.laplace.converged
        )

    @property
    def seconds(self) -> dict[str, float]:
        """The time that each engine took."""
        return {result.engine: result.record.seconds["total"] for result in (self.nuts, self.laplace)}

    def plot(self) -> "Figure":
        """The two engines' posterior means and sds of the risks against each other.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for the means and one for the sds, with a point for each cell.
        """
        return self._plot(["mean", "sd"], ("NUTS", "Laplace"))


def compare_engines(model: Any, *, seed: int | None = None, **options: Any) -> EngineComparison:
    """Fit a model by both engines.

    Parameters
    ----------
    model
        From a factory or its ``describe``.
    seed : int, optional
        The seed of both fits.
    **options
        Those of `fit`, for both.

    Returns
    -------
    EngineComparison
        The two fits, with the gaps between their estimates and the time that each took.
    """
    laplace = fit(model, engine="laplace", seed=seed, **options)
    return EngineComparison(fit(model, engine="nuts", seed=seed, **options), laplace)

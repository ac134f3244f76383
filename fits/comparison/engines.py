"""One model fitted by our NUTS and by another engine, side by side."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ...models.description.setting import check_choice
from ..fitting import fit
from ..results.result import Result
from .side_by_side import Agreement

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EngineComparison(Agreement):
    """Laplace or nutpie, measured against our NUTS.

    Parameters
    ----------
    nuts, laplace : Result
        The fits of one model by the two engines. The second may be nutpie's.
    """

    def __init__(self, nuts: Result, laplace: Result) -> None:
        super().__init__(nuts, laplace, ("nuts", "nutpie" if laplace.engine == "nutpie" else "laplace"))

    @property
    def nuts(self) -> Result:
        """The fit by NUTS."""
        return self.first

    @property
    def laplace(self) -> Result:
        """The fit by the Laplace engine. That by nutpie is `second`."""
        if self.names[1] != "laplace":
            raise AttributeError("This comparison is with nutpie, whose fit is its attribute second.")
        return self.second

    @property
    def table(self) -> pd.DataFrame:
        """The gaps between the engines, with each one's verdict."""
        other = "laplace_reliable" if self.names[1] == "laplace" else "nutpie_converged"
        return self._gaps().assign(nuts_converged=self.first.converged, **{other: self.second.converged})

    @property
    def seconds(self) -> dict[str, float]:
        """The time that each engine took."""
        return {result.engine: result.record.seconds["total"] for result in (self.first, self.second)}

    def plot(self) -> "Figure":
        """The two engines' posterior means and sds of the risks against each other.

        Returns
        -------
        matplotlib.figure.Figure
            A panel for the means and one for the sds, with a point for each cell.
        """
        return self._plot(["mean", "sd"], ("NUTS", "Laplace" if self.names[1] == "laplace" else "nutpie"))


def compare_engines(
    model: Any, *, engine: str = "laplace", seed: int | None = None, **options: Any
) -> EngineComparison:
    """Fit a model by our NUTS, and by another engine.

    Parameters
    ----------
    model
        From a factory or its ``describe``. With nutpie it may be any model that `fit` takes.
    engine : {"laplace", "nutpie"}
        The engine to set beside NUTS.
    seed : int, optional
        The seed of both fits.
    **options
        Those of `fit`, for both.

    Returns
    -------
    EngineComparison
        The two fits, with the gaps between their estimates and the time that each took.
    """
    check_choice("engine", engine, ("laplace", "nutpie"))
    other = fit(model, engine=engine, seed=seed, **options)
    return EngineComparison(fit(model, engine="nuts", seed=seed, **options), other)

"""One model fitted by both engines, side by side."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .fitting import fit
from .results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HIGH_RISK = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class EngineComparison:
    nuts: Result
    laplace: Result

    @property
    def table(self) -> pd.DataFrame:
        """Laplace against NUTS, a row for each parameter and field.

        ``gap`` is in NUTS's posterior sds: between medians for a parameter, and the root mean square
        between means for a field. The ratios of sds and of interval widths are means over a field.
        """
        ours, theirs, rows = self.laplace.parameters(), self.nuts.parameters(), {}
        pairs = {name: (ours.loc[[name]], theirs.loc[[name]]) for name in theirs.index}
        fields = {f"exp({t})": (self.laplace.effects(t), self.nuts.effects(t)) for t in self.nuts.terms}
        fields["risk"] = self.laplace.risks(), self.nuts.risks()
        for name, (a, b) in (pairs | fields).items():
            centre = "mean" if name in fields else "q50"
            gap = (a[centre] - b[centre]) / b["sd"]
            rows[name] = {
                "gap": np.sqrt((gap**2).mean()) if name in fields else gap.iloc[0],
                "largest_gap": gap.abs().max(),
                "sd_ratio": (a["sd"] / b["sd"]).mean(),
                "width_ratio": ((a["q975"] - a["q025"]) / (b["q975"] - b["q025"])).mean(),
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
        return table.assign(nuts_converged=self.nuts.converged, laplace_reliable=self.laplace.converged)

    @property
    def agreement(self) -> float:
        """The share of cells that both engines class alike as at high risk or not."""
        ours, theirs = (
            result.risks()["p_exceed"].to_numpy() > HIGH_RISK for result in (self.laplace, self.nuts)
        )
        return float(np.mean(ours == theirs))

    @property
    def seconds(self) -> dict[str, float]:
        return {result.engine: result.record.seconds["total"] for result in (self.nuts, self.laplace)}

    def plot(self) -> "Figure":
        """The two engines' posterior means and sds of the risks against each other."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 4.2), layout="constrained")
        ours, theirs = self.laplace.risks(), self.nuts.risks()
        for axes, column in zip(figure.subplots(1, 2), ("mean", "sd"), strict=True):
            axes.axline((0, 0), slope=1, color="0.6", linewidth=0.8)
            axes.scatter(theirs[column], ours[column], s=8, color="#0072B2", alpha=0.5, linewidths=0)
            axes.set(xlabel="NUTS", ylabel="Laplace", title=f"Posterior {column} of the risk", aspect="equal")
        if doubts := [f"{r.engine}: {r.record.warning}" for r in (self.nuts, self.laplace) if r.record.flags]:
            figure.suptitle(". ".join(doubts), color="#D55E00", fontweight="bold")
        return figure

    def __repr__(self) -> str:
        lines = [
            f"{r.engine}: {self.seconds[r.engine]:.1f} s. {' '.join(r.problems + r.misfit)}"
            for r in (self.nuts, self.laplace)
        ]
        lines.append(f"The high-risk classification agrees in {self.agreement:.1%} of cells.")
        return "\n".join([*lines, self.table.iloc[:, :4].round(3).to_string()])


def compare_engines(model: Any, *, seed: int | None = None, **options: Any) -> EngineComparison:
    """Fit a model by both engines. `options` go to `fit`, for both."""
    laplace = fit(model, engine="laplace", seed=seed, **options)
    return EngineComparison(fit(model, engine="nuts", seed=seed, **options), laplace)

"""What the counts say before any model: crude ratios, their spatial autocorrelation, and correlations."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..data import Panel
from .cells import counted_total, crude, likely_cases, n_past

_MOST_ROWS = 30


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """Descriptive tables of the counts. `str()` gives them as text.

    A ratio is cases over expected cases. A rate, there only with a population, is per 100,000 and period.
    """

    periods: pd.DataFrame
    """outcome, time, areas, zeros, cases, expected, ratio[, rate], and the areas' min, median, max ratio."""
    areas: pd.DataFrame
    """outcome, area, cases, expected, ratio[, rate], with all periods pooled."""
    moran: pd.DataFrame
    """outcome, areas, moran_i, z, p_value: Moran's I of the pooled ratios, tested under randomisation."""
    correlations: pd.DataFrame
    """first, second, space, time: Pearson correlations of the areas' ratios and of the periods' ratios."""
    suppressed: int = 0
    """The number of suppressed counts. Totals and pooled ratios take an estimate of each."""

    def __str__(self) -> str:
        note = (
            f"{self.suppressed:,} counts are suppressed. Totals and pooled ratios take an estimate of each; "
            "areas, zeros, min, median and max are of the exact counts.\n\n"
        )
        return note * bool(self.suppressed) + "\n\n".join(
            f"{heading}\n{_rounded(table).to_string(index=False)}" for heading, table in self._sections()
        )

    __repr__ = __str__

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        units = "ratio = cases / expected" + ("; rate per 100,000" if "rate" in self.periods else "")
        by_outcome = self.periods.groupby("outcome", sort=False)
        shown = self.periods.loc[by_outcome.cumcount(ascending=False) < _MOST_ROWS]
        cut = f", the last {_MOST_ROWS}" if len(shown) < len(self.periods) else ""
        ranked = self.areas.dropna(subset="ratio").sort_values("ratio", ascending=False, kind="stable")
        highest = [ranked.loc[ranked["outcome"] == outcome].head(3) for outcome in self.moran["outcome"]]
        sections = [
            (f"By period{cut} ({units}; min, median and max are of the areas' ratios)", shown),
            ("Highest crude ratios, all periods pooled", pd.concat(highest)),
            ("Moran's I of the pooled ratios (above 0: neighbours are alike)", self.moran),
            ("Crude correlations between outcomes, over areas (space) and periods (time)", self.correlations),
        ]
        return [(heading, table) for heading, table in sections if len(table)]


def explore(panel: Panel) -> Exploration:
    """Describe a panel before fitting it. A statistic that the data cannot give is NaN."""
    by_area, by_period = crude(panel, 1), crude(panel, 0)
    moran = [(outcome, *_moran(panel, by_area[:, j])) for j, outcome in enumerate(panel.outcomes)]
    correlations = [
        (panel.outcomes[a], panel.outcomes[b], *(pearson(r[:, a], r[:, b]) for r in (by_area, by_period)))
        for a, b in combinations(range(len(panel.outcomes)), 2)
    ]
    return Exploration(
        _by_period(panel),
        _long(panel, "area", panel.areas, _totals(panel, 1)),
        pd.DataFrame(moran, columns=["outcome", "areas", "moran_i", "z", "p_value"]),
        pd.DataFrame(correlations, columns=["first", "second", "space", "time"]),
        int(panel.suppressed.sum()),
    )


def pearson(x: np.ndarray, y: np.ndarray) -> float:
    """The correlation where both are known; NaN for fewer than three pairs or a constant."""
    known = np.isfinite(x) & np.isfinite(y)
    if known.sum() < 3 or np.ptp(x[known]) == 0 or np.ptp(y[known]) == 0:
        return np.nan
    return float(np.corrcoef(x[known], y[known])[0, 1])


def _totals(panel: Panel, over: int) -> dict[str, np.ndarray]:
    columns = {
        "cases": counted_total(panel, likely_cases(panel), over).round().astype(int),
        "expected": counted_total(panel, panel.expected, over),
        "ratio": crude(panel, over),
    }
    return columns if panel.population is None else columns | {"rate": crude(panel, over, rate=True)}


def _by_period(panel: Panel) -> pd.DataFrame:
    ratios = pd.DataFrame(crude(panel).reshape(len(panel.areas), -1))
    spread = {name: np.reshape(getattr(ratios, name)(), panel.shape[1:]) for name in ("min", "median", "max")}
    counts = {"areas": panel.observed.sum(axis=0), "zeros": counted_total(panel, panel.cases == 0, 0)}
    return _long(panel, "time", panel.periods[: n_past(panel)], counts | _totals(panel, 0) | spread)


def _long(panel: Panel, key: str, labels: tuple[str, ...], columns: dict[str, np.ndarray]) -> pd.DataFrame:
    """Arrays of (label, outcome) as a table, outcome by outcome."""
    index = pd.MultiIndex.from_product([panel.outcomes, labels], names=["outcome", key])
    flat = {name: values[: len(labels)].T.ravel() for name, values in columns.items()}
    return pd.DataFrame(flat, index).reset_index()


def _moran(panel: Panel, ratio: np.ndarray) -> tuple[int, float, float, float]:
    """Moran's I with row-standardised weights, over the areas that have a ratio and a neighbour with one."""
    from esda import Moran
    from libpysal.weights import W
    from scipy.sparse import csr_matrix

    known = np.isfinite(ratio)
    used = np.flatnonzero(known & (panel.graph.adjacency @ known.astype(float) > 0))
    if len(used) < 4 or np.ptp(ratio[used]) == 0:
        return len(used), np.nan, np.nan, np.nan
    neighbours = dict(enumerate(csr_matrix(panel.graph.adjacency[used][:, used]).tolil().rows))
    with np.errstate(invalid="ignore", divide="ignore"):  # on a complete graph I has no variance
        test = Moran(ratio[used], W(neighbours, silence_warnings=True), permutations=0)
    return len(used), float(test.I), float(test.z_rand), float(test.p_rand)


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its fractions as text."""

    def text(value: float, column: str) -> str:
        if np.isnan(value):
            return "-"
        if column == "p_value":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
        return f"{value:.1f}" if column == "expected" else f"{value:.2f}"

    return table.assign(**{name: [text(v, name) for v in table[name]] for name in table.select_dtypes(float)})

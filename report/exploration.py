"""What the counts say before any model: crude ratios, their spatial autocorrelation, and correlations."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from ..data import Panel
from ..data.strata.summed import with_strata_summed
from .association import linked, moran, pearson
from .cells import counted_total, crude, likely_cases, n_past

_MOST_ROWS = 30
_MORAN = ("moran_i", "z", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class Exploration:
    """Descriptive tables of the counts, from `explore`. ``str()`` gives them as text.

    A ratio is cases over expected cases. A rate, there only with a population, is per 100,000 and period,
    as the column ``rate_unit`` states. Forecast periods are left out.

    Attributes
    ----------
    periods : DataFrame
        For each outcome and period: areas, zeros, cases, expected, ratio, rate, and the min, median and max
        of the areas' ratios.
    areas : DataFrame
        For each outcome and area: cases, expected, ratio and rate, with all periods pooled.
    moran : DataFrame
        For each outcome, Moran's I of the pooled ratios, tested under randomisation.
    correlations : DataFrame
        For each pair of outcomes, Pearson correlations of the areas' pooled ratios (``space``) and of the
        periods' (``time``).
    suppressed : int
        The number of suppressed counts. Totals, pooled ratios and correlations take an estimate of each.
    moran_by_period : DataFrame
        For each outcome and period, Moran's I of that period's ratios.
    correlations_by_period : DataFrame
        For each pair of outcomes and each period, the correlation of their ratios over the areas.
    correlations_by_area : DataFrame
        For each pair of outcomes and each area, the correlation of their ratios over the periods.
    covariate_correlations : DataFrame
        For each pair of covariates or numeric ``columns``, their correlation where there are counts.
    """

    periods: pd.DataFrame
    areas: pd.DataFrame
    moran: pd.DataFrame
    correlations: pd.DataFrame
    suppressed: int = 0
    moran_by_period: pd.DataFrame = field(default_factory=pd.DataFrame)
    correlations_by_period: pd.DataFrame = field(default_factory=pd.DataFrame)
    correlations_by_area: pd.DataFrame = field(default_factory=pd.DataFrame)
    covariate_correlations: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __str__(self) -> str:
        note = (
            f"{self.suppressed:,} counts are suppressed. Totals, pooled ratios, Moran's I and correlations "
            "take an estimate of each. Those of one period or area are blank if most of their counts are "
            "estimates. By period, areas, zeros, min, median and max are of the exact counts.\n\n"
        )
        tables = [
            f"{heading}\n{_rounded(table).to_string(index=False)}" for heading, table in self._sections()
        ]
        text = "\n\n".join(tables)
        return note + text if self.suppressed else text

    __repr__ = __str__

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        units = "ratio = cases / expected"
        if "rate_unit" in self.periods:
            units += f"; rate {self.periods['rate_unit'].iloc[0]}"
        periods = _last(self.periods).drop(columns="rate_unit", errors="ignore")
        ranked = self.areas.dropna(subset="ratio").sort_values("ratio", ascending=False, kind="stable")
        highest = [ranked.loc[ranked["outcome"] == outcome].head(3) for outcome in self.moran["outcome"]]
        n_periods = len(self.periods["time"].unique())
        cut = f", the last {_MOST_ROWS}" if n_periods > _MOST_ROWS else ""
        most = f", the {_MOST_ROWS} strongest" if len(self.covariate_correlations) > _MOST_ROWS else ""
        sections = [
            (f"By period{cut} ({units}; min, median and max are of the areas' ratios)", periods),
            ("Highest crude ratios, all periods pooled", pd.concat(highest)),
            ("Moran's I of the pooled ratios (above 0: neighbours are alike)", self.moran),
        ]
        if n_periods > 1:
            sections.append((f"Moran's I by period{cut}", _last(self.moran_by_period)))
        heading = "Crude correlations between outcomes, over areas (space) and periods (time)"
        sections.append((heading, self.correlations))
        if n_periods > 1:
            in_periods = _spread(self.correlations_by_period, "periods")
            in_areas = _spread(self.correlations_by_area, "areas")
            sections.append(("The same within each period, over its areas", in_periods))
            sections.append(("The same within each area, over its periods", in_areas))
        sections.append((f"Correlations between covariates{most}", _strongest(self.covariate_correlations)))
        return [(heading, table) for heading, table in sections if len(table)]


def explore(panel: Panel) -> Exploration:
    """Describe a panel before fitting it. A statistic that the data cannot give is NaN.

    Parameters
    ----------
    panel : Panel
        The counts, as `read_panel` gives them. Any strata that it keeps are summed.

    Returns
    -------
    Exploration
        Tables of crude ratios, Moran's I and correlations. Print it to read them.
    """
    panel = with_strata_summed(panel)
    by_area = crude(panel, over=1)
    by_period = crude(panel, over=0)
    cells = cell_ratios(panel)
    correlations = []
    for a, b in combinations(range(len(panel.outcomes)), 2):
        in_space = float(pearson(by_area[:, a], by_area[:, b]))
        in_time = float(pearson(by_period[:, a], by_period[:, b]))
        correlations.append((panel.outcomes[a], panel.outcomes[b], in_space, in_time))
    pooled = {"outcome": panel.outcomes, "areas": linked(panel.graph, by_area).sum(axis=0)}
    unit = {} if panel.population is None else {"rate_unit": panel.calendar.rate_unit()}
    return Exploration(
        _by_period(panel).assign(**unit),
        _long(panel, "area", panel.areas, _totals(panel, 1)).assign(**unit),
        pd.DataFrame(pooled | dict(zip(_MORAN, moran(panel.graph, by_area), strict=True))),
        pd.DataFrame(correlations, columns=["first", "second", "space", "time"]),
        int(panel.suppressed.sum()),
        moran_by_period(panel, cells),
        outcome_correlations(panel, cells, "time"),
        outcome_correlations(panel, cells, "area"),
        covariate_correlations(panel),
    )


def cell_ratios(panel: Panel) -> np.ndarray:
    """Cases over expected cases in all but the forecast periods, with an estimate for a suppressed count."""
    base = np.where(panel.counted & (panel.expected > 0), panel.expected, np.nan)
    return (likely_cases(panel) / base)[:, : n_past(panel)]


def _mostly_estimated(used: np.ndarray, suppressed: np.ndarray) -> np.ndarray:
    """Where a statistic along the first axis would describe the estimates' model more than the counts."""
    return 2 * (used & suppressed).sum(axis=0) > used.sum(axis=0)


def moran_by_period(panel: Panel, ratios: np.ndarray) -> pd.DataFrame:
    """Moran's I of the `cell_ratios` in each period."""
    n_areas, past, _ = ratios.shape
    values, suppressed = (x.reshape(n_areas, -1) for x in (ratios, panel.suppressed[:, :past]))
    used = linked(panel.graph, values)
    found = moran(panel.graph, np.where(_mostly_estimated(used, suppressed), np.nan, values))
    columns = {"areas": used.sum(axis=0), **dict(zip(_MORAN, found, strict=True))}
    if suppressed.any():
        columns["suppressed"] = (used & suppressed).sum(axis=0)
    return _long(panel, "time", panel.periods[:past], {k: x.reshape(past, -1) for k, x in columns.items()})


def outcome_correlations(panel: Panel, ratios: np.ndarray, by: str) -> pd.DataFrame:
    """For each pair of outcomes, the correlation of their `cell_ratios` within each "time" or "area"."""
    past = ratios.shape[1]
    suppressed = panel.suppressed[:, :past]
    labels, size = panel.periods[:past], "areas"
    if by == "area":
        ratios = ratios.swapaxes(0, 1)
        suppressed = suppressed.swapaxes(0, 1)
        labels, size = panel.areas, "periods"
    tables = []
    for a, b in combinations(range(len(panel.outcomes)), 2):
        x, y = ratios[..., a], ratios[..., b]
        used = np.isfinite(x + y)
        blank = _mostly_estimated(used, suppressed[..., a]) | _mostly_estimated(used, suppressed[..., b])
        columns = {
            "first": panel.outcomes[a],
            "second": panel.outcomes[b],
            by: labels,
            size: used.sum(axis=0),
        }
        columns["correlation"] = np.where(blank, np.nan, pearson(x, y))
        if suppressed.any():
            columns["suppressed"] = (used & (suppressed[..., a] | suppressed[..., b])).sum(axis=0)
        tables.append(pd.DataFrame(columns))
    if not tables:
        return pd.DataFrame(columns=["first", "second", by, size, "correlation"])
    return pd.concat(tables, ignore_index=True)


def covariate_columns(panel: Panel) -> dict[str, np.ndarray]:
    """The covariates of both kinds, and the ``columns`` that are numbers."""
    kept = {name: x.lagged() for name, x in panel.columns.items() if x.levels is None}
    named = panel.covariates | panel.reporting_covariates
    return named | {name: x for name, x in kept.items() if name not in named}


def covariate_correlations(panel: Panel) -> pd.DataFrame:
    """Over the area-periods with a count, or over such cells if the outcomes differ in either column."""
    cells, shared = {}, {}
    for name, x in covariate_columns(panel).items():
        cells[name] = np.where(panel.counted, x, np.nan)
        low, high = np.fmin.reduce(cells[name], axis=2), np.fmax.reduce(cells[name], axis=2)
        if not np.any(low < high):
            shared[name] = low
    rows = []
    for pair in combinations(cells, 2):
        source = shared if shared.keys() >= set(pair) else cells
        x, y = (source[name].ravel() for name in pair)
        rows.append((*pair, int(np.isfinite(x + y).sum()), float(pearson(x, y))))
    return pd.DataFrame(rows, columns=["first", "second", "rows", "correlation"])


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


def _last(table: pd.DataFrame) -> pd.DataFrame:
    """Each outcome's last periods."""
    return table.groupby("outcome", sort=False).tail(_MOST_ROWS) if len(table) else table


def _strongest(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) <= _MOST_ROWS:
        return table
    return table.sort_values("correlation", key=np.abs, ascending=False, kind="stable").head(_MOST_ROWS)


def _spread(table: pd.DataFrame, size: str) -> pd.DataFrame:
    """For each pair of outcomes that has any correlations, how many, and how they are spread."""
    if not len(table):
        return table
    found = table.groupby(["first", "second"], sort=False)["correlation"].describe()
    names = {"count": size, "min": "min", "25%": "q25", "50%": "median", "mean": "mean", "75%": "q75"}
    found = found.loc[found["count"] > 0, [*names, "max", "std"]].astype({"count": int})
    return found.rename(columns=names | {"std": "sd"}).reset_index()


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its fractions as text."""

    def text(value: float, column: str) -> str:
        if np.isnan(value):
            return "-"
        if column == "p_value":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
        return f"{value:.1f}" if column == "expected" else f"{value:.2f}"

    return table.assign(**{name: [text(v, name) for v in table[name]] for name in table.select_dtypes(float)})

"""What hiding small counts protects, and what it costs: `python benchmarks/hiding.py [ENGINE ...]`.

It prints the two tables of docs/publishing.md.

The posterior mean of the log posterior's gradient is zero. For a Poisson model that reads

    y = E mean(R) + precision x effects,

and a report has everything on the right but a few constants. A regression on the counts that are shown
finds those, and then predicts the counts that are not.
"""

import base64
import gzip
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import reference
from lattice import lattice_panel

from arealis.data import Panel, read_panel
from arealis.fits import Result, fit
from arealis.models import knorr_held, simulate
from arealis.report import write_report

BELOW = 5


def simulated() -> Panel:
    """80 squares x 10 years from the default model, read with their populations."""
    grid = lattice_panel(8, 10, 10, level=3.5)
    truth = {"intercept": 0, "sigma_space": 0.4, "sigma_time": 0.1, "sigma_interaction": 0.2}
    table = simulate(knorr_held.describe(grid), truth, seed=1).panel.to_frame()
    table["people"] = np.round(10_000 * table["expected"])
    return read_panel(table, grid.graph, area="area", time="time", cases="cases", population="people")


def pennsylvania() -> Panel:
    folder = reference.DATA / "pennsylvania"
    roles: dict[str, Any] = {"area": "county", "cases": "cases", "population": "population"}
    return read_panel(folder / "counts.csv", folder / "areas.gal", **roles, strata=["race", "gender", "age"])


def from_page(result: Result, hide_below: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The mean risk and mean log risk, from the rounded figures of report.html."""
    with tempfile.TemporaryDirectory() as folder:
        write_report(result, Path(folder, "report.html"), hide_below=hide_below)
        page = Path(folder, "report.html").read_text(encoding="utf-8")
    (packed,) = re.findall(r'<script id="packed"[^>]*>([^<]*)<', page)
    data = json.loads(gzip.decompress(base64.b64decode(packed)))
    mean_log, low, high = (np.array(data[name]) for name in ("riskLog", "riskLow", "riskHigh"))
    sd_log = np.log(high / low.clip(0.005)) / 3.92
    return np.exp(mean_log + sd_log**2 / 2), mean_log


def from_table(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """The same from the columns of risks.csv."""
    mean, sd = result.risks()[["mean", "sd"]].to_numpy().T
    return mean, np.log(mean) - np.log1p((sd / mean) ** 2) / 2


def recovered(panel: Panel, mean_risk: np.ndarray, mean_log: np.ndarray) -> int:
    """How many hidden counts the regression gets exactly. It knows the map and the populations."""
    assert panel.population is not None
    n_areas, n_periods, _ = panel.shape
    log_risk = mean_log.reshape(n_areas, n_periods)
    steps = np.diff(np.eye(n_periods), axis=0)
    in_space = np.diag(panel.graph.degrees) - panel.graph.adjacency.toarray()
    design = np.column_stack(
        [
            panel.population.ravel() * mean_risk / panel.population.mean(),
            (log_risk @ steps.T @ steps).ravel(),
            np.repeat(in_space @ log_risk.mean(axis=1), n_periods),
            np.tile(np.eye(n_periods), (n_areas, 1)),
        ]
    )
    cases = panel.cases.ravel()
    shown = cases >= BELOW
    weights = 1 / np.sqrt(cases[shown])
    coefficients = np.linalg.lstsq(design[shown] * weights[:, None], cases[shown] * weights)[0]
    guess = np.round(design[~shown] @ coefficients).clip(0, BELOW - 1)
    return int(np.sum(guess == cases[~shown]))


def protection(exact: Result, hidden: Result) -> dict[str, int]:
    panel = exact.panel
    small = panel.cases[panel.cases < BELOW]
    return {
        "hidden counts": len(small),
        "exact fit's page": recovered(panel, *from_page(exact, None)),
        "exact fit's table": recovered(panel, *from_table(exact)),
        "published page": recovered(panel, *from_page(hidden, BELOW)),
        "published table": recovered(panel, *from_table(hidden)),
        "guessing the commonest": int(np.bincount(small.astype(int)).max()),
    }


def cost(exact: Result, hidden: Result) -> dict[str, str]:
    """A label is high, low or neither, by whether P(risk > 1) is above 0.9 or below 0.1."""
    before, after = exact.risks(), hidden.risks()
    wider = (after["q975"] - after["q025"]) / (before["q975"] - before["q025"]) - 1
    is_range = hidden.panel.suppressed.ravel()
    same = np.digitize(before["p_exceed"], [0.1, 0.9]) == np.digitize(after["p_exceed"], [0.1, 0.9])
    was_high, is_high = before["p_exceed"] > 0.9, after["p_exceed"] > 0.9
    return {
        "cells with a range": f"{is_range.mean():.0%}",
        "their intervals": f"{wider[is_range].mean():+.0%}",
        "the others'": f"{wider[~is_range].mean():+.0%}" if not is_range.all() else "-",
        "expected total": f"{after['expected'].sum() / before['expected'].sum() - 1:+.1%}",
        "labels kept": f"{same.mean():.0%}",
        "high-risk cells kept": f"{(was_high & is_high).sum()} of {was_high.sum()}",
        "new": str((is_high & ~was_high).sum()),
        "passed its checks": "yes" if exact.converged and hidden.converged else "no",
    }


def show(rows: dict[tuple[str, str], dict]) -> None:
    table = pd.DataFrame(rows).T.rename_axis(["table", "engine"]).reset_index()
    for cells in (table.columns, ["---"] * table.shape[1], *table.to_numpy()):
        print(f"| {' | '.join(map(str, cells))} |")
    print()


def main() -> None:
    warnings.simplefilter("ignore")
    panels = {
        "simulated": simulated(),
        "Uttar Pradesh": reference.panel("rape"),
        "Pennsylvania": pennsylvania(),
    }
    protections, costs = {}, {}
    for name, panel in panels.items():
        for engine in sys.argv[1:] or ("nuts", "laplace"):
            exact = fit(knorr_held.describe(panel), engine=engine, seed=1, progress=False)
            hidden = exact.hiding(BELOW, tables=True)
            costs[name, engine] = cost(exact, hidden)
            if panel.strata is None:
                protections[name, engine] = protection(exact, hidden)
    show(protections)
    show(costs)


if __name__ == "__main__":
    main()

"""`field` beside `pm.ICAR`, both under `pm.sample`, on road accidents in New York's 1,921 tracts.

python benchmarks/field.py [DRAWS [CHAINS]]

Both are Poisson with an intercept and an unscaled intrinsic field, under the same priors. A run has as many
steps of warm-up as draws, on one core. The seconds include compiling, and the ESS is the least bulk ESS
of the intercept, sigma and the field.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from reference import DATA

from arealis.data import Panel, read_panel
from arealis.models import field
from arealis.spatial import Graph


def ours(graph: Graph) -> Any:
    return field("map", graph, "icar", sigma="half-normal(1)", scale=False)


def pymcs(graph: Graph) -> Any:
    """Non-centred, as in its documentation. Its own ``sigma`` lacks the normalising term, so stays at 1."""
    unit = pm.ICAR("unit", W=graph.adjacency.toarray().astype(int))
    return pm.Deterministic("map", pm.HalfNormal("map_sigma", 1) * unit)


def line(name: str, make: Callable[[Graph], Any], panel: Panel, draws: int, chains: int) -> str:
    start = time.process_time()
    with pm.Model():
        eta = pm.Normal("intercept", 0, 5) + make(panel.graph)
        pm.Poisson("cases", panel.expected.ravel() * pm.math.exp(eta), observed=panel.cases.ravel())
        trace = pm.sample(
            draws,
            tune=draws,
            chains=chains,
            cores=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    seconds, posterior, names = (
        time.process_time() - start,
        trace["posterior"],
        ["intercept", "map_sigma", "map"],
    )
    ess, r_hat = (check(trace, var_names=names) for check in (az.ess, az.rhat))
    least = min(float(ess[variable].min()) for variable in names)
    cells = [
        name,
        f"{seconds:.0f}",
        f"{least:.0f}",
        f"{least / seconds:.2f}",
        f"{max(float(r_hat[variable].max()) for variable in names):.3f}",
        str(int(trace["sample_stats"]["diverging"].sum())),
        f"{float(posterior['map_sigma'].mean()):.3f}",
        f"{np.abs(posterior['map'].to_numpy().sum(axis=-1)).max():.1g}",
    ]
    return f"| {' | '.join(cells)} |"


def main(draws: int = 1000, chains: int = 4) -> None:
    roles = {"area": "area", "cases": "events", "population": "population_floored"}
    panel = read_panel(DATA / "new_york/counts.csv", DATA / "new_york/areas.gal", **roles)
    print(panel.graph)
    print("| field | CPU seconds | ESS | ESS a second | R-hat | divergences | sigma | largest sum |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, make in {"`field`": ours, "`pm.ICAR`": pymcs}.items():
        print(line(name, make, panel, draws, chains), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

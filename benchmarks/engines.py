"""Laplace against a long NUTS run.

python benchmarks/engines.py [PATTERN ...]    the published fits
python benchmarks/engines.py sparse           one model, as its counts thin out
python benchmarks/engines.py sweep            many small sparse panels: does any wrong sigma pass the checks?
"""

import sys
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import pandas as pd
from lattice import lattice_panel
from reference import select

from arealis.fits import MisfitWarning, ReliabilityWarning, fit
from arealis.fits.comparison.engines import EngineComparison
from arealis.models import knorr_held, simulate

LONG = 2500
SWEPT = {
    "iid, 64 areas": ((8, 8, 1), {"spatial": "iid"}, "sigma_space"),
    "iid, 256 areas": ((16, 16, 1), {"spatial": "iid"}, "sigma_space"),
    "bym2, 49 areas": ((7, 7, 1), {"spatial": "bym2"}, "sigma_space"),
    "bym, 49 areas": ((7, 7, 1), {"spatial": "bym"}, "sigma_space_iid"),
    "type I, 25 areas x 6": ((5, 5, 6), {"interaction": "I"}, "sigma_interaction"),
}
"""The lattice, the model's options, and the sigma that is varied. The others are 0.3."""


def line(name: str, model: Any) -> str:
    laplace = fit(model, engine="laplace", seed=1, progress=False)
    both = EngineComparison(fit(model, draws=LONG, seed=2, progress=False), laplace)
    table, risks = both.table, laplace.risks()
    hypers = table.loc[
        [k for k in laplace.parameters().index if not k.startswith(("intercept", "beta", "slope"))]
    ]
    sds = ((risks["sd"] / both.nuts.risks()["sd"] - 1) ** 2).mean() ** 0.5
    cells = [
        name + " (NUTS not converged)" * (not both.nuts.converged),
        f"{table['gap']['risk']:.3f}",
        f"{sds:.1%}",
        f"{laplace.criteria()['dic'] - both.nuts.criteria()['dic']:+.1f}",
        f"{(risks['mean'] * risks['expected']).sum() / risks['cases'].sum() - 1:+.2%}",
        f"{hypers['largest_gap'].max():.2f}" if len(hypers) else "",
        f"{both.agreement:.1%}",
        "yes" if laplace.converged else "no",
        f"{both.seconds['laplace']:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def swept(name: str, level: float, sigma: float, seed: int) -> Any:
    """One of the `SWEPT` models, on counts drawn from it with about `level` expected in a cell."""
    shape, options, varied = SWEPT[name]
    model = knorr_held.describe(lattice_panel(*shape, level=level), **options)
    truth = {hyper.name: 0.3 for hyper in model.term.hypers} | {"intercept": 0, varied: sigma}
    return knorr_held.describe(simulate(model, truth, seed=seed).panel, **options)


def sweep() -> Iterator[dict[str, Any]]:
    """For each panel, whether Laplace passes, and if so the largest gap in a sigma's mean, in NUTS's sds."""
    for name, level, sigma, seed in product(SWEPT, (0.05, 0.15, 0.5, 2), (0.3, 0.7), (1, 2, 3)):
        model = swept(name, level, sigma, seed)
        if not model.panel.cases.any():
            continue
        laplace, gap = fit(model, engine="laplace", seed=1, progress=False), None
        if laplace.converged:
            exact = fit(model, draws=LONG, seed=2, progress=False).parameters().filter(like="sigma", axis=0)
            gap = ((laplace.parameters()["mean"] - exact["mean"]) / exact["sd"]).abs().max()
        yield {"model": name, "level": level, "sigma": sigma, "seed": seed, "gap": gap}


def main() -> None:
    warnings.simplefilter("ignore", ReliabilityWarning)
    warnings.simplefilter("ignore", MisfitWarning)
    if sys.argv[1:] == ["sweep"]:
        table = pd.DataFrame(sweep())
        columns = {"panels": "size", "passed": "count", "median gap": "median", "largest gap": "max"}
        print(table.groupby("model", sort=False)["gap"].agg(**columns).round(2))
        print(table.nlargest(5, "gap").round(2))
        return
    fit(knorr_held.describe(lattice_panel(3, 3, 3)), engine="laplace", progress=False)  # loads the kernels
    print("| fit | risk means | risk sds | DIC | total | hyperparameters | high risk | reliable | seconds |")
    print("|---|--:|--:|--:|--:|--:|--:|---|--:|")
    if sys.argv[1:] != ["sparse"]:
        for row in select(sys.argv[1:] or ["dowry", "rape", "joint", "maharashtra", "apulia"]):
            print(line(row.name, row.model()), flush=True)
        return
    truth = {"intercept": 0, "sigma_space": 0.7, "sigma_time": 0.2, "sigma_interaction": 0.7}
    for level in 10, 2, 0.5, 0.1, 0.03:
        counts = simulate(
            knorr_held.describe(lattice_panel(8, 8, 6, level=level), interaction="I"), truth, seed=1
        ).panel
        print(
            line(f"{level} expected a cell", knorr_held.describe(counts, interaction="I")),
            flush=True,
        )


if __name__ == "__main__":
    main()

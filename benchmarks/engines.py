"""Laplace against a long NUTS run: `python benchmarks/engines.py [PATTERN ...]`, or `... sparse`."""

import sys
import warnings
from typing import Any

from lattice import lattice_panel
from reference import select

from arealis.fits import ReliabilityWarning, fit
from arealis.fits.comparison.engines import EngineComparison
from arealis.models import knorr_held, simulate

LONG = 2500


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


def main() -> None:
    warnings.simplefilter("ignore", ReliabilityWarning)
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

"""How often the predictive checks flag a model that is right, and what they cost.

    python benchmarks/false_alarms.py [--replicates 100] [--designs 0,3]

Each replicate draws new fields and counts from a model, and fits that model.
"""

import argparse
import time
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from lattice import lattice_panel

from arealis.fits import Result, fit
from arealis.fits.results.checks.misfit import check_fit
from arealis.fits.results.posterior.predictor import Predictor
from arealis.models import FACTORIES, simulate

TRUTH = {
    "intercept": 0,
    "beta": 0.1,
    "overdispersion": 0.3,
    "mixing": 0.7,
    "anisotropy": 1,
    "sigma_piece": 0.3,
}
TRUTH |= {"sigma_space": 0.4, "sd_space": 0.4, "sigma_time": 0.15, "sd_time": 0.15, "sigma_interaction": 0.15}


@dataclass(frozen=True)
class Design:
    label: str
    shape: tuple[int, ...]
    level: float
    engine: str = "laplace"
    family: str = "knorr-held"
    options: dict[str, Any] = field(default_factory=dict)
    broken: bool = False
    hide_below: int = 0

    def fitted(self, seed: int) -> Result:
        columns = {"covariates": ["x"]}
        if self.options.get("likelihood") == "binomial":
            columns["population"] = "population"
        panel, factory = (
            lattice_panel(*self.shape, level=self.level, broken=self.broken, **columns),
            FACTORIES[self.family],
        )
        model = factory.describe(panel, **self.options)
        names = {part.name for part in (*model.term.hypers, *model.term.effects)}
        panel = simulate(model, {name: x for name, x in TRUTH.items() if name in names}, seed=seed).panel
        if (small := panel.cases < self.hide_below).any():
            bounds = np.where(small[..., None], (0.0, self.hide_below - 1), np.nan)
            panel = replace(panel, cases=np.where(small, np.nan, panel.cases), censored=bounds)
        return fit(factory.describe(panel, **self.options), engine=self.engine, seed=seed, progress=False)


NEGATIVE_BINOMIAL = {"likelihood": "negative-binomial", "interaction": "none"}
DESIGNS = [
    Design("20 x 1", (4, 5, 1), 20),
    Design("20 x 8, type II", (4, 5, 8), 20),
    Design("20 x 8, type II, NUTS", (4, 5, 8), 20, "nuts"),
    Design("20 x 8, additive, 1 case a cell, NUTS", (4, 5, 8), 1, "nuts", options={"interaction": "none"}),
    Design("20 x 8, negative binomial", (4, 5, 8), 20, options=NEGATIVE_BINOMIAL),
    Design("20 x 8, binomial, type I", (4, 5, 8), 20, options={"likelihood": "binomial", "interaction": "I"}),
    Design("20 x 8, in pieces, half suppressed", (4, 4, 8), 4, broken=True, hide_below=5),
    Design("20 x 8 x 2, M-model", (4, 5, 8, 2), 20, family="m-model"),
    Design("100 x 8, P-spline, 500 cases a cell", (10, 10, 8), 500, family="p-spline"),
    Design("400 x 10, type II", (20, 20, 10), 5),
    Design("8,000 x 1", (80, 100, 1), 20),
    Design("8,000 x 1, BYM2, 1 case a cell", (80, 100, 1), 1, options={"spatial": "bym2"}),
]


def share_of_run(result: Result) -> float:
    start = time.perf_counter()
    check_fit(Predictor(result._groups, result._observations()), 1)
    seconds = time.perf_counter() - start
    return seconds / (result.record.seconds["total"] - seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument(
        "--designs", type=lambda text: [DESIGNS[int(k)] for k in text.split(",")], default=DESIGNS
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for design in arguments.designs:
        flagged, causes, costs = 0, Counter(), []
        for seed in range(arguments.replicates):
            result = design.fitted(seed)
            flagged += bool(result.misfit)
            causes.update(set(result.checks().query("flagged")["check"]))
            costs += [share_of_run(result)] if seed < 5 else []
        cost = f"adds {np.median(costs):.1%}"
        print(
            f"{design.label}: {flagged} of {arguments.replicates} flagged, {cost}", dict(causes), flush=True
        )


if __name__ == "__main__":
    main()

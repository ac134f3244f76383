"""Simulation-based calibration (Talts et al. 2018): `python benchmarks/calibrate.py [REPLICATES [NAME...]]`.

Each replicate draws parameters, fields and counts from the priors, fits them, and ranks the truth among
99 thinned draws. The ranks are uniform if the sampler has the right posterior.
"""

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lattice import lattice_panel
from scipy import stats

from arealis.fits import fit
from arealis.models import FACTORIES, simulate

BINS, THIN = 10, 6
MODEST = {"intercept": "normal(0, 0.5)", "sigma_interaction": "half-normal(0.3)"}
SCALES = MODEST | {"sigma_space": "half-normal(0.5)", "sigma_time": "half-normal(0.3)"}
TERM_NAMES = "space", "time", "season_time", "smooth_x", "iid_east", "yearly", "ar1_east"
CASES: dict[str, tuple[str, int, bool, dict[str, Any]]] = {
    "Knorr-Held `bym2` IV, two pieces and an island": (
        "knorr-held",
        1,
        True,
        {"spatial": "bym2", "interaction": "IV", "prior": SCALES | {"mixing": "pc(0.5, 2/3)"}},
    ),
    "Knorr-Held `icar` III, outbreaks, two pieces and an island": (
        "knorr-held",
        1,
        True,
        {"interaction": "III", "prior": SCALES | {"sigma_interaction": "uniform(1, 2.5)"}},
    ),
    "M-model RE `leroux` II, two pieces and an island": (
        "m-model",
        2,
        True,
        {"spatial": "leroux", "prior": SCALES | {"sigma_space": "half-normal(0.3)", "mixing": "beta(2, 2)"}},
    ),
    "P-spline, interaction I": (
        "p-spline",
        2,
        False,
        {"interaction": "I", "prior": MODEST | {"space": "lkj(2, 0.5)", "time": "wishart(5, 0.02)"}},
    ),
    "Five terms beside `icar` and `rw1`, negative binomial": (
        "knorr-held",
        1,
        False,
        {
            "interaction": "none",
            "likelihood": "negative-binomial",
            "terms": "season(time, period=3, by=east) + smooth(x, intervals=4) + iid(east, times=x)"
            " + bym2(area, by=time, name=yearly) + ar1(east)",
            "prior": {"intercept": "normal(0, 0.5)", "beta_smooth_x": "normal(0, 0.3)"}
            | {f"sigma_{name}": "half-normal(0.3)" for name in TERM_NAMES},
        },
    ),
}


def ranks(case: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")  # short single chains, and the island
    family, outcomes, broken, options = CASES[case]
    describe = FACTORIES[family].describe
    panel = lattice_panel(3, 4, 5, outcomes, level=10, broken=broken, columns=["x", "east"])
    truth = simulate(describe(panel, **options), seed=seed)
    result = fit(
        describe(truth.panel, **options),
        chains=1,
        draws=99 * THIN,
        seed=seed + 10**6,
        cores=1,
        progress=False,
    )
    draws, risk = result.parameter_draws()[::THIN], result.trace["posterior"]["risk"].to_numpy()[0, ::THIN]
    found = {name: (draws[name] < value).sum() for name, value in truth.parameters.items()}
    for area in 0, 5, -2, -1:  # the last two are in the small piece and on the island, where the map has them
        cell = area, area % 5, area % outcomes
        found[f"risk{list(cell)}"] = (risk[:, *cell] < truth.risk[cell]).sum()
    return found | {"divergences": result.summary()["divergences"]}


def main(replicates: int, patterns: list[str]) -> int:
    print(
        "| model | quantities | smallest p | for | adjusted p | 90% coverage | replicates with a divergence |"
    )
    print("|---|--:|--:|---|--:|--:|--:|")
    worst = 1.0
    for case in (case for case in CASES if not patterns or any(pattern in case for pattern in patterns)):
        table = pd.DataFrame(Parallel(-1)(delayed(ranks)(case, seed) for seed in range(replicates)))
        divergent = (table.pop("divergences") > 0).sum()
        p = table.apply(lambda x: stats.chisquare(np.bincount(x * BINS // 100, minlength=BINS)).pvalue)
        adjusted, covered = min(p.min() * len(p), 1), ((table >= 5) & (table < 95)).to_numpy().mean()
        print(
            f"| {case} | {len(p)} | {p.min():.3f} | `{p.idxmin()}` | {adjusted:.2f} "
            f"| {covered:.1%} | {divergent} |",
            flush=True,
        )
        worst = min(worst, adjusted)
    return int(worst < 0.01)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:]))

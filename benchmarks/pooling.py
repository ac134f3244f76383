"""Whether pooled intervals cover, and `hotspots` holds its rate: `python benchmarks/pooling.py [REPLICATES]`.

One truth is drawn from the model's priors. The other is not: smooth hills that drift, and noise in each cell.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from lattice import lattice_panel

from arealis.fits import fit
from arealis.models import knorr_held, simulate

SIDE, PERIODS, FDR = 6, 6, 0.1
PRIOR = {"intercept": "normal(0, 0.3)"} | {
    f"sigma_{name}": f"half-normal({sd})"
    for name, sd in {"space": 0.4, "time": 0.2, "interaction": 0.2}.items()
}


def replicate(truth: str, engine: str, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore")
    panel, rng = lattice_panel(SIDE, SIDE, PERIODS, level=15), np.random.default_rng(seed)
    options = {"prior": PRIOR} if truth == "the priors" else {"spatial": "bym2", "interaction": "I"}
    if truth == "the priors":
        drawn = simulate(knorr_held.describe(panel, **options), seed=seed)
        risk, cases = drawn.risk, drawn.panel.cases.copy()
    else:
        t = np.arange(PERIODS)
        centres = rng.uniform(0, SIDE, (3, 1, 1, 2)) + rng.normal(0, 0.1, (3, 1, 1, 2)) * t[:, None]
        hills = np.exp(-((panel.centroids()[:, None] - centres) ** 2).sum(axis=-1) / 3)
        log_risk = np.tensordot([0.7, 0.5, -0.6], hills, 1) + 0.04 * t + rng.normal(0, 0.1, hills.shape[1:])
        risk = np.exp(log_risk)[..., None]
        cases = 1.0 * rng.poisson(risk * panel.expected)
    last, cases[:, -1] = cases[:, -1].copy(), np.nan
    model = knorr_held.describe(replace(panel, cases=cases), **options)
    result = fit(model, engine=engine, chains=2, draws=500, seed=seed, cores=1, progress=False)

    groups = pd.DataFrame({"area": panel.areas, "band": np.arange(SIDE**2) // (2 * SIDE)})
    means, expected = ((x * panel.expected).reshape(3, -1, PERIODS).sum(axis=1) for x in (risk, 1))
    pooled, forecast = means / expected, last.reshape(3, -1).sum(axis=1)
    answers = {
        "pooled risk": (result.pool(["band", "time"], {"time": "2001:2005"}, groups), pooled[:, :-1].ravel()),
        "change": (
            result.contrast({"time": 2005}, {"time": 2001}, "band", groups),
            pooled[:, 4] / pooled[:, 0],
        ),
        "forecast total": (result.pool("band", {"time": 2006}, groups, "count"), forecast),
    }
    found = {name: np.mean((t["q025"] <= x) & (x <= t["q975"])) for name, (t, x) in answers.items()}
    spots = result.hotspots(FDR, {"time": 2005}, reference="period")
    false = (
        risk[pd.Index(panel.areas).get_indexer(spots["area"]), 4, 0]
        <= means[:, 4].sum() / expected[:, 4].sum()
    )
    return found | {"false discoveries": false.sum() / max(len(false), 1), "areas listed": len(false)}


def main(replicates: int) -> None:
    print("| truth | engine | pooled risk | change | forecast total | false discoveries | areas listed |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for truth, engine in ("the priors", "nuts"), ("the priors", "laplace"), ("drifting hills", "laplace"):
        table = pd.DataFrame(Parallel(-1)(delayed(replicate)(truth, engine, k) for k in range(replicates)))
        listed = table.pop("areas listed").mean()
        shares = " | ".join(
            f"{mean:.1%} ({se:.1%})" for mean, se in zip(table.mean(), table.sem(), strict=True)
        )
        print(f"| {truth} | {engine} | {shares} | {listed:.1f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)

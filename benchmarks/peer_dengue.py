"""The dengue models beside the same in idiomatic PyMC: `python benchmarks/peer_dengue.py [1 2 3 4 5]`.

Both sides are nutpie with 4 chains of 1,000 draws, and neither's time includes compiling. The ESS is the
least, bulk or tail, over the sds, the effects and the risks. Run it on an idle machine.
"""

import sys
import time
import warnings

import dengue
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from scipy import special

from arealis.fits import fit
from arealis.fits.results.summaries.convergence import diagnose


def modes(structure: np.ndarray, null: int = 1) -> np.ndarray:
    """The usual non-centred form of an intrinsic prior: its field is this matrix times standard normals."""
    values, vectors = np.linalg.eigh(structure)
    return vectors[:, null:] / np.sqrt(values[null:])


def field(name: str, basis: np.ndarray, copies: int, shape: float, rate: float) -> object:
    sd = pm.Deterministic(f"sd_{name}", pm.Gamma(f"tau_{name}", shape, rate, initval=1) ** -0.5)
    return pm.Deterministic(name, sd * pm.Normal(f"z_{name}", shape=(copies, basis.shape[1])) @ basis.T)


def idiomatic(number: int) -> pm.Model:
    everything, panel = dengue.table(), dengue.panel()
    table = everything.dropna(subset="cases")
    area, region, year, climate, bins = (
        pd.factorize(table[name], sort=True)[0] for name in ("area", "region", "year", "climate", "tmin_bin")
    )
    cycle, steps = np.eye(12) - np.roll(np.eye(12), 1, axis=0), np.diff(np.eye(19), axis=0)
    icar = modes(np.diag(panel.graph.degrees) - panel.graph.adjacency.toarray()) / 0.30043**0.5
    gamma, fields = (0.01, 0.01) if number < 5 else (1, 5e-5), 19 if number == 4 else 1
    with pm.Model() as model:
        season = field("season", modes(cycle.T @ cycle), 4 if number < 5 else 1, *gamma)
        years = field("year", np.eye(19) if number < 3 else modes(steps.T @ steps), 1, *gamma)
        sigma = pm.Exponential("sigma", np.log(100) / (0.5 / 0.31 if number < 5 else 1))
        phi = pm.Beta("phi", 1, 1.5)  # near the PC prior, which PyMC lacks
        u, v = pm.Normal("z_u", shape=(fields, 10)) @ icar.T, pm.Normal("z_v", shape=(fields, 11))
        space = pm.Deterministic("space", sigma * (pm.math.sqrt(phi) * u + pm.math.sqrt(1 - phi) * v))
        eta = pm.Flat("intercept") + season[region * (number < 5), table["month"].to_numpy() - 1]
        eta += years[0, year] + space[year * (number == 4), area]
        if number == 2:
            eta += pm.Normal("beta", 0, 1000**0.5) * (table["tmin1"] - table["tmin1"].mean()).to_numpy()
            eta += field("slopes", np.eye(4), 1, 1, 5e-5)[0, climate] * table["pdsi1"].to_numpy()
        if number == 3:
            z = np.unique(table["tmin_bin"])
            bends = np.diff(np.diff(np.eye(10), axis=0) / np.diff(z)[:, None], axis=0)
            curve = field("curve", modes(bends.T * 2 / (z[2:] - z[:-2]) @ bends, 2), 1, 1, 5e-5)[0]
            curve += pm.Normal("beta", 0, 1000**0.5) * (z - z.mean()) / z.std()
            eta += curve[bins] * table["has_lag"].to_numpy()
        if number == 5:
            x = np.array([everything.groupby("area")["tmin"].shift(lag)[table.index] for lag in range(1, 7)])
            in_x, in_lag = (
                np.array([special.comb(3, j) * s**j * (1 - s) ** (3 - j) for j in range(4)])
                for s in ((x - x.min()) / np.ptp(x), np.arange(6) / 5)
            )
            design = np.einsum("jlc,ml->cjm", in_x[1:], in_lag).reshape(-1, 12)
            eta += (design - design.mean(axis=0)) @ pm.Normal("beta", 0, 1000**0.5, shape=12)
        risk = pm.Deterministic("risk", pm.math.exp(eta))
        size = pm.Exponential("overdispersion", 7) ** -2
        pm.NegativeBinomial("cases", mu=panel.expected.ravel() * risk, alpha=size, observed=table["cases"])
    return model


def main() -> None:
    warnings.simplefilter("ignore")
    print(
        "| model | PyMC: seconds | least ESS | divergences | arealis: seconds | least ESS | ESS per second |"
    )
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for number in map(int, sys.argv[1:] or dengue.TERMS):
        compiled, start = nutpie.compile_pymc_model(idiomatic(number)), time.perf_counter()
        trace = nutpie.sample(
            compiled, tune=1000, draws=1000, chains=4, seed=1, progress_bar=False, save_warmup=False
        )
        seconds, divergences = time.perf_counter() - start, int(trace["sample_stats"]["diverging"].sum())
        reported = [
            x.to_numpy() for name, x in trace["posterior"].items() if not name.startswith(("z_", "tau_"))
        ]
        ess = min(np.nanmin(diagnose(np.moveaxis(x.reshape(4, 1000, -1), 2, 0))[:, :2]) for x in reported)
        record = fit(dengue.model(number), seed=1, progress=False).record
        ours = record.seconds["sample"], record.verdict.min_ess
        row = f"{seconds:.0f} | {ess:.0f} | {divergences} | {ours[0]:.1f} | {ours[1]:.0f}"
        print(f"| {number} | {row} | {ours[1] / ours[0] / (ess / seconds):.0f}x |", flush=True)


if __name__ == "__main__":
    main()

"""The Laplace engine beside R's mgcv: `python benchmarks/peer_mgcv.py`. Debian's package is r-cran-mgcv.

Both fit dowry deaths with three covariates, an iCAR field and a first-order walk, and both integrate these
out by Laplace's method. mgcv maximises the result over the two sigmas, and reports the latent mode there.
arealis integrates over the sigmas under flat priors, and reports draws. Run it on an idle machine.
"""

import shutil
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from reference import ROWS
from scipy import optimize

from arealis.data import Panel
from arealis.fits import MisfitWarning, fit
from arealis.fits.laplace.marginal import Marginal
from arealis.models.spec import Spec

SIGMAS = "sigma_space", "sigma_time"


@dataclass(frozen=True)
class Peer:
    version: str
    seconds: float
    sigmas: np.ndarray
    risks: pd.DataFrame
    effects: pd.DataFrame


def has_mgcv() -> bool:
    command = ["Rscript", "-e", "library(mgcv)"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def by_mgcv(panel: Panel) -> Peer:
    """mgcv builds its own penalties and constraints, from the list of neighbours."""
    area, period = np.indices(panel.shape[:2]).reshape(2, -1) + 1
    columns = {"cases": panel.cases, "expected": panel.expected}
    columns |= {f"x{k}": x for k, x in enumerate(panel.covariates.values())}
    cells = {"area": area, "period": period} | {name: x.ravel() for name, x in columns.items()}
    links = np.transpose(panel.graph.adjacency.nonzero()) + 1
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.DataFrame(cells).to_csv(folder / "cells.csv", index=False)
        pd.DataFrame(links, columns=["from", "to"]).to_csv(folder / "links.csv", index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), folder]
        version, seconds, *sigmas = subprocess.check_output(command, text=True).split()
        tables = [pd.read_csv(folder / f"{table}.csv") for table in ("risks", "effects")]
    return Peer(version, float(seconds), np.array(sigmas, float), *tables)


def restricted_maximum(spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """What mgcv computes, from our marginal without its prior: the best sigmas, and the log risks there."""
    marginal, near = Marginal(spec), np.zeros(np.prod(spec.shape))

    def loss(u: np.ndarray) -> float:
        return spec.constrain(u)[1] - marginal.mode(u, near, 1e-6).log_density

    u = optimize.minimize(loss, np.zeros(2), method="Nelder-Mead", options={"xatol": 1e-5}).x
    values = spec.constrain(u)[0]
    return np.concatenate([values[name] for name in SIGMAS]), marginal.mode(u, near, 1e-6).eta


def main() -> None:
    if not has_mgcv():
        print("Skipped: this needs R with mgcv. On Debian, run `apt-get install r-cran-mgcv`.")
        return
    warnings.simplefilter("ignore", MisfitWarning)  # The model has no interaction, which the counts need.
    spec = ROWS["dowry icar rw1 none"].model()
    peer, (sigmas, mode) = by_mgcv(spec.panel), restricted_maximum(spec)
    fit(spec, engine="laplace", seed=1, progress=False)
    start = time.perf_counter()
    result = fit(spec, engine="laplace", seed=1, progress=False)
    seconds, table, risks = time.perf_counter() - start, result.parameters(), result.risks()

    print(f"| | mgcv {peer.version} | arealis at its maximum | arealis, posterior |\n|---|--:|--:|--:|")
    for name, theirs, ours in zip(SIGMAS, peer.sigmas, sigmas, strict=True):
        row = table.loc[name]
        print(f"| `{name}` | {theirs:.5f} | {ours:.5f} | {row['mean']:.4f} (sd {row['sd']:.4f}) |")
    for name, theirs in zip(spec.panel.covariates, peer.effects.itertuples(), strict=True):
        row = table.loc[f"beta[{name}]"]
        cells = f"{theirs.estimate:.4f} (sd {theirs.sd:.4f}) | | {row['mean']:.4f} (sd {row['sd']:.4f})"
        print(f"| `beta[{name}]` | {cells} |")
    print(f"| seconds | {peer.seconds:.1f} | | {seconds:.1f} |")
    risk = np.exp(peer.risks["log_risk"].to_numpy())
    gaps = (risks["mean"].to_numpy() - risk) / risks["sd"].to_numpy()
    excess = risks["sd"].to_numpy() / (risk * peer.risks["sd"].to_numpy()) - 1
    print(f"\nAt the maximum, log risks differ by at most {np.abs(mode - np.log(risk)).max():.1e}.")
    print(f"Posterior mean risks differ from mgcv's by {np.mean(gaps**2) ** 0.5:.3f} sd, root mean square,")
    print(f"and by {np.abs(gaps).max():.3f} at most. Their sds differ by {np.mean(excess**2) ** 0.5:.1%}.")


if __name__ == "__main__":
    main()

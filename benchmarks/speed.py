"""arealis beside idiomatic PyMC and Stan: `python benchmarks/speed.py`. Run it on an idle machine.

Stan needs the `benchmarks` extra, here or in the interpreter named by STAN_PYTHON.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from reference import DATA, ROWS, panel

from arealis.fits import fit
from arealis.fits.results.summaries.convergence import diagnose
from arealis.models import m_model

HERE, STATE = Path(__file__).parent, DATA / "uttar_pradesh"


def timed(*command: str | Path, **environment: str) -> float:
    start = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - start


def ours(out: Path, seed: int, **environment: str) -> tuple[float, float, float]:
    """Seconds for the process, seconds of sampling, and the worst ESS."""
    options = f"--area district --time year --cases rape,dowry_deaths --population population --seed {seed}"
    options += " --priors published --no-report --overwrite"
    command = (
        sys.executable,
        "-m",
        "arealis.cli",
        "fit",
        STATE / "counts.csv",
        "--map",
        STATE / "districts.geojson",
    )
    whole = timed(*command, *options.split(), "--out", out, **environment)
    summary = json.loads((out / "summary.json").read_text())
    return whole, summary["seconds"]["sample"], min(summary["min_ess_bulk"], summary["min_ess_tail"])


def peer(out: Path, *command: str | Path) -> tuple[float, float, float]:
    whole = timed(*command, out)
    with np.load(out / "draws.npz") as draws:
        ess = min(
            np.nanmin(diagnose(np.moveaxis(x.reshape(4, 1000, -1), 2, 0))[:, :2]) for x in draws.values()
        )
    return whole, float((out / "seconds").read_text()), ess


def stan_data() -> str:
    counts = panel("joint")
    (n_areas, n_periods, n_outcomes), (first, second) = (
        counts.shape,
        np.nonzero(np.triu(counts.graph.adjacency.toarray())),
    )
    sums = np.triu(np.ones((n_periods - 1, n_periods)), 1)
    arrays = {
        "first": first + 1,
        "second": second + 1,
        "cases": counts.cases.T.reshape(n_outcomes, -1).astype(int),
        "log_expected": np.log(counts.expected).T.reshape(n_outcomes, -1),
        "centred_sums": sums - sums.mean(axis=1, keepdims=True),
    }
    sizes = {"S": n_areas, "T": n_periods, "J": n_outcomes, "edges": len(first)}
    return json.dumps(sizes | {name: array.tolist() for name, array in arrays.items()})


def before_sampling() -> None:
    fit(ROWS["joint RE icar II"].model(), seed=1, progress=False)
    counts = panel("joint")
    other = replace(
        counts, cases=np.random.default_rng(1).binomial(counts.cases.astype(int), 0.8).astype(float)
    )
    for name, make in (
        ("A further model, with its PyMC graph", lambda: m_model(counts, spatial="leroux", interaction="IV")),
        ("The same on new data", lambda: m_model(other, spatial="leroux", interaction="IV")),
    ):
        start = time.perf_counter()
        model = make()
        built = time.perf_counter() - start
        prepared = fit(model, seed=1, progress=False).summary()["seconds"]["compile"]
        print(f"{name}: {built + prepared:.2f} s before sampling")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        cold = ours(out / "fit", 1, NUMBA_CACHE_DIR=str(out / "cache"))[0]
        rows = {"arealis": np.median([ours(out / "fit", seed) for seed in range(1, 6)], axis=0)}
        script = sys.executable, HERE / "peer_pymc.py", STATE
        # The first run fills PyTensor's cache.
        rows["idiomatic PyMC"] = np.array([peer(out, *script) for _ in range(2)][-1])
        stan = os.environ.get("STAN_PYTHON", sys.executable)
        if subprocess.run([stan, "-c", "import stan"], capture_output=True).returncode:
            print("Stan cannot run here: PyStan is not installed.")
        else:
            (out / "data.json").write_text(stan_data())
            rows["Stan"] = np.array(peer(out, stan, HERE / "peer_stan.py"))
    print(
        "| | process (s) | sampling (s) | worst ESS | ESS per second "
        "| arealis's ESS per second | process against arealis |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|")
    base = rows["arealis"]
    for name, (whole, sampling, ess) in rows.items():
        ratios = f"{base[2] / base[1] / (ess / sampling):.0f}x | {whole / base[0]:.1f}x"
        print(f"| {name} | {whole:.1f} | {sampling:.1f} | {ess:.0f} | {ess / sampling:.1f} | {ratios} |")
    print(f"The first fit, with an empty cache: {cold:.0f} s")
    before_sampling()


if __name__ == "__main__":
    main()

"""What a user's PyMC code costs: `python benchmarks/own_code.py`. Run it on an idle machine.

Each model is fitted four times in a process of its own, which starts with an empty PyTensor cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
from reference import panel

from arealis.fits import fit
from arealis.models import knorr_held, m_model

MODELS = {"dowry": (knorr_held, {"interaction": "II"}), "joint": (m_model, {})}
KINDS = "plain", "own Poisson", "step in time"


def build(data: str, kind: str) -> Any:
    (factory, options), counts = MODELS[data], panel(data)
    options = options | {"priors": "published"}
    if kind == "plain":
        return factory(counts, **options)
    if kind == "step in time":
        after = np.array([int(year) >= 2008 for year in counts.periods])
        return factory(counts, extra=lambda _: pm.Normal("step", 0, 0.5) * after[:, None], **options)
    with pm.Model() as model:
        eta = factory.predictor(counts, **options)
        pm.Poisson("cases", counts.expected * pm.math.exp(eta), observed=counts.cases)
    return model


def seconds_of_fits(data: str, kind: str) -> list[float]:
    """Of `fit` as a whole: the first in this process, and then three more."""
    found = []
    for seed in range(4):
        model, started = build(data, kind), time.perf_counter()
        assert fit(model, seed=seed, progress=False).converged
        found.append(time.perf_counter() - started)
    return found


def main() -> None:
    print(
        "| model | | first fit (s) | later (s) | against plain | compiling (s) |\n|---|---|--:|--:|--:|--:|"
    )
    for data in MODELS:
        plain = np.nan
        for kind in KINDS:
            with tempfile.TemporaryDirectory() as cache:
                environment = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
                printed = subprocess.check_output([sys.executable, __file__, data, kind], env=environment)
            first, *later = json.loads(printed)
            later = float(np.median(later))
            extra = first - later
            plain = later if kind == "plain" else plain
            print(f"| {data} | {kind} | {first:.1f} | {later:.1f} | {later / plain:.1f}x | {extra:.1f} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        warnings.simplefilter("ignore")
        print(json.dumps(seconds_of_fits(*sys.argv[1:])))
    else:
        main()

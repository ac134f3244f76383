"""Power-scaling against real refits: `python benchmarks/sensitivity.py [nuts|laplace ...]`.

The power alpha of a normal or half-normal prior with sd s is the same kind with sd ``s / sqrt(alpha)``.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import Any

from arealis.data import load_example
from arealis.fits import compare_estimates, fit
from arealis.models import knorr_held

CASES = [
    ("sigma_time", 1.0),
    ("sigma_space", 0.1),
    ("sigma_interaction", 0.02),
    ("beta", 0.04),
    ("sigma_space", 0.02),
]
"""Priors and their sds: a default, three that are tighter than the counts would have, and one far tighter."""


def against_refits(name: str, sd: float, engine: str, draws: int) -> Iterator[dict[str, Any]]:
    """The shift of the prior's parameter in sds, and the labels that change, by weights and by refits."""
    prior, parameter = ("normal(0, {})", "beta[deprivation]") if name == "beta" else ("half-normal({})", name)
    panel = load_example("simulated").select("burglary")

    def fitted(alpha: float) -> Any:
        model = knorr_held.describe(panel, prior={name: prior.format(sd / alpha**0.5)})
        return fit(model, engine=engine, draws=draws, seed=1, progress=False)

    found, before = (result := fitted(1)).sensitivity(), result.parameters().loc[parameter]
    row = found.parameters.set_index(["prior", "parameter"]).loc[name, parameter]
    for way, alpha in ("weaker", 0.5), ("stronger", 2):
        refit, labels = fitted(alpha), found.labels.set_index(["prior", "change"]).loc[name, way]
        table = compare_estimates({"fit": result, "refit": refit}).labels.to_numpy()
        yield {
            "prior": f"{name} ~ {prior.format(sd)}",
            "change": way,
            "shift": row[f"shift_{way}"],
            "refit's": (refit.parameters().at[parameter, "mean"] - before["mean"]) / before["sd"],
            "labels": labels["gained"] + labels["lost"],
            "refit's labels": table[0, 1] + table[1, 0],
            "reliable": labels["reliable"],
        }


if __name__ == "__main__":
    import pandas as pd

    warnings.simplefilter("ignore")
    for engine in sys.argv[1:] or ["nuts", "laplace"]:
        rows = [row for case in CASES for row in against_refits(*case, engine, 2500)]
        print(engine, pd.DataFrame(rows).round(2).to_string(index=False), sep="\n", flush=True)

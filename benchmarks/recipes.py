"""The recipes against their references, and beside `pm.sample`: `python benchmarks/recipes.py [WORD]`.

Run it on an idle machine. With `--no-peer` it only checks the answers.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np
import pymc as pm
from recipe_models import RECIPES

from arealis.fits import fit
from arealis.fits.results.summaries.convergence import diagnose


def worst_ess(posterior: Any, names: list[str]) -> float:
    """The least bulk or tail ESS of any element of these variables."""
    each = [posterior[name].to_numpy() for name in names]
    draws = np.concatenate([x.reshape(*x.shape[:2], -1) for x in each], axis=2)
    return float(np.nanmin(diagnose(np.moveaxis(draws, 2, 0).copy())[:, :2]))


def compare(name: str, with_peer: bool) -> tuple[str, str]:
    """A row of speeds, and the check in words. Both samplers' times include warm-up and not compiling."""
    recipe = RECIPES[name]()
    result = fit(recipe.model, seed=1, progress=False)
    summary = result.summary()
    check = (
        f"{name} ({summary.get('sampler', 'arealis')}, converged: {result.converged}): {recipe.check(result)}"
    )
    if not (with_peer and recipe.has_field):
        return "", check
    started = time.perf_counter()
    peer = pm.sample(model=recipe.model, chains=4, cores=2, random_seed=1, progressbar=False)
    seconds = peer["posterior"].attrs.get("sampling_time", time.perf_counter() - started)
    ours = result.trace["posterior"]
    # The coordinates of a field are not the same in the two, and its values are compared instead.
    inner = "_modes", "_areas", "_coefficients"
    names = [str(x) for x in peer["posterior"].data_vars if x in ours and not str(x).endswith(inner)]
    rates = (
        worst_ess(ours, names) / summary["seconds"]["sample"],
        worst_ess(peer["posterior"], names) / seconds,
    )
    divergences = int(peer["sample_stats"]["diverging"].sum())
    return f"| {name} | {rates[0]:.0f} | {rates[1]:.0f} | {rates[0] / rates[1]:.1f}x | {divergences} |", check


def main() -> None:
    words = [word for word in sys.argv[1:] if word != "--no-peer"]
    names = [name for name in RECIPES if not words or any(word in name for word in words)]
    with warnings.catch_warnings(action="ignore"):
        rows, checks = zip(*(compare(name, "--no-peer" not in sys.argv) for name in names), strict=True)
    if any(rows):
        print("| recipe | worst ESS per second, `fit` | `pm.sample` | ratio | its divergences |")
        print("|---|--:|--:|--:|--:|", *filter(None, rows), "", sep="\n")
    print(*checks, sep="\n")


if __name__ == "__main__":
    main()

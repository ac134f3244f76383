"""A factory's option beside the same model in ``terms=``: `python benchmarks/spellings.py [spain [AREAS]]`.

Without arguments it times both spellings of interactions II and IV, by both engines. With ``spain`` it times
type IV for lung cancer, alone and beside one small term, in all the municipalities or in that many of them.
Run it on an idle machine.
"""

import resource
import sys
import time
from dataclasses import replace

import numpy as np
from reference import panel
from scale import nearest

from arealis.data import Panel
from arealis.data.columns import Column
from arealis.fits import Result, fit
from arealis.models import knorr_held
from arealis.models.spec import Spec

NO_OPTIONS = dict.fromkeys(["spatial", "temporal", "interaction"], "none")
INTERACTIONS = {"II": "rw1(time, by=area)", "IV": "icar(area) * rw1(time)"}
SEEDS = 1, 2, 3


def timed(model: Spec, engine: str, seed: int) -> tuple[float, Result]:
    """The seconds that a fit takes, summaries included, and the fit."""
    start = time.perf_counter()
    result = fit(model, engine=engine, seed=seed, progress=False)
    return time.perf_counter() - start, result


def spellings(counts: Panel) -> None:
    print("| interaction | engine | option (s) | `terms=` (s) | ratio | log scores | all converged |")
    print("|---|---|--:|--:|--:|--:|---|")
    for name, term in INTERACTIONS.items():
        as_option = knorr_held.describe(counts, interaction=name)
        as_terms = knorr_held.describe(counts, **NO_OPTIONS, terms=["icar(area)", "rw1(time)", term])
        for engine in "nuts", "laplace":
            timed(as_option, engine, 0)  # loads the kernels
            # They take turns, so that a change in the machine's speed reaches both.
            pairs = [(timed(as_option, engine, seed), timed(as_terms, engine, seed)) for seed in SEEDS]
            runs = list(zip(*pairs, strict=True))
            option, terms = (np.median([seconds for seconds, _ in run]) for run in runs)
            scores = [np.mean([result.criteria()["log_score"] for _, result in run]) for run in runs]
            converged = all(result.converged for run in runs for _, result in run)
            print(
                f"| {name} | {engine} | {option:.2f} | {terms:.2f} | {terms / option:.2f} "
                f"| {scores[0]:.3f} and {scores[1]:.3f} | {converged} |",
                flush=True,
            )


def small_term(counts: Panel) -> None:
    """The term is a smooth of a made-up column that varies from cell to cell, so it is off the grid."""
    made_up = np.random.default_rng(1).standard_normal(counts.shape)
    counts = replace(counts, columns={"x": Column(made_up)})
    print("| model | minutes | peak GB so far | worst ESS | converged |")
    print("|---|--:|--:|--:|---|")
    for name, model in {
        "type IV": knorr_held.describe(counts, interaction="IV"),
        "with `smooth(x)`": knorr_held.describe(counts, interaction="IV", terms="smooth(x)"),
    }.items():
        seconds, result = timed(model, "nuts", 1)
        summary, peak = result.summary(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        ess = min(summary["min_ess_bulk"], summary["min_ess_tail"])
        print(f"| {name} | {seconds / 60:.1f} | {peak:.1f} | {ess:.0f} | {result.converged} |", flush=True)
        del result  # Its draws fill temporary files.


if __name__ == "__main__":
    match sys.argv[1:]:
        case []:
            spellings(panel("dowry"))
        case ["spain"]:
            small_term(panel("lung"))
        case ["spain", n_areas]:
            small_term(nearest(panel("lung"), int(n_areas)))
        case _:
            sys.exit(__doc__)

"""Puts a run's summaries, its verdict and the words about its model together as a result."""

import sys
from collections.abc import Callable
from functools import cache
from importlib.metadata import version

import xarray as xr

from ...models.spec import Spec
from ..engine.draws import Draws
from ..engine.interface import Run
from ..engine.psis import PARETO_LIMIT
from .record import Model, Record
from .result import Result
from .verdict import Verdict


def assemble(
    spec: Spec,
    engine: str,
    run: Run,
    draws: Draws,
    groups: dict[str, xr.Dataset],
    verdict: Verdict,
    seconds: Callable[[], dict[str, float]],
) -> Result:
    words = spec.term.words + ["The PyMC model has the user's own additions."] * (draws.user is not None)
    record = Record(
        verdict,
        draws.details,
        Model(spec.family, spec.options, spec.observations.reporting_level, tuple(words)),
        notes=tuple(_notes(spec, groups["summaries/pointwise"])),
        engine=engine,
        seconds=seconds(),
        priors=spec.priors,
        seed=run.seed,
        versions=_versions(),
    )
    return Result(spec.panel, groups, record)


@cache
def _versions() -> dict[str, str]:
    names = "arealis", "pymc", "nutpie", "arviz", "numba", "numpy", "scipy"
    return {"python": sys.version.split()[0]} | {name: version(name) for name in names}


def _notes(spec: Spec, pointwise: xr.Dataset) -> list[str]:
    notes = []
    if high := int((pointwise["pareto_k"] > PARETO_LIMIT).sum()):
        cells = f"Pareto k is above {PARETO_LIMIT} for {high} of {spec.panel.observed.sum()} cells"
        integrated = pointwise.attrs["integrated"]
        advice = "is optimistic; prefer the log score" if integrated else "and the log score are optimistic"
        notes.append(f"{cells}, so elpd_loo {advice}.")
    if (level := spec.observations.reporting_level) is not None:
        notes.append(
            f"Risks are of all events, reported or not. Their overall level comes from the prior on the "
            f"reporting rate (mean {level:.2f}), not from the counts."
        )
    if any(hyper.exchangeable and hyper.size > 1 for hyper in spec.term.hypers):
        notes.append(
            "Mixing parameters belong to latent fields, not to outcomes, and are listed in increasing order."
        )
    return notes

"""Puts a run's summaries, its verdict and the words about its model together as a result."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib.metadata import version

import numpy as np
import xarray as xr

from ...data.privacy.hiding import hidden_below
from ...models.spec import Spec
from ..engine.draws import Draws
from ..engine.interface import Run
from .checks.advice import sentences
from .checks.misfit import as_frame, check_fit
from .checks.roughness import surface_size
from .checks.verdict import Verdict
from .composed.stored import SCORES
from .posterior.latent import GROUP, keep
from .posterior.predictor import Predictor
from .record import Model, Record
from .result import Result
from .summaries.covariates import covariates
from .summaries.criteria import optimism
from .summaries.estimates import Summaries


def assemble(
    engine: str,
    run: Run,
    draws: Draws,
    summaries: Summaries,
    verdict: Verdict,
    seconds: Callable[[], dict[str, float]],
) -> Result:
    """The result of a run, with its predictive checks made and their findings added to the `verdict`.

    `seconds` is called after the checks, so that the total time includes them.
    """
    spec, panel, groups = summaries.spec, summaries.observations.panel, dict(summaries.groups)
    latent = keep(spec, draws)
    if latent:
        groups[GROUP] = latent
    if summaries.observations.has_likelihood:
        predictor = Predictor(groups, summaries.observations)
        groups["summaries/checks"] = checks = check_fit(
            predictor, run.seed, surface_size(spec, draws, predictor)
        )
        verdict = replace(verdict, misfit=tuple(sentences(as_frame(checks), spec.options, panel.shape)))
    found = tuple(covariates(panel, groups["summaries/parameters"]))
    record = Record(
        verdict,
        draws.details,
        Model(spec.family, spec.options, spec.observations.reporting_level, tuple(spec.term.words)),
        notes=(*spec.term.notes, *draws.notes, *_notes(spec, groups)),
        data_notes=panel.notes,
        account=None if panel.account is None else panel.account.to_dict(),
        choices=(*spec.term.choices, *summaries.choices, *(str(x) for x in found if x.sd)),
        covariates=found,
        source=spec.source,
        engine=engine,
        seconds=seconds(),
        priors=spec.priors,
        seed=run.seed,
        versions=_versions(),
        hide_below=hidden_below(panel),
        hide_in_tables=hidden_below(panel) is not None,
        settings={
            "chains": run.chains,
            "draws": run.draws if run.most_thin == 1 else None,
            "tune": run.tune,
            "target_accept": run.target_accept,
        },
        options_as_given={"scale": spec.scale_option},
        left_out=summaries.left_out,
    )
    return Result(panel, groups, record)


@cache
def _versions() -> dict[str, str]:
    names = "arealis", "pymc", "nutpie", "arviz", "numba", "numpy", "scipy"
    return {"python": sys.version.split()[0]} | {name: version(name) for name in names}


def _notes(spec: Spec, groups: dict[str, xr.Dataset]) -> list[str]:
    pointwise = groups.get(SCORES, groups["summaries/pointwise"])
    caveat = optimism({str(name): column.to_numpy() for name, column in pointwise.items()})
    notes = [caveat] if caveat else []
    level = spec.observations.reporting_level
    if level is not None:
        means = ", ".join(f"{mean:.2f}" for mean in np.atleast_1d(level))
        notes.append(
            f"Risks are of all events, reported or not. Their overall level comes from the prior on the "
            f"reporting rate (mean {means}), not from the counts."
        )
    if any(hyper.exchangeable and hyper.size > 1 for hyper in spec.term.hypers):
        notes.append(
            "Mixing parameters belong to latent fields, not to outcomes, and are listed in increasing order."
        )
    return notes

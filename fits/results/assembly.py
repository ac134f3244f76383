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
from .posterior.latent import GROUP
from .posterior.predictor import Predictor
from .record import ADDITIONS, Model, Record
from .result import Result
from .summaries.covariates import covariates
from .summaries.criteria import optimism
from .summaries.estimates import Summaries


def assemble(
    spec: Spec,
    engine: str,
    run: Run,
    draws: Draws,
    summaries: Summaries,
    latent: xr.Dataset,
    verdict: Verdict,
    seconds: Callable[[], dict[str, float]],
) -> Result:
    """The result of a run, with its predictive checks made and their findings added to the `verdict`.

    `latent` is from `latent.keep`. `seconds` is called after the checks, so that the total time includes
    them.
    """
    panel, groups = summaries.observations.panel, summaries.groups
    predictor = Predictor(groups, summaries.observations)
    checks = check_fit(predictor, run.seed, surface_size(spec, draws, predictor))
    words = spec.term.words if draws.user is None else [*spec.term.words, ADDITIONS]
    found = tuple(covariates(panel, groups["summaries/parameters"]))
    priors, notes = _priors(spec, draws)
    if notes:  # Draws from the factory's priors would pass for the model's.
        groups = groups | {"summaries/prior": groups["summaries/prior"] * np.nan}
    record = Record(
        replace(verdict, misfit=tuple(sentences(as_frame(checks), spec.options, panel.shape))),
        draws.details,
        Model(spec.family, spec.options, spec.observations.reporting_level, tuple(words)),
        notes=(*spec.term.notes, *draws.notes, *notes, *_notes(spec, groups["summaries/pointwise"])),
        data_notes=panel.notes,
        account=None if panel.account is None else panel.account.to_dict(),
        choices=(*spec.term.choices, *summaries.choices, *(str(x) for x in found if x.sd)),
        covariates=found,
        source=spec.source,
        engine=engine,
        seconds=seconds(),
        priors=priors,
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
    )
    groups = groups | {"summaries/checks": checks}
    if latent:
        groups[GROUP] = latent
    return Result(panel, groups, record)


def _priors(spec: Spec, draws: Draws) -> tuple[dict[str, str], list[str]]:
    """The priors of the model as fitted, and a note if a user's addition has altered the factory's."""
    added = {} if draws.user is None else draws.user.attrs
    names = ", ".join(added.get("altering", ()))
    if not names:
        return spec.priors | added.get("priors", {}), []
    note = (
        f"The priors listed are the factory's, before the user's {names}. The model's own differ from them."
    )
    return {name: f"{prior}, before {names}" for name, prior in spec.priors.items()} | added["priors"], [note]


@cache
def _versions() -> dict[str, str]:
    names = "arealis", "pymc", "nutpie", "arviz", "numba", "numpy", "scipy"
    return {"python": sys.version.split()[0]} | {name: version(name) for name in names}


def _notes(spec: Spec, pointwise: xr.Dataset) -> list[str]:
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

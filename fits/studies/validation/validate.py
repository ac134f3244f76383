"""`validate`: an out-of-sample test of models that were built in Python."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from ....data import InputError, hide_counts
from ....models.replay import job_options
from ....models.spec import spec_of
from ..batch import Batch, PageWriter
from ..jobs.folder import StudyFolder
from ..jobs.job import Job
from ..planning.study_file import sampler_of
from . import baseline
from .outcome import Validation
from .refits import Trial, plan
from .splits import Design


def validate(
    models: Mapping[str, Any],
    *,
    horizon: int | None = None,
    origins: int | None = None,
    area_folds: int | None = None,
    blocks: bool = False,
    out: str | os.PathLike[str] | None = None,
    engine: str = "nuts",
    chains: int = 4,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    seed: int = 1,
    cores: int | None = None,
    scheduler: str | None = None,
    shard: tuple[int, int] | None = None,
    hubverse: bool = False,
    page: PageWriter | None = None,
    progress: bool = True,
    hide_below: int | None = None,
    hide_in_tables: bool = False,
) -> Validation:
    """Refit models without some counts, and score their forecasts of those against a baseline.

    Parameters
    ----------
    models : mapping
        Factories' models or descriptions of the same counts, by name.
    horizon, origins : int, optional
        Forecast 1 to `horizon` periods ahead, from each of the last `origins` periods that leave that many
        after them.
    area_folds : int, optional
        Instead, hide all counts of each of this many folds of areas.
    blocks : bool
        Make each fold a block of neighbours, and not a random choice.
    out : path, optional
        The folder for the refits and the tables. A second call resumes. Without it nothing is kept.
    engine, chains, draws, tune, target_accept
        As in `fit`.
    seed : int
        Of the refits, the folds and the forecasts.
    cores, scheduler, shard, progress
        As in `run_study`.
    hubverse : bool
        Also write hubverse.csv.
    page : callable, optional
        Called as ``page(validation, path)`` to write validation.html, as `write_validation` does.
    hide_below, hide_in_tables
        As in `run_study`. With `hide_below` alone and a folder, what is returned is of the exact counts and
        validation.html is not. Without a folder, what is returned is of the hidden table.

    Returns
    -------
    Validation
        The forecasts and their scores.
    """
    if not isinstance(models, Mapping) or not models or not all(isinstance(x, str) and x for x in models):
        raise InputError("validate takes a dict of named models, such as {'icar': first, 'leroux': second}.")
    if baseline.NAME in models:
        raise InputError(f"Every test has its own model called {baseline.NAME!r}. Give yours another name.")
    if out is None and (shard or hubverse or page):
        raise InputError("shard, hubverse and page need a folder: give out.")
    design = Design(horizon, origins, area_folds, blocks, seed)
    given = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept, "seed": seed}
    sampler = sampler_of({"engine": engine} | {key: x for key, x in given.items() if x is not None})
    jobs = {name: _job(name, model, sampler) for name, model in models.items()}
    hidden = cache(hide_counts)  # Models of one panel go on sharing it.

    def work(folder: StudyFolder, below: int | None) -> tuple[list[Job], Trial]:
        if below is None:
            return [], plan(jobs, design)
        return [], plan({name: replace(x, panel=hidden(x.panel, below)) for name, x in jobs.items()}, design)

    in_tables = hide_in_tables or (out is None and hide_below is not None)
    with tempfile.TemporaryDirectory(prefix="arealis-") as scratch:
        batch = Batch.open(scratch if out is None else out, cores, scheduler, shard, hide_below, in_tables)
        found = batch.run(work, hubverse=hubverse, page=page, progress=progress).validation
    assert found is not None
    found.warn(stacklevel=2)
    return found


def _job(name: str, model: Any, sampler: dict[str, Any]) -> Job:
    spec = spec_of(model)
    if getattr(model, "is_changed", False):
        raise InputError(
            f"{name!r} was changed after its factory made it, and a refit cannot repeat the change on "
            "other counts. Say it with the factory's options or terms."
        )
    return Job(spec.given or spec.panel, "", {}, spec.family, job_options(spec), sampler)

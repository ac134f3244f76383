"""Batches of fits that resume, on this machine or on a Dask cluster."""

import os
import time
from collections import deque
from collections.abc import Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...data import InputError
from .averages import parameter_scores, risk_scores
from .comparison import comparison_table, write_comparison
from .file import read_study
from .folder import StudyFolder
from .job import Job, ReportWriter
from .progress import Progress
from .runners import Runner, start_runner

_POLL_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class StudyResult:
    """Where a study stands after a run.

    Attributes:
        comparison: a row for every job of the study, as in comparison.csv, indexed by folder name.
        risk_scores: for a simulation, how well each model recovered the true risks.
        parameter_scores: the same for the parameters.
        assigned: the jobs this run answered for: all of them, or its shard.
        fitted: those that this run fitted.
        failed: those that failed in this run, each with its reason.
    """

    comparison: pd.DataFrame
    risk_scores: pd.DataFrame | None
    parameter_scores: pd.DataFrame | None
    assigned: tuple[str, ...]
    fitted: tuple[str, ...] = ()
    failed: dict[str, str] = field(default_factory=dict)

    @property
    def unconverged(self) -> tuple[str, ...]:
        """The assigned jobs that finished but should not be trusted."""
        rows = self.comparison.loc[list(self.assigned)]
        return tuple(rows.index[rows["converged"].eq(False)])


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    engine: str | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    shard: tuple[int, int] | None = None,
    report: ReportWriter | None = None,
    progress: bool = True,
    dry_run: bool = False,
) -> StudyResult:
    """Fit every job of a study that `out` does not hold yet, and compare them all.

    Args:
        study: a TOML file, or the same content as a dict.
        out: the folder that gets a subfolder for each job, and the comparison.
        engine: replaces the engine of every job.
        cores: how many local cores to use; all by default. With 1, the fits run in this process.
        scheduler: the address of a Dask scheduler to run the jobs on instead.
        shard: `(k, n)` runs only the k-th of n parts, counting from 1.
        report: called as `report(result, path)` to write each job's report.html,
            such as `arealis.report.write_report`.
        progress: show each job as it ends, on standard error.
        dry_run: check the study and say what is finished, but fit and write nothing.
    """
    part, parts = shard or (1, 1)
    if not 1 <= part <= parts:
        raise InputError(f"The shard K/N needs 1 <= K <= N; got {part}/{parts}.")
    if cores is not None and cores < 1:
        raise InputError(f"cores must be at least 1; got {cores}.")
    if cores is not None and scheduler is not None:
        raise InputError("Give cores or a scheduler, not both: a cluster's workers set their own cores.")
    folder = StudyFolder(Path(out))
    jobs = folder.adopt(read_study(study, engine))
    assigned = jobs[part - 1 :: parts]
    names = tuple(job.name for job in assigned)
    if dry_run:
        return StudyResult(*_tables(folder, jobs, {}), names)

    folder.create()
    todo = [job for job in assigned if folder.record(job) is None]
    with closing(Progress(len(assigned), len(todo), shown=progress)) as tally, closing(folder):
        try:
            if todo:
                with closing(start_runner(len(todo), cores, scheduler, report, tally.say)) as runner:
                    _work_through(todo, folder, runner, tally)
        finally:
            with folder.comparison_lock():
                tables = _tables(folder, jobs, tally.failed)
                write_comparison(folder.path, *tables)
        if others := folder.others(jobs):
            tally.say(f"{len(others)} job folder(s) from other studies were left alone and not compared.")
    return StudyResult(*tables, names, tuple(tally.fitted), tally.failed)


def _tables(
    folder: StudyFolder, jobs: list[Job], failed: dict[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]:
    records = {job.name: record for job in jobs if (record := folder.record(job))}
    reasons = {job.name: failed.get(job.name) or folder.failure(job) for job in jobs}
    comparison = comparison_table(jobs, records, reasons, folder.path)
    return comparison, risk_scores(jobs, records), parameter_scores(jobs, records)


def _work_through(todo: list[Job], folder: StudyFolder, runner: Runner, tally: Progress) -> None:
    """Keep the runner full. A job that another run holds is tried again until one of the two has done it."""
    queue = deque(todo)
    running: dict[Future[None], Job] = {}
    while queue or running:
        held: list[Job] = []
        while queue and runner.has_room(running):
            job = queue.popleft()
            try:
                staging = folder.claim(job)
            except (OSError, InputError) as error:
                tally.fail(job.name, str(error))
                continue
            if staging is None:
                held.append(job)
            elif folder.record(job):
                folder.release(job)
                tally.skip(job.name)
            else:
                running[runner.submit(job, staging)] = job
        queue.extend(held)
        if held and not running:
            tally.wait_for(len(held))
            time.sleep(_POLL_SECONDS)
        for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
            _settle(running.pop(future), future, folder, tally)


def _settle(job: Job, future: Future[None], folder: StudyFolder, tally: Progress) -> None:
    try:
        future.result()
        tally.finish(job.name, folder.publish(job))
    except Exception as error:  # Whatever stopped this job must not stop the others.
        tally.fail(job.name, folder.note_failure(job, error))
    finally:
        folder.release(job)

"""Batches of fits that resume, on this machine or on a Dask cluster."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from ...data import InputError, PrivacyWarning
from ..results.store.staging import add_extra
from .comparing.averages import parameter_scores, risk_scores
from .comparing.comparison import comparison_table, write_comparison
from .jobs.folder import StudyFolder
from .jobs.hiding import PUBLISHED, Hiding, copy_page, refuse_exact_pages
from .jobs.job import Job, ReportWriter
from .planning.study_file import read_study, read_validation
from .running.dispatch import work_through
from .running.progress import Progress
from .running.runners import start_runner
from .validation.outcome import FILES, HUB, PAGE, Validation, check_hub
from .validation.refits import Trial, plan

type PageWriter = Callable[[Validation, Path], object]
type Work = Callable[[StudyFolder, int | None], tuple[list[Job], Trial | None]]
"""The jobs and the out-of-sample test for a folder, with the counts under a threshold hidden."""


@dataclass(frozen=True, eq=False)
class StudyResult:
    """Where a study stands after a run.

    Attributes
    ----------
    comparison : pandas.DataFrame
        A row for every job of the study, as in comparison.csv, indexed by folder name.
    risk_scores, parameter_scores : pandas.DataFrame or None
        For a simulation, how well each model recovered the true risks and parameters.
    assigned : tuple of str
        The jobs that this run answered for: all of them, or its shard.
    fitted : tuple of str
        Those that this run fitted.
    failed : dict
        Those that failed in this run, each with its reason.
    validation : Validation or None
        The out-of-sample test, if the study has one. Its refits are jobs too.
    published : StudyResult or None
        With `hide_below` alone, the same study of the hidden table, which the pages are of.
    """

    comparison: pd.DataFrame
    risk_scores: pd.DataFrame | None
    parameter_scores: pd.DataFrame | None
    assigned: tuple[str, ...]
    fitted: tuple[str, ...] = ()
    failed: dict[str, str] = field(default_factory=dict)
    validation: Validation | None = None
    published: "StudyResult | None" = None

    @property
    def own(self) -> pd.DataFrame:
        """The rows of the assigned jobs, from the comparison or the table of refits."""
        tables = [self.comparison]
        if self.validation is not None:
            tables.append(self.validation.refits)
        return pd.concat([table for table in tables if len(table)]).loc[list(self.assigned)]

    @property
    def unconverged(self) -> tuple[str, ...]:
        """The assigned jobs that finished but should not be trusted."""
        rows = self.own
        return tuple(rows.loc[rows["converged"].isin([False])].index)


def run_study(
    study: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    engine: str | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    shard: tuple[int, int] | None = None,
    report: ReportWriter | None = None,
    page: PageWriter | None = None,
    progress: bool = True,
    dry_run: bool = False,
    hide_below: int | None = None,
    hide_in_tables: bool = False,
) -> StudyResult:
    """Fit every job of a study that `out` does not hold yet, and compare them all.

    Parameters
    ----------
    study : path or mapping
        A TOML file, or the same content as a dict.
    out : path
        The folder that gets a subfolder for each job, and the comparison.
    engine : {"nuts", "laplace", "nutpie"}, optional
        Replaces the engine of every job.
    cores : int, optional
        How many local cores to use; all by default. With 1, the fits run in this process.
    scheduler : str, optional
        The address of a Dask scheduler to run the jobs on instead.
    shard : (int, int), optional
        ``(k, n)`` runs only the k-th of n parts, counting from 1.
    report : callable, optional
        Called as ``report(result, path)`` to write each job's report.html, as `write_report` does.
    page : callable, optional
        Likewise for the validation.html of a ``[validation]`` table, as `write_validation` does.
    progress : bool
        Show each job as it ends, on standard error.
    dry_run : bool
        Check the study and say what is finished, but fit and write nothing.
    hide_below : int, optional
        The pages are of a second run, in the subfolder ``published``, with the counts under this as ranges.
        A folder remembers its threshold.
    hide_in_tables : bool
        Make only that run, in `out` itself, which can then be handed over whole.

    Returns
    -------
    StudyResult
        The comparison, a simulation's scores, and the jobs that failed or did not converge.
    """
    batch = Batch.open(out, cores, scheduler, shard, hide_below, hide_in_tables)
    design, hubverse = read_validation(study)

    def work(folder: StudyFolder, below: int | None) -> tuple[list[Job], Trial | None]:
        jobs = folder.adopt(read_study(study, engine, below))
        if design is None:
            return jobs, None
        return jobs, plan({job.name: job for job in jobs}, design)

    return batch.run(work, hubverse=hubverse, report=report, page=page, progress=progress, dry_run=dry_run)


@dataclass(frozen=True, eq=False)
class Batch:
    """Where jobs run and are written, and which part of them is this run's."""

    folder: StudyFolder
    cores: int | None
    scheduler: str | None
    share: slice
    hiding: Hiding

    @classmethod
    def open(
        cls,
        out: str | os.PathLike[str],
        cores: int | None,
        scheduler: str | None,
        shard: tuple[int, int] | None,
        hide_below: int | None = None,
        hide_in_tables: bool = False,
    ) -> Self:
        """Check the arguments that `run_study` and `validate` share. Nothing is written yet."""
        part, parts = shard or (1, 1)
        if not 1 <= part <= parts:
            raise InputError(f"The shard K/N needs 1 <= K <= N; got {part}/{parts}.")
        if cores is not None and cores < 1:
            raise InputError(f"cores must be at least 1; got {cores}.")
        if cores is not None and scheduler is not None:
            raise InputError("Give cores or a scheduler, not both: a cluster's workers set their own cores.")
        hiding = Hiding.of(Path(out), hide_below, hide_in_tables)
        return cls(StudyFolder(Path(out)), cores, scheduler, slice(part - 1, None, parts), hiding)

    def run(self, work: Work, **options: Any) -> StudyResult:
        """Run the jobs that `work` gives, on the tables that the threshold calls for. See `_run`."""
        if not self.hiding.has_published_copy:
            return self._run(*work(self.folder, self.hiding.below), **options)
        path = self.folder.path
        hiding = Hiding.of(path / PUBLISHED, self.hiding.below, in_tables=True)
        published = replace(self, folder=StudyFolder(path / PUBLISHED), hiding=hiding)
        jobs, trial = work(self.folder, None)
        hidden_jobs, hidden_trial = work(published.folder, self.hiding.below)
        if options.get("dry_run"):
            hidden = published._run(hidden_jobs, hidden_trial, **options)
            return replace(self._run(jobs, trial, **options), published=hidden)

        pages = {}  # Each page of the exact folder, and the page of the hidden one that takes its place.
        if jobs:
            pages["comparison.html"] = "comparison.html"
        if trial is not None:
            pages[PAGE] = PAGE
        for job, hidden_job in zip(jobs, hidden_jobs, strict=True):
            pages[f"{job.name}/report.html"] = f"{hidden_job.name}/report.html"
        if trial is not None:
            self._check_trial(trial, options.get("hubverse", False))
        refuse_exact_pages(path, pages, ["comparison.html", PAGE])
        without_pages: dict[str, Any] = options | {"report": None, "page": None}
        self.folder.create()
        try:
            exact = self._run(jobs, trial, **without_pages)
            hidden = published._run(hidden_jobs, hidden_trial, **options)
        finally:
            with self.folder.comparison_lock():
                for target, source in pages.items():
                    copy_page(published.folder.path / source, path / target)
        warnings.warn(
            f"Counts below {self.hiding.below} can be read or worked back from the tables and fits in "
            f"{path}. Only this run's pages, and the subfolder {PUBLISHED}, are for publication.",
            PrivacyWarning,
            stacklevel=3,
        )
        return replace(exact, published=hidden)

    def _run(
        self,
        jobs: list[Job],
        trial: Trial | None,
        *,
        hubverse: bool = False,
        report: ReportWriter | None = None,
        page: PageWriter | None = None,
        progress: bool = True,
        dry_run: bool = False,
    ) -> StudyResult:
        """Fit what is unfinished of `jobs` and the trial's refits, and write the tables of both."""
        folder = self.folder
        every = jobs
        if trial is not None:
            self._check_trial(trial, hubverse)
            every = jobs + folder.adopt([*jobs, *trial.refits])[len(jobs) :]
            trial = replace(trial, refits=every[len(jobs) :])
        assigned = every[self.share]
        names = tuple(job.name for job in assigned)
        if dry_run:
            validation = None if trial is None else trial.gather(folder, {})
            return StudyResult(*_tables(folder, jobs, {}), names, validation=validation)

        folder.create()
        self.hiding.remember(folder.path)
        todo = [job for job in assigned if folder.record(job) is None]
        validation = None
        with closing(Progress(len(assigned), len(todo), shown=progress)) as tally, closing(folder):
            try:
                if todo:
                    runner = start_runner(len(todo), self.cores, self.scheduler, report, tally.say)
                    with closing(runner):
                        work_through(todo, folder, runner, tally)
            finally:
                with folder.comparison_lock():
                    tables = _tables(folder, jobs, tally.failed)
                    if trial is not None:
                        validation = trial.gather(folder, tally.failed)
                        validation.write(folder.path, hubverse=hubverse)
                        reason = add_extra(folder.path / PAGE, partial(page, validation)) if page else None
                        if reason:
                            warnings.warn(reason, stacklevel=3)
                    if jobs:
                        write_comparison(
                            folder.path, *tables, validated=trial is not None, hiding=self.hiding
                        )
            others = folder.others(every)
            if others:
                tally.say(f"{len(others)} job folder(s) from other studies were left alone and not compared.")
        return StudyResult(*tables, names, tuple(tally.fitted), tally.failed, validation)

    def _check_trial(self, trial: Trial, hubverse: bool) -> None:
        if hubverse:
            check_hub(trial.design)
        path = self.folder.path
        if (path / ".study").is_dir() and (path / FILES[0]).exists():
            return
        for name in (*FILES, HUB, PAGE):
            if (path / name).exists():
                raise InputError(f"{path} holds other results ({name}). Choose another folder.")


def _tables(
    folder: StudyFolder, jobs: list[Job], failed: dict[str, str]
) -> tuple[pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]:
    """The comparison, and a simulation's scores of the risks and of the parameters."""
    if not jobs:
        return pd.DataFrame(), None, None
    found = {job.name: folder.record(job) for job in jobs}
    records = {name: record for name, record in found.items() if record is not None}
    reasons = {job.name: failed.get(job.name) or folder.failure(job) for job in jobs}
    comparison = comparison_table(jobs, records, reasons, folder.path)
    return comparison, risk_scores(jobs, records), parameter_scores(jobs, records)

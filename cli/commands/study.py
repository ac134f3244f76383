"""`arealis study`: run or list the jobs of a study file."""

import tempfile
from argparse import Namespace
from typing import Any

from ...data import InputError
from ...fits.comparison.ranking import ON_SHARED_CELLS
from ...fits.studies.batch import StudyResult, run_study
from ...fits.studies.jobs.hiding import PUBLISHED
from ..console import Status, complain, say
from ..output.privacy import check_flags
from ..output.verdict import show_validation
from ..output.writers import save_page, save_report

_OPTIONS = ("engine", "cores", "scheduler", "shard", "hide_below", "hide_in_tables")
_SHOWN = 10
_RANKING = ["log_score", "dic", "waic", "elpd_diff", "elpd_diff_se", "seconds", "converged", "poor_fit"]


def run(arguments: Namespace) -> Status:
    check_flags(arguments)
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    if arguments.dry_run:
        with tempfile.TemporaryDirectory() as empty:
            _list_jobs(run_study(arguments.study, arguments.out or empty, dry_run=True, **options))
        return Status.DONE
    if arguments.out is None:
        raise InputError("--out is required, except with --dry-run.")
    report = None if arguments.no_report else save_report
    study = run_study(arguments.study, arguments.out, report=report, page=save_page, **options)
    _show(study)
    say(f"\nWrote {arguments.out / 'comparison.csv'} and {arguments.out / 'comparison.html'}")
    if study.validation is not None:
        show_validation(study.validation, arguments.out)
    statuses = [_status(study, "")]
    if study.published is not None:
        statuses.append(_status(study.published, f" in {PUBLISHED}"))
    return Status.FAILED if Status.FAILED in statuses else max(statuses)


def _status(study: StudyResult, where: str) -> Status:
    """Say what went wrong in a run."""
    if study.unconverged:
        complain(f"warning: {len(study.unconverged)} job(s){where} did not converge; do not rely on them.")
    if not where:
        _warn(study)
    for name, reason in study.failed.items():
        complain(f"error: {name}{where} failed: {reason}")
    if study.failed:
        return Status.FAILED
    return Status.NOT_CONVERGED if study.unconverged else Status.DONE


def _list_jobs(study: StudyResult) -> None:
    statuses = list(study.own["status"])
    for name, status in zip(study.assigned, statuses, strict=True):
        say(f"{status:<8} {name}")
    say(f"{len(statuses)} job(s), {len(statuses) - statuses.count('done')} to run.")
    if study.published is not None:
        left = sum(status != "done" for status in study.published.own["status"])
        say(f"As many again with the small counts hidden, {left} to run.")
    _warn(study)


def _warn(study: StudyResult) -> None:
    jobs = study.comparison.loc[study.comparison.index.isin(study.assigned)]
    missed = int(jobs["misfit"].count())
    if missed:
        complain(f"warning: the model of {missed} job(s) misses the counts; see 'misfit' in comparison.csv.")
    if any(note.startswith(ON_SHARED_CELLS) for note in jobs["note"].dropna()):
        say("Some fits left out cells for their lags, so the ranking is on the cells that the fits share.")
    for name, advice in jobs["refit"].dropna().items():
        complain(f"warning: {name}: {advice} Delete its folder and run the study again.")


def _show(study: StudyResult) -> None:
    if study.risk_scores is not None:
        scores = study.risk_scores.filter(regex="(?<!_se)$")
        say(f"\nRecovery of the true risks\n{scores.round(3).to_string(index=False)}")
        return
    groups = study.comparison.groupby("group")
    for number, fits in groups:
        title = "Ranked by log score" + (f", observations {number}" if groups.ngroups > 1 else "")
        more = f"\n... and {len(fits) - _SHOWN} more" if len(fits) > _SHOWN else ""
        formats: Any = {"formatters": {"log_score": "{:.4f}".format}, "float_format": "{:.1f}".format}
        fits = fits.assign(poor_fit=fits["misfit"].notna())
        say(f"\n{title}\n{fits.filter(_RANKING).head(_SHOWN).to_string(index_names=False, **formats)}{more}")
    pending = list(study.comparison["status"]).count("pending")
    if pending:
        say(f"\n{pending} job(s) of other shards are not finished yet.")

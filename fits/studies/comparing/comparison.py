"""A study's table of jobs, ranked within each set of observations, and the files that hold it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....data import atomic_path, write_csv
from ...comparison.ranking import elpd_differences, on_shared_cells
from ...results.store.fit_file import read_scores
from ...results.summaries.agreement import cell_columns, gaps, is_high, label_changes, matched
from ...results.summaries.criteria import OPTIMISTIC
from ..jobs.folder import Finished
from ..jobs.hiding import Hiding
from ..jobs.job import Job
from ..planning.grid import setting_columns
from ..validation.outcome import PAGE
from .page import render_page

_CRITERIA = ("dic", "p_d", "waic", "log_score", "elpd_loo")
_DIAGNOSTICS = ("converged", "max_r_hat", "min_ess_bulk", "divergences")
_AGREEMENT = ("risk_gap", "width_ratio", "agreement", "labels_gained", "labels_lost")
_WHOLE = ("group", "rank", "high_pareto_k", "divergences", *_AGREEMENT[3:])


def comparison_table(
    jobs: list[Job], records: dict[str, Finished], failures: dict[str, str | None], folder: Path
) -> pd.DataFrame:
    """A row a job. Fits scored on the same observations form a group, and are ranked by log score."""
    settings = setting_columns(jobs)
    rows, groups = {}, {}
    for job, row in zip(jobs, settings, strict=True):
        if finished := records.get(job.name):
            scored = finished.observations, finished.skips_suppressed
            groups.setdefault(scored, []).append(job.name)
            verdict = finished.record.verdict
            row = row | finished.criteria | {key: getattr(verdict, key) for key in _DIAGNOSTICS}
            row |= {
                "seconds": finished.record.seconds["total"],
                "problem": " ".join(verdict.problems) or None,
            }
            row |= {"misfit": " ".join(verdict.misfit) or None, "refit": finished.record.refit_advice or None}
            row["note"] = next((note for note in finished.record.notes if note.startswith(OPTIMISTIC)), None)
            rows[job.name] = row | {"status": "done"}
        else:
            reason = failures[job.name]
            rows[job.name] = row | {"status": "failed" if reason else "pending", "problem": reason}
    for number, names in enumerate(groups.values(), 1):
        if any(records[name].record.source for name in names):
            for name, criteria in _rescored(folder, names).items():
                rows[name] |= criteria | {"note": criteria["note"] or None}
        names.sort(key=lambda name: _or_last(rows[name]["log_score"]))
        differences = _loo_differences([folder / name / "pointwise.csv" for name in names])
        for rank, (name, (gap, error)) in enumerate(zip(names, differences, strict=True), 1):
            rows[name] |= {"group": number, "rank": rank}
            rows[name] = {"elpd_diff": gap, "elpd_diff_se": error} | rows[name]
        for name, figures in zip(names, _agreements([folder / name for name in names]), strict=False):
            rows[name] |= figures

    results = [*_CRITERIA, "elpd_diff", "elpd_diff_se", "high_pareto_k", *_DIAGNOSTICS, "seconds"]
    columns = ["status", "group", "rank", *settings[0], *results, "problem", "misfit", "refit", "note"]
    columns += _AGREEMENT
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="job"), dtype=object)
    table = table.reindex(columns=columns)
    kinds = (
        dict.fromkeys([*results, *_AGREEMENT], "float64")
        | dict.fromkeys(_WHOLE, "Int64")
        | {"converged": "boolean"}
    )
    return table.astype(kinds).sort_values(["group", "rank"], kind="stable")


def _rescored(folder: Path, names: list[str]) -> dict[str, dict[str, Any]]:
    """The criteria of fits that left out different cells for their lags."""
    try:
        return on_shared_cells({name: read_scores(folder / name / "fit.nc") for name in names})
    except (OSError, KeyError, ValueError):  # A file was edited, or another run is replacing it.
        return {name: dict.fromkeys((*_CRITERIA, "n_observed"), np.nan) for name in names}


def _or_last(value: float | None) -> float:
    return np.inf if value is None or np.isnan(value) else value


def _loo_differences(files: list[Path]) -> list[tuple[float, float]]:
    """Each fit's elpd less the best one's, with the standard error of that paired difference."""
    try:
        tables = (_read(path, ["elpd_loo"]) for path in files)
        elpd = np.array([table.sort_values(cell_columns(table))["elpd_loo"] for table in tables])
    except (OSError, ValueError, KeyError):  # A file was edited, or another run is replacing it.
        return [(np.nan, np.nan)] * len(files)
    return elpd_differences(elpd)


def _agreements(folders: list[Path]) -> Iterator[dict[str, float]]:
    """How far each fit's risks are from those of the first."""
    best = None
    for folder in folders:
        try:
            own = _read(folder / "risks.csv", ["mean", "sd", "q025", "q975", "p_exceed"])
            first, second = matched(best := own if best is None else best, own)
        except (OSError, ValueError, KeyError):  # A file was edited, or another run is replacing it.
            if best is None:
                return
            yield {}
            continue
        found = gaps(first, second) | label_changes(is_high(first), is_high(second))
        figures = [found[name] for name in ("gap", "width_ratio", "agreement", "gained", "lost")]
        yield dict(zip(_AGREEMENT, map(float, figures), strict=True))


def _read(path: Path, numbers: list[str]) -> pd.DataFrame:
    """The cells of a job's table, whose labels stay text, and some of its figures."""
    kinds: Any = dict.fromkeys(cell_columns(pd.read_csv(path, nrows=0)), str) | dict.fromkeys(numbers, float)
    blanks: Any = dict.fromkeys(numbers, [""])
    return pd.read_csv(path, usecols=kinds.keys(), dtype=kinds, keep_default_na=False, na_values=blanks)


def write_comparison(
    folder: Path,
    comparison: pd.DataFrame,
    risks: pd.DataFrame | None,
    parameters: pd.DataFrame | None,
    *,
    validated: bool,
    hiding: Hiding,
) -> None:
    """Write comparison.csv, a simulation's scores and the page, unless a hidden run is to give the page."""
    write_csv(comparison, folder / "comparison.csv")
    for name, scores in (("risk_scores.csv", risks), ("parameter_scores.csv", parameters)):
        if scores is None:
            (folder / name).unlink(missing_ok=True)
        else:
            write_csv(scores, folder / name)
    if hiding.has_published_copy:
        return
    tested = next((name for name in (PAGE, "scores.csv") if validated and (folder / name).exists()), None)
    reports = {name for name in comparison.index if (folder / name / "report.html").exists()}
    with atomic_path(folder / "comparison.html") as temporary:
        page = render_page(comparison, risks, parameters, reports, tested, hiding.below)
        temporary.write_text(page, encoding="utf-8")

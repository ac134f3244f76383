"""A simulation's scores, averaged over its replicates with their Monte Carlo standard errors."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..jobs.folder import Finished
from ..jobs.job import Job
from ..planning.grid import setting_columns


def risk_scores(jobs: list[Job], records: dict[str, Finished]) -> pd.DataFrame | None:
    """A row for each truth and way of fitting it, over its finished replicates."""
    rows = []
    for row, finished in _replicated(jobs, records):
        scores = pd.DataFrame([job.scores["risks"] for job in finished], dtype=float)
        seconds = np.mean([job.record.seconds["total"] for job in finished])
        rows.append(row | _averages(scores) | {"seconds": seconds})
    return pd.DataFrame(rows) if rows else None


def parameter_scores(jobs: list[Job], records: dict[str, Finished]) -> pd.DataFrame | None:
    """The same, with a row for each parameter that the truth and the fitted model both have."""
    rows = []
    for row, finished in _replicated(jobs, records):
        for name in finished[0].scores["parameters"]:
            fits = pd.DataFrame([job.scores["parameters"][name] for job in finished], dtype=float)
            scores = {"bias": fits["error"], "mse": fits["error"] ** 2, "coverage": fits["covered"]}
            averages = _averages(pd.DataFrame(scores | {"width": fits["width"]}))
            rows.append(row | {"parameter": name, "truth": fits["truth"].mean()} | averages)
    return pd.DataFrame(rows) if rows else None


def _replicated(
    jobs: list[Job], records: dict[str, Finished]
) -> Iterator[tuple[dict[str, Any], list[Finished]]]:
    groups: dict[tuple[Any, ...], list[Finished]] = {}
    for job, row in zip(jobs, setting_columns(jobs), strict=True):
        if job.truth is not None and job.name in records:
            label = tuple(item for item in row.items() if item[0] != "replicate")
            groups.setdefault(label, []).append(records[job.name])
    for label, finished in groups.items():
        unconverged = sum(not job.record.verdict.converged for job in finished)
        misfit = sum(bool(job.record.verdict.misfit) for job in finished)
        yield (
            dict(label) | {"replicates": len(finished), "unconverged": unconverged, "misfit": misfit},
            finished,
        )


def _averages(scores: pd.DataFrame) -> dict[str, float]:
    """Each column's mean and its standard error. `mse` becomes `rmse`, by the delta method."""
    row = {}
    for name, (mean, error) in zip(scores.columns, scores.agg(["mean", "sem"]).to_numpy().T, strict=True):
        if name == "mse":
            name, mean, error = "rmse", np.sqrt(mean), error / (2 * np.sqrt(mean))
        row |= {name: mean, f"{name}_se": error}
    return row

"""How well fits recover a simulated truth.

Each measure is computed for one replicate and then averaged, with its Monte Carlo standard error.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...models.simulation import Simulation
from ..results.result import Result
from .grid import setting_columns

if TYPE_CHECKING:
    from .job import Job

HIGH_RISK = 0.9


def score_fit(result: Result, simulation: Simulation) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of true risks, and one fit's scores for the risks and for each parameter."""
    fitted = [simulation.panel.outcomes.index(name) for name in result.panel.outcomes]
    risks = result.risks().assign(risk=simulation.risk[:, :, fitted].ravel())
    table = result.parameters()
    parameters = {
        name: {
            "truth": float(value),
            "error": float(table.at[name, "mean"] - value),
            "covered": bool(table.at[name, "q025"] <= value <= table.at[name, "q975"]),
            "width": float(table.at[name, "q975"] - table.at[name, "q025"]),
        }
        for name, value in simulation.parameters.items()
        if name in table.index
    }
    truth = risks.filter(["area", "time", "outcome", "risk"])
    return truth, {"risks": score_risks(risks), "parameters": parameters}


def score_risks(risks: pd.DataFrame) -> dict[str, float | None]:
    """Score a table of estimated risks against its column `risk`, the truth."""
    truth, mean, lower, upper, p_exceed = risks[["risk", "mean", "q025", "q975", "p_exceed"]].to_numpy().T
    high, flagged = truth > 1, p_exceed > HIGH_RISK
    per_cell = {
        "bias": mean - truth,
        "relative_error": np.abs(mean - truth) / truth,
        "mse": (mean - truth) ** 2,
        "coverage": (lower <= truth) & (truth <= upper),
        "width": upper - lower,
        "true_positive_rate": flagged[high],
        "false_positive_rate": flagged[~high],
        "false_discovery_rate": ~high[flagged],
    }
    return {name: float(values.mean()) if values.size else None for name, values in per_cell.items()}


def risk_scores(jobs: list["Job"], records: dict[str, Any]) -> pd.DataFrame | None:
    """A row for each truth and way of fitting it, over its finished replicates."""
    rows = []
    for row, finished in _replicated(jobs, records):
        scores = pd.DataFrame([record["scores"]["risks"] for record in finished], dtype=float)
        seconds = np.mean([record["summary"]["seconds"]["total"] for record in finished])
        rows.append(row | _averages(scores) | {"seconds": seconds})
    return pd.DataFrame(rows) if rows else None


def parameter_scores(jobs: list["Job"], records: dict[str, Any]) -> pd.DataFrame | None:
    """The same, with a row for each parameter that the truth and the fitted model both have."""
    rows = []
    for row, finished in _replicated(jobs, records):
        for name in finished[0]["scores"]["parameters"]:
            fits = pd.DataFrame([record["scores"]["parameters"][name] for record in finished], dtype=float)
            scores = {"bias": fits["error"], "mse": fits["error"] ** 2, "coverage": fits["covered"]}
            averages = _averages(pd.DataFrame(scores | {"width": fits["width"]}))
            rows.append(row | {"parameter": name, "truth": fits["truth"].mean()} | averages)
    return pd.DataFrame(rows) if rows else None


def _replicated(jobs: list["Job"], records: dict[str, Any]) -> Iterator[tuple[dict[str, Any], list[Any]]]:
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for job, row in zip(jobs, setting_columns(jobs), strict=True):
        if job.truth is not None and job.name in records:
            label = tuple(item for item in row.items() if item[0] != "replicate")
            groups.setdefault(label, []).append(records[job.name])
    for label, finished in groups.items():
        unconverged = sum(not record["summary"]["converged"] for record in finished)
        yield dict(label) | {"replicates": len(finished), "unconverged": unconverged}, finished


def _averages(scores: pd.DataFrame) -> dict[str, float]:
    """Each column's mean and its standard error. `mse` becomes `rmse`, by the delta method."""
    row = {}
    for name, (mean, error) in zip(scores.columns, scores.agg(["mean", "sem"]).to_numpy().T, strict=True):
        if name == "mse":
            name, mean, error = "rmse", np.sqrt(mean), error / (2 * np.sqrt(mean))
        row |= {name: mean, f"{name}_se": error}
    return row

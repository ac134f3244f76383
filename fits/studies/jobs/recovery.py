"""How well one fit recovers a simulated truth."""

from typing import Any

import numpy as np
import pandas as pd

from ....models.simulation import Simulation
from ...results.result import Result
from ...results.summaries.agreement import HIGH_RISK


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
    truth = risks.filter([*result.panel.axes, "risk"])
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

"""Mean scores, skill against the baseline with its standard error, and what they come to in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...results.summaries.agreement import cell_columns
from .baseline import NAME

_SCORES = ("log_score", "crps", "mae")
_SKILLS = {"skill": "CRPS", "log_skill": "log score"}


def paired(cells: pd.DataFrame) -> pd.DataFrame:
    """With the baseline's scores in the same cell, and whether each interval holds an exact count."""
    keys = ["origin", *cell_columns(cells)]
    base = cells.loc[cells["model"] == NAME, [*keys, "log_score", "crps"]]
    cells = cells.merge(base, "left", keys, suffixes=("", "_base"))
    exact = cells["cases"].notna().to_numpy()
    for name, low, high in ("coverage_50", "q25", "q75"), ("coverage_95", "q025", "q975"):
        cells[name] = np.where(exact, cells["cases"].between(cells[low], cells[high]), np.nan)
    return cells


def summarise(cells: pd.DataFrame, by: list[str], origins: list[str]) -> pd.DataFrame:
    """A row for each value of `by`, from `paired` cells.

    skill = 1 - sum of CRPS / sum of the baseline's CRPS
    log_skill = mean of (the baseline's log score - log score)
    """
    rows = []
    for _, group in cells.groupby(by, sort=False):
        row: dict[str, Any] = {name: group[name].iloc[0] for name in by} | {"n": len(group)}
        row |= {name: group[name].mean() for name in (*_SCORES, "coverage_50", "coverage_95")}
        columns = ["origin", "crps", "crps_base", "log_score", "log_score_base"]
        sums: Any = group.filter(columns).assign(n=1).groupby("origin").sum()
        sums = sums.loc[[origin for origin in origins if origin in sums.index]]
        # Forecasts h periods ahead share h - 1 periods of surprise, and an epidemic outlasts that.
        horizon = int(np.max(group["horizon"].to_numpy()))
        lags = max(horizon - 1, int(len(sums) ** (1 / 3) + 1e-9)) if horizon else 0
        for name, score, unit in ("skill", "crps", "crps_base"), ("log_skill", "log_score", "n"):
            gain = sums[f"{score}_base"] - sums[score]
            row[name], row[f"{name}_se"] = ratio(gain.to_numpy(), sums[unit].to_numpy(), lags)
        rows.append(row | {"splits": len(sums)})
    return pd.DataFrame(rows)


def ratio(gain: np.ndarray, unit: np.ndarray, lags: int) -> tuple[float, float]:
    """``r = sum(gain) / sum(unit)`` over n origins or folds, and its standard error (Newey and West 1987).

    e = (gain - r unit) / sum(unit)
    variance = n / (n - 1) (sum e[k]^2 + 2 sum over l <= lags of (1 - l / (lags + 1)) sum e[k] e[k + l])

    The second sum is left out where it is negative.
    """
    total = unit.sum()
    if not total > 0:
        return np.nan, np.nan
    n = len(gain)
    found = gain.sum() / total
    e = (gain - found * unit) / total
    shared = sum((1 - lag / (lags + 1)) * (e[lag:] @ e[:-lag]) for lag in range(1, min(lags, n - 1) + 1))
    return found, np.sqrt(n / (n - 1) * (e @ e + 2 * max(shared, 0))) if n > 1 else np.nan


def margin(row: Any, skill: str) -> Any:
    """Half the width of a skill's 95% interval, by Student's t."""
    return special.stdtrit(row["splits"] - 1, 0.975) * row[f"{skill}_se"]


def verdicts(overall: pd.DataFrame, by_horizon: pd.DataFrame) -> Iterator[tuple[str, bool, str]]:
    """For each model: whether it beats the baseline on both scores, beyond chance, and a sentence."""
    for row in overall.to_dict("records"):
        if row["model"] == NAME:
            continue
        skills = {words: name for name, words in _SKILLS.items() if not np.isnan(row[name])}
        lost = [words for words, name in skills.items() if row[name] <= 0]
        unsure = [words for words, name in skills.items() if not row[name] > margin(row, name)]
        if lost:
            claim, scores = "does no better than", lost
        elif unsure:
            claim, scores = "is not clearly better than", unsure
        else:
            claim, scores = "beats", []
        which = f" by {scores[0]}" if len(scores) == 1 and len(skills) > 1 else ""
        figures = [f"its log score is {_change(row, 'log_skill', '.3f')}"]
        if "CRPS" in skills:
            figures.insert(0, f"its CRPS is {_change(row, 'skill', '.1%')}")
        text = f"{row['model']} {claim} the baseline{which}: {', and '.join(figures)}."
        own = by_horizon.loc[by_horizon["model"] == row["model"]]
        weak = own.loc[(own[list(_SKILLS)] <= 0).any(axis=1), "horizon"]
        if 0 < len(weak) < len(own):
            text += f" It does no better at horizon {', '.join(map(str, weak))}."
        yield row["model"], not unsure, text


def _change(row: dict[Any, Any], skill: str, style: str) -> str:
    error = row[f"{skill}_se"]
    error = "no standard error from one split" if np.isnan(error) else f"se {error:{style}}"
    return f"{abs(row[skill]):{style}} {'lower' if row[skill] > 0 else 'higher'} ({error})"

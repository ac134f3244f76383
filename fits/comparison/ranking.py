"""Fits of the same observations, ranked by their criteria over the cells that all of them have."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ...data import InputError
from ..results.left_out import SCORED_ON
from ..results.result import Result
from ..results.summaries.criteria import optimism, totals
from .pairing import check_same_observations

ON_SHARED_CELLS = "Scored on the"
_CRITERIA = ("dic", "waic", "log_score", "elpd_loo", "elpd_diff", "elpd_diff_se", "p_d", "high_pareto_k")


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """Rank fits of the same observations by their criteria.

    Fits that left out different cells for their lags are scored on those that they share, and ``note`` says
    so. It also warns of a log score that is optimistic.

    Parameters
    ----------
    results : dict of str to Result
        The fits, by the names that the table is to give them.

    Returns
    -------
    DataFrame
        A row for each fit, the lowest log score first. ``elpd_diff`` is the gap to the best ``elpd_loo``,
        and ``elpd_diff_se`` the standard error of that paired difference. Both are optimistic where
        ``high_pareto_k`` counts many cells.

    Raises
    ------
    InputError
        If the fits were given different observations.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("compare takes a dict of results, such as {'icar': first, 'leroux': second}.")
    check_same_observations(results, "ranked")
    _check_same_scoring(results)
    scores = {name: result.cell_scores() for name, result in results.items()}
    rows = {}
    for name, criteria in on_shared_cells(scores).items():
        result = results[name]
        rows[name] = {key: criteria[key] for key in _CRITERIA} | {
            "converged": result.converged,
            "seconds": result.record.seconds["total"],
            "warning": result.record.warning,
            "note": " ".join(
                [criteria["note"], *(x for x in result.notes if x.startswith(SCORED_ON))]
            ).strip(),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("log_score")


def _check_same_scoring(results: Mapping[str, Result]) -> None:
    (first, reference), *others = results.items()
    for name, result in others:
        if result.skips_suppressed != reference.skips_suppressed:
            older = name if result.skips_suppressed else first
            raise InputError(
                f"{older!r} is from an earlier release, whose criteria left out the suppressed counts, so "
                f"{name!r} and {first!r} cannot be ranked. Refit it."
            )


def on_shared_cells(scores: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """Each fit's criteria, ``elpd_diff`` and ``elpd_diff_se``, from its `Result.cell_scores`.

    ``note`` says if a fit is scored on fewer cells than it has, or if its log score is optimistic.
    """
    shared = reduce(pd.Index.intersection, (table.index for table in scores.values()))
    pointwise = {}
    for name, table in scores.items():
        pointwise[name] = {str(key): column.to_numpy() for key, column in table.loc[shared].items()}
    differences = elpd_differences(np.array([columns["elpd_loo"] for columns in pointwise.values()]))

    criteria = {}
    for (name, columns), (gap, error) in zip(pointwise.items(), differences, strict=True):
        note = optimism(columns)
        n_own = len(scores[name])
        if len(shared) < n_own:
            note = f"{ON_SHARED_CELLS} {len(shared):,} cells that the fits share, of its {n_own:,}. {note}"
        criteria[name] = totals(columns) | {"elpd_diff": gap, "elpd_diff_se": error, "note": note.strip()}
    return criteria


def elpd_differences(elpd: np.ndarray) -> list[tuple[float, float]]:
    """From the elpd as (fit, cell): each fit's total less the best one's, and the standard error of that.

    With d the differences in the n cells, they are ``sum(d)`` and ``sqrt(n var(d))``.
    """
    best = np.nan_to_num(elpd.sum(axis=1), nan=-np.inf).argmax()
    behind = elpd - elpd[best]
    errors = np.sqrt(behind.shape[1] * behind.var(axis=1))
    return list(zip(behind.sum(axis=1), errors, strict=True))

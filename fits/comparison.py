"""Ranking fits of the same observations."""

from collections.abc import Mapping

import pandas as pd

from ..data import InputError
from .results.ranking import on_shared_cells, shared_note
from .results.result import Result


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row for each fit, the lowest log score first.

    ``elpd_diff`` is the gap to the best ``elpd_loo``, with the standard error of that paired difference.
    Both are optimistic where ``high_pareto_k`` counts many cells. Fits that left out different cells
    for their lags are scored on those that they share, and ``note`` says so.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("compare takes a dict of results, such as {'icar': first, 'leroux': second}.")
    (first, reference), *others = results.items()
    for name, result in others:
        if result.observations_key != reference.observations_key:
            raise InputError(
                f"{name!r} and {first!r} were fitted to different observations, so they cannot be ranked."
            )
        if result.skips_suppressed != reference.skips_suppressed:
            older = name if result.skips_suppressed else first
            raise InputError(
                f"{older!r} is from an earlier release, whose criteria left out the suppressed counts, so "
                f"{name!r} and {first!r} cannot be ranked. Refit it."
            )
    rows = {}
    for name, criteria in on_shared_cells({name: x.cell_scores() for name, x in results.items()}).items():
        result, keys = (
            results[name],
            ("dic", "waic", "log_score", "elpd_loo", "elpd_diff", "elpd_diff_se", "p_d", "high_pareto_k"),
        )
        rows[name] = {key: criteria[key] for key in keys} | {
            "converged": result.converged,
            "seconds": result.record.seconds["total"],
            "warning": result.record.warning,
            "note": shared_note(criteria["n_observed"], result.criteria()["n_observed"]),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("log_score")

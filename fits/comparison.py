"""Ranking fits of the same observations."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data import InputError
from .results.result import Result


def compare(results: Mapping[str, Result]) -> pd.DataFrame:
    """A row for each fit, the lowest log score first.

    ``elpd_diff`` is the gap to the best ``elpd_loo``, with the standard error of that paired difference.
    Both are optimistic where ``high_pareto_k`` counts many cells.
    """
    if not isinstance(results, Mapping) or not results:
        raise InputError("compare takes a dict of results, such as {'icar': first, 'leroux': second}.")
    (first, reference), *others = results.items()
    for name, result in others:
        if result.panel.fingerprint() != reference.panel.fingerprint():
            raise InputError(
                f"{name!r} and {first!r} were fitted to different observations, so they cannot be ranked."
            )
        if result.criteria()["n_observed"] != reference.criteria()["n_observed"]:
            older = min((name, first), key=lambda key: results[key].criteria()["n_observed"])
            raise InputError(
                f"{older!r} is from an earlier release, whose criteria left out the suppressed counts, so "
                f"{name!r} and {first!r} cannot be ranked. Refit it."
            )
    elpd = {
        name: result.pointwise().set_index(["area", "time", "outcome"])["elpd_loo"]
        for name, result in results.items()
    }
    best = max(elpd.values(), key=lambda column: column.sum())
    rows = {}
    for name, result in results.items():
        criteria, gap = result.criteria(), (elpd[name] - best).to_numpy()
        rows[name] = {
            **{key: criteria[key] for key in ("dic", "waic", "log_score", "elpd_loo")},
            "elpd_diff": gap.sum(),
            "elpd_diff_se": np.sqrt(len(gap) * gap.var()),
            **{key: criteria[key] for key in ("p_d", "high_pareto_k")},
            "converged": result.converged,
            "seconds": result.record.seconds["total"],
            "warning": result.record.warning,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("log_score")

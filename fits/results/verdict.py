"""Whether a NUTS run has converged, and what to tell the user if not."""

from typing import Any

import numpy as np
import xarray as xr

MAX_R_HAT = 1.01
MIN_ESS = 400


class ReliabilityWarning(UserWarning):
    """A result that has not converged, or whose approximation cannot be trusted."""


def worst(tables: dict[str, xr.Dataset]) -> tuple[dict[str, Any], list[str]]:
    """The worst diagnostics over every reported parameter, field and risk, and each limit that they miss."""
    found, problems = {}, []
    for column, key, sign, limit, wording in (
        ("r_hat", "max_r_hat", 1, MAX_R_HAT, "R-hat is {:.3f} for {}; it should be at most {}."),
        ("ess_bulk", "min_ess_bulk", -1, MIN_ESS, "Bulk ESS is {:.0f} for {}; it should be at least {}."),
        ("ess_tail", "min_ess_tail", -1, MIN_ESS, "Tail ESS is {:.0f} for {}; it should be at least {}."),
    ):
        candidates = []
        for name, table in tables.items():
            if column in table and not np.isnan(values := sign * table[column].to_numpy().ravel()).all():
                index = np.nanargmax(values)
                where = table["parameter"].item(index) if name == "parameters" else f"one {name} value"
                candidates.append((values[index], where))
        value, where = max(candidates, default=(np.inf, "chains that did not move"))
        found[key] = float(sign * value) if np.isfinite(value) else None
        if value > sign * limit:
            problems.append(wording.format(sign * value, where, limit))
    return found, problems

"""The criteria of several fits, over the cells that all of them have."""

from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from ..results.summaries.criteria import totals


def on_shared_cells(scores: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, float]]:
    """From each fit's `Result.cell_scores`. ``elpd_diff`` is a paired difference from the best."""
    shared = reduce(pd.Index.intersection, (table.index for table in scores.values()))
    columns = {
        name: {str(key): x.to_numpy() for key, x in table.loc[shared].items()}
        for name, table in scores.items()
    }
    best, found = max((x["elpd_loo"] for x in columns.values()), key=np.sum), {}
    for name, x in columns.items():
        gap = x["elpd_loo"] - best
        found[name] = totals(x) | {"elpd_diff": gap.sum(), "elpd_diff_se": np.sqrt(len(gap) * gap.var())}
    return found


def shared_note(shared: float, own: float) -> str:
    """What a table says of a fit that is scored on fewer cells than it has."""
    return f"Scored on the {shared:,} cells that the fits share, of its {own:,}." * (shared < own)

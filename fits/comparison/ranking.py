"""The criteria of several fits, over the cells that all of them have."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..results.summaries.criteria import optimism, totals


def on_shared_cells(scores: Mapping[str, pd.DataFrame]) -> dict[str, dict[str, Any]]:
    """From each fit's `Result.cell_scores`. ``elpd_diff`` is a paired difference from the best.

    ``note`` says if a fit is scored on fewer cells than it has, or if its log score is optimistic.
    """
    shared = reduce(pd.Index.intersection, (table.index for table in scores.values()))
    columns = {
        name: {str(key): x.to_numpy() for key, x in table.loc[shared].items()}
        for name, table in scores.items()
    }
    best, found = max((x["elpd_loo"] for x in columns.values()), key=np.sum), {}
    for name, x in columns.items():
        gap = x["elpd_loo"] - best
        found[name] = totals(x) | {"elpd_diff": gap.sum(), "elpd_diff_se": np.sqrt(len(gap) * gap.var())}
        notes = [optimism(x)]
        if len(shared) < len(scores[name]):
            notes.insert(
                0, f"Scored on the {len(shared):,} cells that the fits share, of its {len(scores[name]):,}."
            )
        found[name]["note"] = " ".join(notes).strip()
    return found

"""Excess events: the counts that were set aside, less what the fit to the other counts predicts for them.

    excess = sum(observed) - sum(predictive counts)        share = excess / sum(predictive counts)

The predictive counts have the likelihood's noise, so an excess is judged against chance too.
"""

import numpy as np
import pandas as pd

from ..summaries.estimates import STATISTICS
from .measures import RATE_OF_ZERO, Pooled
from .reduction import as_table


def excess_table(predicted: Pooled, seed: int) -> tuple[pd.DataFrame, list[str]]:
    """For each set of cells that are set aside: the excess, its share, and a note."""
    reduction, panel = predicted.reduction, predicted.panel
    assert panel.set_aside is not None
    least, most = (
        predicted.total(predicted.of_cells(x)) for x in np.moveaxis(panel.set_aside.sum(axis=3), -1, 0)
    )
    excesses, shares, means = [], [], []
    for rows, counts in predicted.draws(seed):
        bounds = least[rows, None], most[rows, None]
        excesses.append(_over_range(predicted, [observed - counts for observed in bounds], whole=True))
        base = np.where(counts > 0, counts, np.nan)
        shares.append(_over_range(predicted, [observed / base - 1 for observed in bounds], whole=False))
        means.append(counts.mean(axis=1))
    share = as_table(shares).drop(columns="p_exceed")
    has_no_share = share["mean"].isna().to_numpy()
    share.loc[has_no_share] = np.nan
    table = as_table(excesses).join(share.add_prefix("share_"))
    table["cases"] = pd.array(np.where(least == most, least, np.nan)).astype("Int64")
    table["predicted"] = np.concatenate(means)

    lacks_a_lag = predicted.total(predicted.of_cells(reduction.lacks_a_lag)) > 0
    notes = []
    for low, high, no_share, no_lag, no_rate in zip(
        least, most, has_no_share, lacks_a_lag, predicted.has_no_rate(), strict=True
    ):
        words = [RATE_OF_ZERO] if no_rate else []
        if low < high:
            words.append(
                f"The count is only known to be from {low:,.0f} to {high:,.0f}. The interval holds for any "
                "of those, p_exceed is for the least, and the other figures are for the middle."
            )
        if no_share:
            words.append("The prediction can be 0, so there is no share.")
        if no_lag:
            words.append("Some cells lack a lag: another period's value stands in.")
        notes.append(" ".join(words))
    return table, notes


def _over_range(sets: Pooled, ends: list[np.ndarray], whole: bool) -> np.ndarray:
    """`ESTIMATES` from the draws at the least and at the greatest that the observed count can be."""
    low, high = (sets.reduction.summary(draws, draws > 0, whole) for draws in ends)
    found = (low + high) / 2
    lower, upper = STATISTICS.index("q025"), STATISTICS.index("q975")
    found[:, lower], found[:, upper], found[:, -1] = low[:, lower], high[:, upper], low[:, -1]
    return found

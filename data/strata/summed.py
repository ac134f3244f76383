"""A panel with its kept strata summed, for the maps and statistics that have one value for each area."""

from dataclasses import replace

import numpy as np

from ..count_columns import EXPECTED, table_of
from ..panel import Cells, Panel


def with_strata_summed(panel: Panel) -> Panel:
    """The panel much as the reader gives it without ``keep_strata``. It is for showing, and not for fitting.

    A stratum without a row has nobody in it. The columns go, and covariates that differ by stratum.
    """
    if not panel.kept_strata:
        return panel

    def by_stratum(cells: Cells) -> Cells:
        """With the strata after the outcome."""
        return np.moveaxis(cells.reshape(len(panel.areas), panel.n_strata, *cells.shape[1:]), 1, 3)

    def same_in_all_strata(design: dict[str, Cells]) -> dict[str, Cells]:
        split = {name: by_stratum(values) for name, values in design.items()}
        return {name: values[..., 0] for name, values in split.items() if not np.ptp(values, axis=3).any()}

    table = by_stratum(table_of(panel)[..., 0, :])
    is_absent = np.isnan(table[..., EXPECTED])
    table = np.where((is_absent & ~is_absent.all(axis=3, keepdims=True))[..., None], 0, table)
    lower, upper, expected, people = np.moveaxis(table.sum(axis=3), -1, 0)
    is_range = lower < upper
    summed = replace(
        Panel(panel.graph, panel.periods, panel.outcomes, np.where(is_range, np.nan, lower), expected),
        population=None if panel.population is None else people,
        covariates=same_in_all_strata(panel.covariates),
        outlines=panel.outlines,
        notes=panel.notes,
        scales=panel.scales,
        calendar=panel.calendar,
    )
    if not is_range.any():
        return summed
    return replace(
        summed,
        censored=np.where(is_range[..., None], np.stack([lower, upper], axis=-1), np.nan),
        censored_strata=np.where(is_range[..., None, None], table, np.nan),
    )

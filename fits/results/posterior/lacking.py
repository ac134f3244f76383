"""The cells that lack a lag, because it reaches a period for which the table has no value.

Such a cell's count is left out of the likelihood, so a fit's panel does not have it. Its estimate uses
another period's value in place of the unknown one. The counts are kept in a group of their own, for tables.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from ....data import Panel
from ....models.spec import Spec
from ....models.terms.language.calls import named_calls
from ....models.terms.language.parsing import Text
from ....models.terms.reach import cells_lacking_a_lag
from .term_tables import about

GROUP = "left_out"
"""Fits that left no count out, and those of format 2, have no such group."""
LACKS_A_LAG = "Lacks a lag: another period's value stands in, so do not rely on the estimate."


def left_out_counts(spec: Spec) -> dict[str, xr.Dataset]:
    """The group of the counts and ranges that a model was given and left out, if there are any."""
    if spec.given is None:
        return {}
    left_out = spec.given.counted & ~spec.panel.counted
    group = xr.Dataset({"cases": (spec.panel.dims, np.where(left_out, spec.given.cases, np.nan))})
    if spec.given.censored is not None:
        group["censored"] = (
            (*spec.panel.dims, "bound"),
            np.where(left_out[..., None], spec.given.censored, np.nan),
        )
    return {GROUP: group}


def as_given(panel: Panel, groups: Mapping[str, xr.Dataset]) -> Panel:
    """A fit's panel with the counts that were left out put back."""
    if GROUP not in groups:
        return panel
    restored = {
        str(name): np.where(np.isnan(kept), getattr(panel, str(name)), kept)
        for name, kept in groups[GROUP].items()
    }
    return replace(panel, **restored)


def lacks_a_lag(panel: Panel, groups: Mapping[str, xr.Dataset], terms: Text) -> np.ndarray:
    """Marks the cells, with a count or without, in which one of a fit's `terms` lacks a lag."""
    lacking = as_given(panel, groups).counted & ~panel.counted
    for name, call in named_calls(terms).items():
        lacking |= cells_lacking_a_lag(panel, call, about(groups[f"summaries/{name}"]))
    return lacking

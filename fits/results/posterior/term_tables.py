"""The terms of ``terms=`` in a stored fit: their draws, how they reach the cells, and their summaries."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ....data import Panel
from ....data.ranges import Ranges
from ....models.description.parts import Table


def reach_arrays(table: Table, panel: Panel) -> dict[str, Any]:
    """A table's `reach` for ``constant_data``: each cell's places in u, and their weights."""
    reach, name = table.reach, table.name
    widths = np.diff(reach.indptr)
    entries = Ranges.between(0 * widths, widths - 1)
    shape = max(widths.max(), 1), len(widths)
    places, weights = np.zeros(shape, np.int32), np.zeros(shape)
    places[entries.counts, entries.owner] = reach.indices
    weights[entries.counts, entries.owner] = reach.data
    dims = (f"{name}_entry", *panel.dims)
    n_series, n_periods, n_outcomes = panel.shape
    return {
        f"{name}_{kind}": (dims, x.reshape(-1, n_outcomes, n_series, n_periods).transpose(0, 2, 3, 1))
        for kind, x in {"places": places, "weights": weights}.items()
    }


def at_levels(table: Table, u: np.ndarray) -> tuple[np.ndarray, dict[str, list[str]]]:
    """From draws of u as (chain, draw, ...) to (reported value, draw), and the labels of those values."""
    values = u if table.view is None else u @ table.view.T
    if table.by_view is not None:
        values = table.by_view @ values
    labels = ({} if table.by is None else {"by": list(table.by)}) | {"level": list(table.levels)}
    return values.reshape(u.shape[0] * u.shape[1], -1).T, labels


def about(summary: xr.Dataset) -> dict[str, Any]:
    """What a table's kind stored about it. It is empty for the factory's own terms."""
    return json.loads(summary.attrs.get("about", "{}"))

"""Exposure-response curves of ``smooth`` and ``lags`` terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....data import InputError, Panel
from ....models.zoo.reach import in_table_units
from ....models.zoo.smooth import GRID
from ....models.zoo.text import Node
from ....spatial.bases import Basis
from .estimates import STATISTICS, describe


def curve(
    u: np.ndarray, by: Sequence[str] | None, about: dict[str, Any], at: Any, reference: float | None
) -> pd.DataFrame:
    """``exp((B(value) - B(reference)) u C(lag))`` from draws of u as (draw, copy, coefficient)."""
    basis = Basis(**about["basis"])
    low, high = basis.knots[0], basis.knots[-1]
    values = np.linspace(low, high, GRID) if at is None else _numbers(at, "at")
    origin = _numbers(about["percentiles"][50] if reference is None else reference, "reference")
    if len(origin) != 1:
        raise InputError(f"reference is one number; got {reference!r}.")
    lags = {"all": np.ones(1)}
    if "lags" in about:
        each = Basis(**about["lag_basis"])(np.array(about["lags"], float))
        lags = {"all": each.sum(axis=0)} | dict(zip(map(str, about["lags"]), each, strict=True))
    contrast, frames = basis(values) - basis(origin), []
    for copy, group in enumerate(by or [None]):
        least, most = about["ranges"][copy]
        outside = (values < least) | (values > most) | (not least <= origin[0] <= most)
        for lag, weights in lags.items():
            rows = describe(np.exp(np.kron(contrast, weights) @ u[:, copy].T), None)
            keys = {"value": values, "lag": lag} | ({} if group is None else {"by": group})
            estimates = dict(zip((*STATISTICS, "p_exceed"), rows.T, strict=False))
            frames.append(pd.DataFrame(keys | estimates | {"reference": origin[0], "outside_range": outside}))
    return pd.concat(frames, ignore_index=True)


def with_scale(table: pd.DataFrame, column: str, panel: Panel, argument: Node) -> pd.DataFrame:
    """The table with the ``scale`` that a `column` of values is on, and each value in the table's units."""
    values = table[column].to_numpy().astype(float)
    return table.assign(scale=argument.source, in_table_units=in_table_units(panel, argument, values))


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        values = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{name} takes finite numbers; got {given!r}.")
    return values

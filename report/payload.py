"""The data that the page's script draws from. Every count on the page passes through `_counts`."""

from __future__ import annotations

import base64
import gzip
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data import Panel
from . import scales
from .cells import INTERVAL, crude, cube, n_past
from .shapes import shapes

if TYPE_CHECKING:
    from ..fits import Result

_SHEET = 40_000
"""The longer side of the map, in the whole units of its SVG paths."""

type Columns = dict[str, tuple[np.ndarray, int]]
"""Arrays by name, each with the decimals to keep."""


def labels(panel: Panel, hide_below: int | None, odds: bool) -> dict[str, Any]:
    """The names and colours."""
    return {
        "areas": panel.areas,
        "periods": panel.periods,
        "outcomes": panel.outcomes,
        "past": n_past(panel),
        "odds": odds,
        "hideBelow": hide_below,
        "riskColours": scales.RISK_COLOURS,
        "classColours": scales.EXCEEDANCE_COLOURS,
        "classEdges": [f"{edge:.0%}" for edge in (0, *scales.EXCEEDANCE_BREAKS, 1)],
        "noData": scales.NO_DATA,
    }


def packed(result: Result, risks: pd.DataFrame, hide_below: int | None) -> str:
    """The numbers and the map, as JSON that is compressed and then base64-encoded.

    Arrays are flat, in C order of area, period and outcome, with null for NaN.
    """
    panel = result.panel
    probability = cube(risks, panel, "p_exceed")
    columns = _interval("risk", cube(risks, panel, INTERVAL), 2)
    columns |= {"p": (probability, 3), "class": (np.searchsorted(scales.EXCEEDANCE_BREAKS, probability), 0)}
    for term in ("space", "time"):
        if term in result.terms:
            columns |= _interval(
                term, cube(result.effects(term), panel, INTERVAL), 3 if term == "time" else 2
            )
    columns |= _counts(result, risks, hide_below)

    limit = scales.risk_limit(columns["risk"][0])
    fields = {
        name: pd.Series(values.ravel(), dtype=float).to_json(orient="values", double_precision=decimals)
        for name, (values, decimals) in columns.items()
    }
    fields["ticks"] = json.dumps(list(scales.risk_ticks(limit).items()))
    fields["map"] = json.dumps(None if panel.geometry is None else _map(panel))
    text = "{" + ",".join(f'"{name}":{value}' for name, value in fields.items()) + "}"
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _counts(result: Result, risks: pd.DataFrame, hide_below: int | None) -> Columns:
    """The counts, and whatever else could give one away.

    Under a threshold, only the counts that reach it are kept. Expected counts, crude ratios and rates go for
    every cell: with public populations they give the total of all cases, and so the sum of the hidden ones.
    """
    panel = result.panel
    cases, censored = panel.cases, panel.suppressed
    if hide_below is not None:
        small = cases < hide_below
        return {"cases": (np.where(small, np.nan, cases), 0), "hidden": (small, 0), "censored": (censored, 0)}
    columns = {"cases": (cases, 0), "expected": (panel.expected, 2), "crude": (crude(panel), 2)}
    if "rate" in risks:
        columns["rate"] = (cube(risks, panel, "rate"), 2)
    if panel.censored is not None:
        least, most = np.moveaxis(panel.censored, -1, 0)
        columns |= {"censored": (censored, 0), "least": (least, 0), "most": (most, 0)}
    if len(predictions := result.predictions()):
        columns |= _interval("predicted", cube(predictions, panel, INTERVAL), 0)
    return columns


def _interval(name: str, quantiles: np.ndarray, decimals: int) -> Columns:
    return {name + end: (quantiles[..., k], decimals) for k, end in enumerate(("Low", "", "High"))}


def _map(panel: Panel) -> dict[str, Any]:
    """An SVG path for each area. A map of many areas keeps finer detail, since people zoom in on it."""
    drawn = shapes(panel, float(np.clip(0.01 / len(panel.areas) ** 0.5, 1e-4, 4e-4)))

    def path(ring: np.ndarray) -> str:
        points = np.rint((ring[:-1] - (0, drawn.height)) * (_SHEET, -_SHEET)).astype(int)
        return (
            "M{} {}l".format(*points[0]) + " ".join(map(str, np.diff(points, axis=0).ravel().tolist())) + "z"
        )

    paths = ["".join(map(path, rings)) for rings in drawn.rings]
    return {"width": round(drawn.width * _SHEET), "height": round(drawn.height * _SHEET), "paths": paths}

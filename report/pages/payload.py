"""The data that the page's script draws from. Every count on the page passes through `_counts`."""

from __future__ import annotations

import base64
import gzip
import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data import Panel
from ...data.strata.summed import with_strata_summed
from .. import scales
from ..by_area import area_counts, area_predictions
from ..cells import INTERVAL, crude, cube, n_past
from ..main_effects import effect_cube, sole_term
from ..shapes import shapes
from .headlines import periods_a_year

if TYPE_CHECKING:
    from ...fits import Result
    from ...fits.results.questions.courses import Courses
    from ...fits.results.record import Record

_SHEET = 40_000
"""The longer side of the map, in the whole units of its SVG paths."""

_MOST_CHANGES = 2_500_000
"""The most areas x outcomes x pairs of periods for which the page holds the sd of the change."""
_SD_STEPS = 50
"""Those are kept as ``round(_SD_STEPS log(sd))``, so to 1%."""

type Columns = dict[str, tuple[np.ndarray, int]]
"""Arrays by name, each with the decimals to keep."""


def labels(panel: Panel, record: Record, hide_below: int | None) -> dict[str, Any]:
    """The names and colours."""
    return {
        "areas": panel.areas,
        "periods": panel.periods,
        "outcomes": panel.outcomes,
        "past": n_past(panel),
        "step": "year" if periods_a_year(panel) else "period",
        "rateUnit": panel.calendar.rate_unit(),
        "odds": record.model.ratio == "odds",
        "warning": record.warning,
        "hideBelow": hide_below,
        "riskColours": scales.RISK_COLOURS,
        "classColours": scales.EXCEEDANCE_COLOURS,
        "classEdges": [f"{edge:.0%}" for edge in (0, *scales.EXCEEDANCE_BREAKS, 1)],
        "classBreaks": scales.EXCEEDANCE_BREAKS,
        "sdSteps": _SD_STEPS,
        "noData": scales.NO_DATA,
    }


def pairs(panel: Panel) -> np.ndarray:
    """The pairs of periods, earlier one first, whose change has an interval. The likeliest come first."""
    n_areas, n_periods, n_outcomes = panel.shape
    first, second = np.triu_indices(n_periods, 1)
    last, gap = n_past(panel) - 1, second - first
    wanted = [
        (first == last) | (second == last),
        first == 0,
        gap == 1,
        gap % max(periods_a_year(panel), 1) == 0,
    ]
    order = np.lexsort((gap, np.argmax([*wanted, gap > 0], axis=0)))
    return np.column_stack([first, second])[order[: max(_MOST_CHANGES // (n_areas * n_outcomes), n_periods)]]


def packed(result: Result, risks: pd.DataFrame, course: Courses, pairs: np.ndarray, more: Columns) -> str:
    """The numbers and the map, as JSON that is compressed and then base64-encoded.

    Arrays are flat, in C order of area, period (or pair of periods) and outcome, with null for NaN.
    """
    panel = with_strata_summed(result.panel)
    columns = more | _estimate("risk", cube(risks, panel, [*INTERVAL, "p_exceed"]), 2)
    columns |= _estimate("relative", course.relative[..., 2:], 2)
    for effect, decimals in {"space": 2, "time": 3, "interaction": 2}.items():
        term = sole_term(result, effect)
        if term is not None:
            columns |= _estimate(effect, effect_cube(result, term, [*INTERVAL, "p_exceed"]), decimals)
    if len(pairs):
        columns |= _estimate("trend", course.trend[..., 2:], 4) | {"pairs": (pairs, 0)}
        for name, mean, sd in zip(("risk", "relative"), course.mean_log, course.sd_change, strict=True):
            columns |= {f"{name}Log": (mean, 3), f"{name}Spread": (_SD_STEPS * np.log(sd + 1e-4), 0)}
    columns |= _counts(result, risks)
    note_codes, notes = pd.factorize(risks["note"]) if "note" in risks else (None, [])
    if note_codes is not None:
        columns["note"] = (note_codes, 0)

    fields = {
        name: pd.Series(values.ravel(), dtype=float).to_json(orient="values", double_precision=decimals)
        for name, (values, decimals) in columns.items()
    }
    ratios = {
        name: columns[name][0]
        for name in ("risk", "relative", "space", "interaction", "trend")
        if name in columns
    }
    ratios |= {"change": np.exp(course.mean_log[..., n_past(panel) - 1, :] - course.mean_log[..., 0, :])}
    ticks = {name: list(scales.risk_ticks(scales.risk_limit(x)).items()) for name, x in ratios.items()}
    fields["notes"] = json.dumps(list(notes))
    fields["ticks"] = json.dumps(ticks)
    fields["map"] = json.dumps(None if panel.geometry is None else _map(panel))
    text = "{" + ",".join(f'"{name}":{value}' for name, value in fields.items()) + "}"
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _counts(result: Result, risks: pd.DataFrame) -> Columns:
    """The counts, and the figures that go with them.

    An exact fit with a threshold, which could not be made again, shows only the counts that reach it.
    """
    panel, hide_below = area_counts(result), result.record.hide_below
    cases, censored = panel.cases, panel.suppressed
    if hide_below is not None and not result._is_hidden:
        small = cases < hide_below
        return {"cases": (np.where(small, np.nan, cases), 0), "hidden": (small, 0), "censored": (censored, 0)}
    columns = {"cases": (cases, 0), "expected": (panel.expected, 2), "crude": (crude(panel), 2)}
    if "rate" in risks:
        columns["rate"] = (cube(risks, panel, "rate"), 2)
    if panel.censored is not None:
        least, most = np.moveaxis(panel.censored, -1, 0)
        columns |= {"censored": (censored, 0), "least": (least, 0), "most": (most, 0)}
        if hide_below is not None:
            columns["hidden"] = ((least == 0) & (most == hide_below - 1), 0)
    predictions = pd.DataFrame() if "predictions" in result.record.left_out else area_predictions(result)
    if len(predictions):
        columns |= _interval("predicted", cube(predictions, panel, INTERVAL), 0)
    return columns


def _estimate(name: str, values: np.ndarray, decimals: int) -> Columns:
    """From `INTERVAL` and then ``p_exceed`` on a last axis."""
    p = values[..., 3]
    more = {f"{name}P": (p, 3), f"{name}Class": (np.searchsorted(scales.EXCEEDANCE_BREAKS, p), 0)}
    return _interval(name, values, decimals) | more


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

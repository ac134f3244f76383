"""The page of an out-of-sample test: one offline file without scripts."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data import atomic_path
from ...fits.studies.validation.baseline import NAME
from ...messages.pages import render
from ..figures import forecasts
from ..scales import SERIES_COLOURS
from .findings import picture

if TYPE_CHECKING:
    from ...fits.studies.validation.outcome import Validation

_TEMPLATE = Path(__file__).with_name("templates") / "validation.html"
_MOST_AREAS = 5


def write_validation(validation: Validation, path: str | PathLike[str]) -> None:
    """Write an out-of-sample test as one offline page, atomically. The best six models get figures.

    Parameters
    ----------
    validation : Validation
        What `validate` returned.
    path : path
        The file to write. Its folder is made if need be.
    """
    ranked = validation.scores_by().sort_values("log_skill", ascending=False)["model"]
    drawn = [name for name in ranked if name != NAME][: len(SERIES_COLOURS)]
    skills = [name for name in ("skill", "log_skill") if drawn and len(validation.scores[name].dropna())]
    page = render(
        _TEMPLATE,
        validation=validation,
        outcomes=list(dict.fromkeys(validation.cells["outcome"])),
        scores=validation.scores.to_dict("records"),
        skills=[picture(forecasts.plot_skill(validation, drawn, skill)) for skill in skills],
        models={name: _section(validation, name) for name in drawn},
        troubled=validation.refits.dropna(subset=["problem", "misfit"], how="all").fillna(
            {"problem": "", "misfit": ""}
        ),
    )
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary:
        temporary.write_text(page, encoding="utf-8", newline="\n")


def _section(validation: Validation, model: str) -> dict[str, Any]:
    """A model's figures. Its series are those with the most cases, and then the worst of the others."""
    areas, cells = forecasts.by_area(validation, model), validation.cells.query("model == @model")
    sums: Any = cells.groupby(["area", "outcome"])[["cases", "log_score", "log_score_base"]].sum()
    largest = sums["cases"].idxmax()
    worst = (sums["log_score"] - sums["log_score_base"]).drop(largest).nlargest(1).index
    mapped = validation.panel.outlines is not None and len(areas)
    return {
        "against": picture(forecasts.plot_against(validation, model)),
        "calibration": picture(forecasts.plot_calibration(validation, model)),
        "series": [picture(forecasts.plot_series(validation, model, *key)) for key in (largest, *worst)],
        "map": picture(forecasts.plot_areas_missed(validation, model)) if mapped else None,
        "worst": areas.head(_MOST_AREAS).reset_index().to_dict("records"),
        "behind": np.count_nonzero(areas["ratio"] >= 1),
        "areas": len(areas),
    }

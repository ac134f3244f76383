"""The comparison page of a study: one offline HTML file without scripts."""

from operator import itemgetter
from pathlib import Path
from typing import Any

import pandas as pd

from ....messages.pages import render

_TEMPLATE = Path(__file__).with_name("templates") / "comparison.html"


def render_page(
    comparison: pd.DataFrame,
    risks: pd.DataFrame | None,
    parameters: pd.DataFrame | None,
    reports: set[str],
    tested: str | None,
    hide_below: int | None = None,
) -> str:
    """The page's HTML. It links to the reports of the jobs in `reports`, and to the file `tested`."""
    rows = _rows(comparison.reset_index())
    groups: dict[int, list[dict[str, Any]]] = {}
    for row in rows:
        if row["status"] == "done":
            groups.setdefault(row["group"], []).append(row | {"best": []})
    for group in groups.values():
        for key in ("dic", "waic", "log_score"):
            known = [row for row in group if row[key] is not None]
            if known:
                best = min(known, key=itemgetter(key))
                best["best"].append(key)
    scores = {"Recovery of the true risks": risks, "Recovery of parameters": parameters}
    return render(
        _TEMPLATE,
        done=sum(map(len, groups.values())),
        unconverged=sum(row["converged"] is False for row in rows),
        outdated=sum(row["refit"] is not None for row in rows),
        unfinished=[row for row in rows if row["status"] != "done"],
        scores=[
            (title, _without_errors(table), _rows(table))
            for title, table in scores.items()
            if table is not None
        ],
        groups=list(groups.values()),
        reports=reports,
        tested=tested,
        hide_below=hide_below,
    )


def _rows(table: pd.DataFrame | None) -> list[dict[Any, Any]]:
    return [] if table is None else table.astype(object).where(table.notna(), None).to_dict("records")


def _without_errors(scores: pd.DataFrame) -> list[str]:
    """The columns that get a heading. A standard error is shown under its score."""
    errors = {f"{name}_se" for name in scores.columns}
    return [name for name in scores.columns if name not in errors]

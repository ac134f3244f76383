"""The figure of a further predictor or field of a PyMC model, or of its terms over areas or periods."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...models.fields import FIELD
from ..cells import INTERVAL, cube, period_labels
from ..scales import BLUE, risk_limit
from .maps import ratio_maps, spread_periods, value_map
from .style import band, label_left, multiples, period_axis, plain, ratio_axis, stamp, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...fits import Result

MOST_PANELS = 10


def draw_effect(part: Result, term: str, name: str) -> Figure:
    """Maps of ``exp(term)``, or a line if it is over periods alone. Without shapes the areas are ranked.

    `part` and `term` are from `Result._locate`, and `name` is what the user calls the term. A field is drawn
    on its own scale.
    """
    panel, table, is_ratio = part.panel, part._effects(term), part.record.model.family != FIELD
    label = plain(f"exp({name})" if is_ratio else name, 60)
    interval, outcomes = cube(table, panel, INTERVAL), range(len(panel.outcomes))
    names = panel.outcomes if len(outcomes) > 1 else [""]
    if "area" not in table:
        figure, axes = multiples(len(outcomes))
        for ax, j in zip(axes, outcomes, strict=True):
            band(ax, interval[:, j], np.arange(len(panel.periods)))
            title(ax, names[j])
            period_axis(ax, panel)
            ratio_axis(ax)
        label_left(axes, label)
        return stamp(figure, part)

    if "time" not in table or len(panel.periods) == 1:
        interval = interval.reshape(len(panel.areas), -1, 3)
        shown = [(names[j], interval[:, j]) for j in outcomes]
    else:
        periods, labels = spread_periods(panel, max(MOST_PANELS // len(outcomes), 2)), period_labels(panel)
        shown = [(f"{names[j]} {labels[t]}".strip(), interval[:, t, j]) for j in outcomes for t in periods]
    titles = [text for text, _ in shown]
    if panel.geometry is not None:
        medians = [rows[:, 1] for _, rows in shown]
        if not is_ratio:
            return stamp(value_map(panel, medians[0], label), part)
        return stamp(ratio_maps(panel, titles, medians, risk_limit(interval[..., 1]), label), part)
    figure, axes = multiples(len(shown))
    for ax, (text, rows) in zip(axes, shown, strict=True):
        low, median, high = rows[np.argsort(rows[:, 1])].T
        ax.vlines(np.arange(len(rows)) + 1, low, high, color=BLUE, alpha=0.3, linewidth=0.8)
        ax.plot(np.arange(len(rows)) + 1, median, ".", color=BLUE, markersize=3)
        ax.set_xlabel("Rank of area", fontsize=9)
        title(ax, text)
        if is_ratio:
            ratio_axis(ax, few=len(axes) > 1)
    label_left(axes, label)
    return stamp(figure, part)

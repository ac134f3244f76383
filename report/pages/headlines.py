"""What the report opens with: for each outcome, the areas that are high, and those that move fastest."""

from typing import Any

import numpy as np

from ...data import Panel
from ..scales import HIGH, LOW

MOST_LISTED = 8
MOST_MOVING = 5


def periods_a_year(panel: Panel) -> int:
    """0 if the calendar does not say, or if the panel is too short to show a change from year to year."""
    in_a_year = panel.calendar.periods_a_year or 0
    return in_a_year if len(panel.periods) >= in_a_year + 2 else 0


def high_areas(panel: Panel, interval: np.ndarray, probability: np.ndarray) -> list[dict[str, Any]]:
    """For each outcome, the areas that are high in the last period that has a count of it.

    `interval` is (area, period, outcome, quantile), and `probability` (area, period, outcome) is of a risk
    above 1.
    """
    counted, headlines = panel.counted.any(axis=0), []
    for j, outcome in enumerate(panel.outcomes):
        t = int(np.flatnonzero(counted[:, j]).max(initial=0 if counted.any() else len(counted) - 1))
        high = probability[:, : t + 1, j] > HIGH
        ranked = [i for i in np.argsort(-interval[:, t, j, 1], kind="stable") if high[i, t]]
        rows = [
            {
                "area": panel.areas[i],
                "risk": interval[i, t, j],
                "p": probability[i, t, j],
                "often": high[i].sum(),
                "counted": panel.counted[i, t, j],
            }
            for i in ranked[:MOST_LISTED]
        ]
        counts = {"high": len(ranked), "low": np.count_nonzero(probability[:, t, j] < LOW), "periods": t + 1}
        headlines.append({"outcome": outcome, "period": panel.periods[t], "rows": rows, **counts})
    return headlines


def moving_areas(panel: Panel, trend: np.ndarray) -> list[dict[str, Any]]:
    """For each outcome, the areas that rise and fall fastest, in per cent, from `Courses.trend`."""
    headlines = []
    for j, outcome in enumerate(panel.outcomes):
        periods = np.flatnonzero(panel.counted[..., j].any(axis=0))
        if len(periods) < 2:
            continue
        change, p = 100 * (trend[:, j, 2:5] - 1), trend[:, j, -1]
        order = np.argsort(-change[:, 1], kind="stable")
        rising, falling = order[p[order] > HIGH], order[p[order] < LOW][::-1]
        rows = [
            {
                "area": panel.areas[i],
                "change": change[i],
                "p": max(p[i], 1 - p[i]),
                "counted": panel.counted[i, :, j].sum(),
            }
            for i in (*rising[:MOST_MOVING], *falling[:MOST_MOVING])
        ]
        headlines.append(
            {
                "outcome": outcome,
                "span": f"{panel.periods[periods[0]]} to {panel.periods[periods[-1]]}",
                "rising": len(rising),
                "falling": len(falling),
                "rows": rows,
                "is_shared": bool(np.all(np.abs(change) < 1e-3)),
            }
        )
    return headlines

"""Colour scales and thresholds, shared by the figures and the page.

The diverging palettes are ColorBrewer's RdBu and PuOr (Brewer), the others Okabe and Ito's: all can be read
with the common kinds of colour blindness.
"""

import numpy as np

HIGH, LOW = 0.9, 0.1
"""An area is at high risk where P(risk > 1) is above HIGH, and at low risk where it is below LOW."""

RISK_COLOURS = (
    "#2166ac", "#4393c3", "#92c5de", "#d1e5f0", "#f7f7f7", "#fddbc7", "#f4a582", "#d6604d", "#b2182b",
)  # fmt: skip
EXCEEDANCE_COLOURS = ("#5e3c99", "#b2abd2", "#f7f7f7", "#fdb863", "#e66101")
EXCEEDANCE_LABELS = ("below 0.1", "0.1 to 0.2", "0.2 to 0.8", "0.8 to 0.9", "above 0.9")
EXCEEDANCE_BREAKS = (float(np.nextafter(LOW, 0)), float(np.nextafter(0.2, 0)), 0.8, HIGH)
"""Inclusive upper ends of the classes. A probability on a break falls in the less extreme class."""

BLUE, VERMILLION, GREEN, PURPLE, ORANGE, SKY = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
)  # fmt: skip
SERIES_COLOURS = (BLUE, VERMILLION, GREEN, PURPLE, ORANGE, SKY)
INK, GREY, NO_DATA = "#222222", "#777777", "#bdbdbd"

# Each end of a risk scale, with a round value about half way to it on the log scale.
_HALF_WAY = {1.1: 1.05, 1.25: 1.1, 1.5: 1.25, 2: 1.5, 2.5: 1.5, 3: 1.75, 4: 2, 6: 2.5, 10: 3, 25: 5, 100: 10}


def risk_limit(ratios: np.ndarray) -> float:
    """The round L for which a scale from 1/L to L holds 95% of the positive ratios.

    Leaving out the last 5% keeps a few extreme areas from bleaching the whole map.
    """
    positive = ratios[np.isfinite(ratios) & (ratios > 0)]
    reach = np.exp(np.quantile(np.abs(np.log(positive)), 0.95)) if positive.size else 1
    return next((limit for limit in _HALF_WAY if limit >= reach), max(_HALF_WAY))


def risk_ticks(limit: float) -> dict[float, str]:
    """Five labelled values from 1/limit to limit, symmetric about 1 on the log scale."""
    half = _HALF_WAY.get(limit, limit**0.5)
    return {1 / limit: f"{1 / limit:.2g}", 1 / half: f"{1 / half:.2g}", 1: "1"} | {
        value: f"{value:.3g}" for value in (half, limit)
    }

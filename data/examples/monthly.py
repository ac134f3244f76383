"""Monthly counts of a fever in an invented country, with a known season and a known effect of the weather."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike, NDArray

from ..maps.files import Layer
from .simulated import invented_map

SEASONS = {"West": (2, 0.8), "Centre": (4, 0.5), "East": (7, 0.6)}
"""For each region, the month of its peak and the log risk there."""
LAG_WEIGHTS = (0.1, 0.25, 0.3, 0.25, 0.1)
"""The share of temperature's effect that comes 0 to 4 months later."""
_YEARS, _RATE = np.arange(2018, 2024), 20e-5


def season(region: str, month: ArrayLike) -> NDArray[np.float64]:
    """The true seasonal log risk in a region of `SEASONS`, for months numbered from 1."""
    peak, height = SEASONS[region]
    return height * np.cos(2 * np.pi * (np.asarray(month) - peak) / 12)


def warmth(temperature: ArrayLike) -> NDArray[np.float64]:
    """The log risk of a temperature that lasts through every lag. It is greatest at 27 degrees."""
    return -(((np.asarray(temperature) - 27) / 10) ** 2)


def monthly_tables() -> tuple[pd.DataFrame, Layer]:
    """The counts and the map. The rows of 2018 have no counts, and give the lags a history.

    log risk = season(region, month) + sum over l of LAG_WEIGHTS[l] warmth(temperature l months before)
    + a smooth spatial pattern, and the counts are Poisson.
    """
    # The legacy generator, because NumPy promises that its stream will never change.
    random = np.random.RandomState(11)
    names, shapes = invented_map(random)
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    regions = np.array(list(SEASONS))[x.argsort().argsort() * len(SEASONS) // len(names)]
    months = np.tile(np.arange(1, 13), len(_YEARS))

    # Weather that departs from the usual is what tells temperature apart from the season.
    weather = random.normal(0, 1.5, len(months)) + random.normal(0, 2, (len(names), len(months)))
    temperature = np.round(23 - y[:, None] / 50 + 2.5 * np.cos(2 * np.pi * (months - 1) / 12) + weather, 1)
    space = 0.3 * np.sin(x / 45) * np.cos(y / 40) + random.normal(0, 0.08, len(names))
    log_risk = space[:, None] + np.array([season(region, months) for region in regions])
    log_risk += sum(w * np.roll(warmth(temperature), lag, axis=1) for lag, w in enumerate(LAG_WEIGHTS))

    population = np.round(random.lognormal(np.log(70_000), 0.5, len(names)))
    cases = random.poisson(_RATE * population[:, None] * np.exp(log_risk)).astype(float)
    cases[:, :12] = np.nan
    labels = [f"{year}-{month:02}" for year in _YEARS for month in range(1, 13)]
    by_area = {"district": names, "region": regions, "population": population}
    counts = pd.DataFrame(
        {name: np.repeat(values, len(months)) for name, values in by_area.items()}
        | {"time": np.tile(labels, len(names)), "fever": cases.ravel(), "temperature": temperature.ravel()}
    )
    return counts, Layer(pd.DataFrame({"district": names}), shapes, None)

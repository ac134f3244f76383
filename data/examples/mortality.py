"""Deaths by age and sex in an invented country, with a map that differs by age and a late epidemic."""

import numpy as np
import pandas as pd
import shapely

from ..maps.files import Layer
from .simulated import invented_map

AGES = {
    # The band, with its share of the people in per cent and its deaths a year per 100,000.
    "0": (1.1, 400),
    "1-4": (4.4, 20),
    "5-14": (11.5, 11),
    "15-24": (12, 45),
    "25-34": (13, 65),
    "35-44": (14, 130),
    "45-54": (14, 330),
    "55-64": (12.5, 830),
    "65-74": (9.5, 2000),
    "75-84": (5.8, 5500),
    "85+": (2.2, 16000),
}
SEXES = {"men": 1.25, "women": 0.8}
YEARS = np.arange(2015, 2022)


def mortality_tables(seed: int = 11) -> tuple[pd.DataFrame, Layer]:
    """The deaths and the map. The column ``true_rate`` has the deaths a person without the epidemic.

        log rate = age + sex + a smooth map - 0.015 a year + (a gradient to the north) x (youth)

    So the north is worse for the young and better for the old, and it has more of the old. In the last year
    the deaths at 65 and over rise by up to 30%, from the west to the east. The `seed` draws only the deaths.
    """
    # The legacy generator, because NumPy promises that its stream will never change.
    random = np.random.RandomState(11)
    names, shapes = invented_map(random)
    x, y = shapely.get_coordinates(shapely.centroid(shapes)).T
    space = 0.12 * np.sin(x / 45) * np.cos(y / 40) + random.normal(0, 0.03, len(names))
    size = random.lognormal(np.log(70_000), 0.6, len(names))

    cells = pd.MultiIndex.from_product([names, AGES, SEXES, YEARS], names=["district", "age", "sex", "year"])
    area, age, sex, year = np.indices(cells.levshape).reshape(4, -1)
    share, rate = np.array(list(AGES.values())).T
    east, north = ((x - x.min()) / np.ptp(x))[area], ((y - y.mean()) / y.std())[area]
    youth = np.linspace(1, -0.25, len(AGES))[age]
    people = np.round(size[area] * share[age] / 200 * np.exp(-0.3 * north * (youth - 0.4)))
    log_risk = space[area] - 0.015 * (year - 3) + 0.3 * north * youth
    true_rate = rate[age] / 1e5 * np.array(list(SEXES.values()))[sex] * np.exp(log_risk)
    epidemic = 1 + 0.3 * east * (age >= list(AGES).index("65-74")) * (year == len(YEARS) - 1)
    deaths = np.random.RandomState(seed).poisson(people * true_rate * epidemic)
    counts = cells.to_frame(index=False).assign(deaths=deaths, population=people, true_rate=true_rate)
    return counts, Layer(pd.DataFrame({"district": names}), shapes, None)

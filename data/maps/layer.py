"""A map's rows as a file holds them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Layer:
    """A map's rows: their attributes, their shapely geometries and the coordinate reference system."""

    attributes: pd.DataFrame
    shapes: NDArray[np.object_]
    crs: str | None

"""Rows of a map that share an id but are different places, as districts of one name in two states are."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...messages.errors import listed
from ..labels import factorise, to_text


def note_namesakes(
    shapes: Any, rows: NDArray[np.intp], ids: Sequence[str], attributes: pd.DataFrame, notes: list[str]
) -> None:
    """Name the ids with a shape that is further from their largest than that is wide.

    `rows` has each shape's position among the `ids`.
    """
    import shapely

    repeated = np.flatnonzero(np.bincount(rows)[rows] > 1)
    names, columns = [], {}
    for positions in pd.Series(repeated).groupby(rows[repeated]).indices.values():
        own = repeated[positions]
        sizes = np.nan_to_num(shapely.area(shapes[own]))
        if not sizes.any():
            continue
        gaps = np.nan_to_num(shapely.distance(shapes[own], shapes[own[sizes.argmax()]]))
        # An area's small islands may lie far out too.
        if ((gaps > np.sqrt(sizes.max())) & (sizes > 0.01 * sizes.max())).any():
            names.append(ids[int(rows[own[0]])])
            for name, cells in attributes.iloc[own].items():
                if len(factorise(cells.astype(str))[1]) > 1:
                    columns[to_text(name)] = None
    if names:
        differ = f" They differ in {listed(columns)}." if columns else ""
        notes.append(
            f"The map's shapes called {listed(names)} lie far apart, and may be different places of one "
            f"name.{differ} If so, the merged area has the wrong neighbours: name the state's column too, in "
            "area and map_id, or take the others out of the map."
        )

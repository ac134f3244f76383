"""The areas' shapes, in a form that is cheap to carry, pickle and store."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from geopandas import GeoSeries


@dataclass(frozen=True)
class Outlines:
    """One shape an area as well-known binary, and their coordinate reference system if known."""

    wkb: tuple[bytes, ...] = field(repr=False)
    crs: str | None = None

    @classmethod
    def from_shapes(cls, shapes: Any, crs: str | None = None) -> Self:
        """From shapely geometries, one for each area."""
        import shapely

        return cls(tuple(shapely.to_wkb(np.asarray(shapes, dtype=object))), crs)

    def to_shapes(self) -> NDArray[np.object_]:
        """The shapely geometries, one for each area."""
        import shapely

        return np.asarray(shapely.from_wkb(np.array(self.wkb, dtype=object)))

    def to_geoseries(self, areas: Sequence[str]) -> "GeoSeries":
        """The shapes indexed by the ids in `areas`."""
        from geopandas import GeoSeries

        return GeoSeries(self.to_shapes(), index=list(areas), crs=self.crs).rename_axis("area")

    def centroids(self) -> NDArray[np.float64]:
        """The (areas, 2) centroids, in the map's own coordinates."""
        import shapely

        return shapely.get_coordinates(shapely.centroid(self.to_shapes()))

"""The risks joined to the map, for a GIS."""

from __future__ import annotations

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from ..data import InputError, atomic_path
from ..fits.publishing import published
from .cells import n_past

if TYPE_CHECKING:
    from ..fits import Result


def write_geopackage(result: Result, path: str | PathLike[str]) -> None:
    """Write the layer `risks`: a feature for each row of `result.risks()`, in the map's own coordinates.

    Two more columns say whether the period is a `forecast` and whether the fit `converged`. A doubtful
    fit has a `warning` too. If the fit hides small counts in its tables, the risks are those of a fit that
    never saw them.

    Parameters
    ----------
    result : Result
        The fit.
    path : path
        The file to write. Its folder is made if need be.
    """
    from geopandas import GeoDataFrame

    panel, path = result.panel, Path(path)
    geometry = panel.geometry
    if geometry is None:
        raise InputError("A GeoPackage needs the areas' shapes, and this fit has only a neighbour graph.")
    if path.suffix.lower() != ".gpkg":
        raise InputError(f"The name of a GeoPackage must end in .gpkg, and {path.name!r} does not.")
    if result.record.hide_in_tables:
        result = published(result)
    risks = result._blanked(result._risks_to_write())
    risks = risks.assign(
        forecast=risks["time"].isin(panel.periods[n_past(panel) :]), converged=result.converged
    )
    if result.record.warning:
        risks = risks.assign(warning=result.record.warning)
    layer = GeoDataFrame(risks, geometry=geometry.loc[risks["area"]].to_numpy(), crs=geometry.crs)
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # the map came without one
        temporary.touch()  # a folder that cannot be written gives an OSError here, not one of GDAL's errors
        temporary.unlink()
        layer.to_file(temporary, layer="risks", driver="GPKG", index=False)

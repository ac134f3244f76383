"""Example panels: four that work offline, and two from India that are downloaded on first use."""

import warnings
from functools import reduce
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...messages.errors import InputError, listed
from ..maps.files import Layer, read_map_file
from ..panel import Panel
from ..reading.read_panel import DataWarning, read_panel
from .downloads import DOWRY, M_MODELS, P_SPLINES, fetch

type _Example = tuple[pd.DataFrame, Layer, dict[str, Any]]


def load_example(name: str, *, covariates: bool = True) -> Panel:
    """Load an example panel, with its covariates unless they are declined.

    Parameters
    ----------
    name : str
        One of those below.
    covariates : bool
        Whether to read the example's covariates.

    Returns
    -------
    Panel
        The example's counts and map.

    Notes
    -----
    ``simulated``
        36 invented districts, 8 years and 3 correlated crimes.
    ``monthly``
        A fever in the same districts over 60 months, with the columns ``region`` and ``temperature`` and a
        year of history. The true season is a cosine that peaks in February in the West, April in the Centre
        and July in the East, at a log risk of 0.8, 0.5 and 0.6. A temperature of T adds
        ``-((T - 27) / 10)^2``, spread over lags 0 to 4 in shares of 0.1, 0.25, 0.3, 0.25 and 0.1.
    ``mortality``
        Deaths in the same districts by ``age`` and ``sex``, which are kept as strata, over 7 years. The
        north is worse for the young and better for the old. The counts of 2021, an epidemic's, are set aside.
    ``st_louis``
        Homicides in 78 counties round St Louis in 3 spans of years (Messner et al. 2000), from the copy in
        libpysal.
    ``uttar_pradesh``
        Rapes and dowry deaths in 70 districts, 2001-2014. The authors imputed some dowry deaths of
        Farrukhabad and Kanpur Dehat, and filled in the sex ratio linearly from the 2001 and 2011 censuses.
        A fit takes those values as observed.
    ``maharashtra``
        Four crimes against women in 34 districts, 2001-2013.

    The Indian counts are from the National Crime Records Bureau, as compiled by Vicente, Goicoa and
    Ugarte. They are downloaded from the authors' repositories the first time.
    """
    if name not in _EXAMPLES:
        raise InputError(f"There is no example {name!r}. Choose from {listed(_EXAMPLES)}.")
    counts, layer, columns = _EXAMPLES[name]()
    if not covariates:
        columns.pop("covariates", None)
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", ".* are (history|set aside)", DataWarning
        )  # by design, and still in the notes
        return read_panel(counts, layer, **columns)


def _simulated() -> _Example:
    from .simulated import simulated_tables

    columns = {"area": "district", "time": "year", "population": "population", "covariates": "deprivation"}
    return *simulated_tables(), columns | {"cases": ["burglary", "robbery", "assault"]}


def _monthly() -> _Example:
    from .monthly import monthly_tables

    columns = {"area": "district", "time": "time", "cases": "fever", "population": "population"}
    return *monthly_tables(), columns | {"columns": ["region", "temperature"]}


def _mortality() -> _Example:
    from .mortality import mortality_tables

    columns = {"area": "district", "time": "year", "cases": "deaths", "population": "population"}
    strata = {"strata": ["age", "sex"], "keep_strata": True, "set_aside": {"time": 2021}}
    return *mortality_tables(), columns | strata


def _st_louis() -> _Example:
    package = find_spec("libpysal")  # Found, not imported: that would take seconds.
    if package is None or package.origin is None:
        raise InputError("The St Louis example comes with libpysal, which is not installed.")
    layer = read_map_file(Path(package.origin).parent / "examples/stl/stl_hom.shp", (), None, [])
    assert isinstance(layer, Layer)
    wide = layer.attributes
    county = wide["NAME"] + ", " + wide["STATE_NAME"].replace({"Illinois": "IL", "Missouri": "MO"})
    counts = pd.concat(
        pd.DataFrame(
            {
                "county": county,
                "period": f"19{start}-{end}",
                "homicides": wide[f"HC{start}{end}"],
                "population": wide[f"PO{start}{end}"],
                "deprivation": wide[f"RDAC{census}"],
            }
        )
        for start, end, census in ((79, 84, 80), (84, 88, 85), (88, 93, 90))
    )
    columns = {"area": "county", "time": "period", "cases": "homicides", "population": "population"}
    counties = Layer(pd.DataFrame({"county": county}), layer.shapes, "EPSG:4326")
    return counts, counties, columns | {"covariates": "deprivation"}


def _uttar_pradesh() -> _Example:
    dowry, joint = fetch(DOWRY, M_MODELS)
    covariates = {"x1": "sex_ratio", "x5": "murder_rate", "x6": "burglary_rate"}
    rapes = joint["data_UP"]["rape"].rename(columns={"obs": "rape"})
    counts = dowry["data"].rename(columns={"obs": "dowry_deaths"} | covariates)
    counts = counts.merge(rapes[["dist", "year", "rape"]], on=["dist", "year"], validate="one_to_one")
    columns = {"area": "dist", "time": "year", "cases": ["rape", "dowry_deaths"], "population": "pop_linear"}
    return counts, _from_sp(dowry["carto_up"]), columns | {"covariates": list(covariates.values())}


def _maharashtra() -> _Example:
    (objects,) = fetch(P_SPLINES)
    crimes = ["rape", "assault", "cruelty", "kidnapping"]
    columns = {"area": "dist", "time": "year", "cases": crimes, "expected": [f"e_{name}" for name in crimes]}
    return objects["data"], _from_sp(objects["carto"]), columns


def _from_sp(polygons: Any) -> Layer:
    """The layer of an R SpatialPolygonsDataFrame, in which an area is a list of shells and holes."""
    import shapely

    rings = ([shapely.Polygon(np.asarray(r.coords)) for r in area.Polygons] for area in polygons.polygons)
    shapes = [reduce(shapely.symmetric_difference, shapely.make_valid(each)) for each in rings]
    return Layer(polygons.data, np.array(shapes, dtype=object), "EPSG:4326")


_EXAMPLES = {
    "simulated": _simulated,
    "monthly": _monthly,
    "mortality": _mortality,
    "st_louis": _st_louis,
    "uttar_pradesh": _uttar_pradesh,
    "maharashtra": _maharashtra,
}

"""An invented country with three kinds of crime, drawn from a known model."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from ...spatial.contiguity import build_contiguity
from ..maps.files import Layer

_AREAS, _YEARS = 36, np.arange(2016, 2024)
_RATES = {"burglary": 90e-5, "robbery": 35e-5, "assault": 60e-5}
_CORRELATION = np.array([[1.0, 0.75, 0.45], [0.75, 1.0, 0.6], [0.45, 0.6, 1.0]])
_STEMS = ("Alder", "Birch", "Cedar", "Elm", "Fern", "Hazel", "Larch", "Oak", "Rowan")
_ENDINGS = ("dale", "ford", "moor", "wick")


def simulated_tables() -> tuple[pd.DataFrame, Layer]:
    """The counts, in wide form, and the map.

    log risk = 0.15 deprivation + space + trend + a random walk for each district, where the spatial
    patterns and the trends are correlated between outcomes.
    """
    # The legacy generator, because NumPy promises that its stream will never change.
    random = np.random.RandomState(11)
    names, shapes = invented_map(random)
    graph = build_contiguity(shapes, names)
    mix = np.linalg.cholesky(_CORRELATION).T
    years, outcomes = len(_YEARS), len(_RATES)

    precision = np.diag(graph.degrees + 0.08) - graph.adjacency.toarray()
    smooth = np.linalg.solve(precision @ precision, random.normal(size=(_AREAS, outcomes)))
    space = 0.35 * _standard(smooth) @ mix
    trend = np.cumsum(0.05 * random.normal(size=(years, outcomes)) @ mix + [-0.05, -0.03, 0.04], axis=0)
    walks = np.cumsum(0.07 * random.normal(size=(_AREAS, years, outcomes)), axis=1)
    walks -= walks.mean(axis=1, keepdims=True)
    drift = np.cumsum(0.25 * random.normal(size=(_AREAS, years)), axis=1)
    deprivation = _standard((random.normal(size=(_AREAS, 1)) + drift).ravel()).reshape(_AREAS, years)
    log_risk = 0.15 * deprivation[..., None] + space[:, None] + trend - trend.mean(axis=0) + walks

    growth = (1 + random.normal(0.008, 0.006, size=(_AREAS, 1))) ** np.arange(years)
    population = np.round(random.lognormal(np.log(70_000), 0.6, size=(_AREAS, 1)) * growth)
    cases = random.poisson(population[..., None] * list(_RATES.values()) * np.exp(log_risk))
    counts = pd.DataFrame(
        {"district": np.repeat(names, years), "year": np.tile(_YEARS, _AREAS)}
        | dict(zip(_RATES, cases.reshape(-1, outcomes).T, strict=True))
        | {"population": population.ravel(), "deprivation": np.round(25 + 8 * deprivation.ravel(), 1)}
    )
    return counts, Layer(pd.DataFrame({"district": names}), shapes, None)


def invented_map(random: np.random.RandomState) -> tuple[list[str], NDArray[np.object_]]:
    """The districts' names and shapes."""
    shapes = _districts(random)
    return random.permutation([stem + ending for stem in _STEMS for ending in _ENDINGS]).tolist(), shapes


def _standard(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _districts(random: np.random.RandomState) -> NDArray[np.object_]:
    """Voronoi cells inside a coastline, bent so that the borders wander."""
    angle = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    order = np.arange(2, 12)[:, None]
    radius = 1 + (0.26 / order * np.cos(order * angle + random.uniform(0, 7, order.shape))).sum(axis=0)
    land = shapely.Polygon(np.column_stack([125 * radius * np.cos(angle), 90 * radius * np.sin(angle)]))
    points = random.uniform(-150, 150, size=(20 * _AREAS, 2))
    points = points[shapely.contains_xy(land, *points.T)][:_AREAS]
    cells = np.empty(0, dtype=object)
    for _ in range(4):  # Lloyd's relaxation evens out the sizes.
        diagram = shapely.voronoi_polygons(shapely.MultiPoint(points), extend_to=land, ordered=True)
        cells = shapely.intersection(shapely.get_parts(diagram), land)
        points = shapely.get_coordinates(shapely.centroid(cells))

    lengths = np.geomspace(70, 5, 24)
    heading = random.uniform(0, 2 * np.pi, len(lengths))
    waves = 2 * np.pi / lengths * np.array([np.cos(heading), np.sin(heading)])
    phases = random.uniform(0, 2 * np.pi, len(lengths))
    sway = 0.022 * lengths[:, None] * np.column_stack([-np.sin(heading), np.cos(heading)])

    def bend(xy: NDArray[np.float64]) -> NDArray[np.float64]:
        # A shear along each wave in turn: each can be undone, so borders never come to cross.
        for wave, phase, shift in zip(waves.T, phases, sway, strict=True):
            xy = xy + np.sin(xy @ wave + phase)[:, None] * shift
        return xy

    # Bending the network of borders, not each polygon, keeps every shared border identical.
    borders = shapely.union_all(shapely.boundary(cells), grid_size=1e-3)
    bent = shapely.transform(shapely.segmentize(borders, 1.0), lambda xy: bend(xy).round(3))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.node(bent))))
    return np.array([faces[shapely.contains_xy(faces, x, y)][0] for x, y in bend(points)], dtype=object)

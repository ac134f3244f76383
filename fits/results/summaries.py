"""Summaries of the draws, computed in blocks and stored with the fit."""

from typing import Any

import numpy as np
import xarray as xr

from ...models.spec import CELLS, FIELDS
from ..engine.resources import BLOCK, in_threads
from .criteria import POINTWISE, pointwise
from .diagnostics import DIAGNOSTICS, diagnose
from .posterior import Posterior
from .predictor import Predictor

STATISTICS = ("mean", "sd", "q025", "q50", "q975")
COLUMNS = (*STATISTICS, "p_exceed", *DIAGNOSTICS)
PREDICTIONS = ("mean", "q025", "q50", "q975")
LEVELS = np.array([0.025, 0.5, 0.975])


def describe(draws: np.ndarray, chains: int | None) -> np.ndarray:
    """`COLUMNS` for each row. Draws that do not come from `chains` of MCMC get no diagnostics."""
    ordered, n = np.sort(draws), draws.shape[1]
    fraction, index = np.modf(LEVELS * (n - 1))
    quantiles = ordered[:, index.astype(int)] * (1 - fraction) + ordered[:, index.astype(int) + 1] * fraction
    checks = (
        np.full((len(draws), 3), np.nan)
        if chains is None
        else diagnose(draws.reshape(len(draws), chains, -1))
    )
    exceed = np.count_nonzero(draws > 1, axis=1) / n
    return np.column_stack([draws.mean(axis=1), draws.std(axis=1, ddof=1), quantiles, exceed, checks])


def _table(rows: np.ndarray, names: tuple[str, ...], sizes: dict[str, int], **coords: Any) -> xr.Dataset:
    shape = tuple(sizes.values())
    return xr.Dataset(
        {name: (tuple(sizes), rows[:, k].reshape(shape)) for k, name in enumerate(names)}, coords
    )


def _predict(
    predictor: Predictor, cells: np.ndarray, eta: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    counts = predictor.observations.draw_counts(rng, cells, eta, predictor.values)
    return np.column_stack(
        [counts.mean(axis=1), np.quantile(counts, LEVELS, axis=1, method="inverted_cdf").T]
    )


def summarise(
    predictor: Predictor, posterior: Posterior, chains: int | None, cores: int, seed: int
) -> dict[str, xr.Dataset]:
    seen = predictor.observations
    sizes = dict(zip(CELLS, seen.panel.shape, strict=True))

    def block(areas: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells, eta = predictor.cells(areas), predictor.eta(areas)
        risk = describe(predictor.risk(cells, eta), chains)
        eta, exact = predictor.with_offset(cells, eta), seen.exact[cells]
        points, counts = (
            np.full((len(cells), len(POINTWISE)), np.nan),
            np.full((len(cells), len(PREDICTIONS)), np.nan),
        )
        if exact.any():
            points[exact] = pointwise(
                seen, cells[exact], eta[exact], predictor.values, posterior.leave_one_out
            )
        if (open_cells := ~exact & (seen.exposure.expected[cells] > 0)).any():
            rng = np.random.default_rng([seed, areas.start])
            counts[open_cells] = _predict(predictor, cells[open_cells], eta[open_cells], rng)
        return risk, points, counts

    risk, points, counts = map(
        np.concatenate, zip(*in_threads(block, predictor.blocks(), cores), strict=True)
    )
    tables = {
        "risk": _table(risk, COLUMNS, sizes),
        "pointwise": _table(points, POINTWISE, sizes),
        "predictions": _table(counts, PREDICTIONS, sizes),
    }
    for name in FIELDS.keys() & predictor.fields.keys():
        rows = predictor.fields[name].reshape(-1, predictor.n_draws)
        step = max(BLOCK // predictor.n_draws, 1)
        blocks = (rows[start : start + step] for start in range(0, len(rows), step))
        found = in_threads(lambda x: describe(np.exp(x, dtype=float, order="C"), chains), blocks, cores)
        tables[name] = _table(
            np.concatenate(list(found)), COLUMNS, {d: sizes[d] for d in (*FIELDS[name], "outcome")}
        )

    names, draws = list(posterior.parameters), np.array(list(posterior.parameters.values()))
    rows = describe(draws.reshape(len(names), -1), chains)
    tables["parameters"] = _table(rows, COLUMNS, {"parameter": len(names)}, parameter=names).drop_vars(
        "p_exceed"
    )
    tables["parameters"]["draws"] = ("parameter", "chain", "draw"), draws
    shares = np.reshape(list(posterior.shares.values()), (-1, predictor.n_draws, sizes["outcome"]))
    rows = describe(shares.transpose(2, 0, 1).reshape(-1, predictor.n_draws), None)
    terms = np.array(list(posterior.shares), dtype=str)
    tables["shares"] = _table(rows, STATISTICS, {"outcome": sizes["outcome"], "term": len(terms)}, term=terms)
    return dict(sorted(tables.items()))

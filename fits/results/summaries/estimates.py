"""Summaries of the draws, computed in blocks and stored with the fit."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from ....models.counts.observations import Observations
from ....models.description.parts import Table
from ....models.fields import FIELD
from ....models.spec import Spec
from ....numerics.sorting import ascending
from ...engine.draws import Draws
from ...engine.interface import Run
from ...engine.resources import BLOCK, in_threads
from ...engine.spill import sections
from ..posterior.fields import Posterior, expand, named_parameters
from ..posterior.lacking import left_out_counts
from ..posterior.layout import SAMPLE
from ..posterior.log_prior import log_priors
from ..posterior.predictor import Predictor, by_draw
from ..posterior.reference import rebase
from ..posterior.term_tables import at_levels
from .convergence import DIAGNOSTICS, diagnose
from .criteria import POINTWISE, pointwise

STATISTICS = ("mean", "sd", "q025", "q50", "q975")
COLUMNS = (*STATISTICS, "p_exceed", *DIAGNOSTICS)
PREDICTIONS = ("mean", "q025", "q50", "q975")
LEVELS = np.array([0.025, 0.5, 0.975])


def describe(draws: np.ndarray, chains: int | None, threshold: float = 1) -> np.ndarray:
    """`COLUMNS` for each row of `draws`, which are (quantity, draw) with the chains end to end.

    Draws that do not come from `chains` of MCMC get no diagnostics.
    """
    (ordered, order), n = ascending(draws), draws.shape[1]
    fraction, index = np.modf(LEVELS * (n - 1))
    quantiles = ordered[:, index.astype(int)] * (1 - fraction) + ordered[:, index.astype(int) + 1] * fraction
    checks = (
        np.full((len(draws), 3), np.nan)
        if chains is None
        else diagnose(draws.reshape(len(draws), chains, -1), order)
    )
    exceed = np.count_nonzero(draws > threshold, axis=1) / n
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


@dataclass(frozen=True, eq=False)
class Summaries:
    spec: Spec
    observations: Observations
    groups: dict[str, xr.Dataset]
    """Those of a fit file: the posterior, its list of terms, and every table."""
    choices: list[str]
    left_out: tuple[str, ...] = ()
    """The names of what cannot be computed for a likelihood of the user's own."""


def summarise(spec: Spec, draws: Draws, run: Run) -> Summaries:
    """The posterior and every table of a fit, from an engine's draws.

    It leaves `draws` as they are, so that their run can be continued. A `field` need not be a logarithm, so
    it is not exponentiated. Its table of risks has its own values too, unless a term ``extra`` makes risks.
    """
    _keep_freed_memory()
    priors = log_priors(spec, draws)
    posterior = expand(spec, draws, run.cores, run.seed)
    chains = run.chains if draws.is_markov else None
    groups = {"posterior": posterior.dataset, "constant_data": posterior.constants, **priors}
    groups |= left_out_counts(spec)
    if draws.is_markov:
        stats = {name: (SAMPLE, values) for name, values in draws.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(stats, {dim: posterior.dataset[dim] for dim in SAMPLE})
    seen = spec.observations
    panel, groups["constant_data"], choices = rebase(Predictor(groups, seen))
    predictor = Predictor(groups, seen if panel is seen.panel else replace(seen, panel=panel))
    own_scale = spec.family == FIELD
    tables = _cells(predictor, posterior, chains, run, own_scale and "extra" not in predictor.fields) | {
        "parameters": parameter_table(posterior.parameters, draws.shape, chains),
        "shares": _shares(posterior, predictor.n_draws, spec.shape[0]),
        "prior": _prior(spec, run.seed),
    }
    for summand in spec.summands:
        if summand.is_field:
            sizes = {dim: summand.sizes[dim] for dim in summand.grid_dims or ()}
            tables[summand.name] = field_table(
                predictor.fields[summand.name], sizes, chains, run.cores, own_scale
            )
    for summand in spec.summands:
        if summand.table:
            u = posterior.dataset[summand.variable].to_numpy()
            tables[summand.name] = _levels(summand.table, u, chains, run.cores)
    groups = groups | {f"summaries/{name}": table for name, table in sorted(tables.items())}
    return Summaries(spec, predictor.observations, groups, choices)


def _keep_freed_memory() -> None:
    """Spare each block the page faults of fresh memory, for which the threads would also have to queue.

    glibc returns freed memory to the system, except for twice the largest piece under 32 MB freed so far.
    """
    np.empty(30_000_000, np.uint8)


def _cells(
    predictor: Predictor, posterior: Posterior, chains: int | None, run: Run, own_scale: bool
) -> dict[str, xr.Dataset]:
    """The tables with a row for each cell: the risks, the parts of the criteria, and the predictions."""
    seen = predictor.observations
    sizes = dict(zip(seen.panel.dims, seen.panel.shape, strict=True))

    def block(job: tuple[slice, list[np.ndarray]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        areas, fields = job
        cells, eta = predictor.cells(areas), predictor.add_up(areas, fields)
        risk = describe(eta, chains, 0) if own_scale else describe(predictor.risk(cells, eta), chains)
        eta, exact = predictor.with_offset(cells, eta), seen.exact[cells]
        points = np.full((len(cells), len(POINTWISE)), np.nan)
        counts = np.full((len(cells), len(PREDICTIONS)), np.nan)
        if not seen.has_likelihood:
            return risk, points, counts
        known = seen.informative[cells]
        if known.any():
            left_out = posterior.pit_range, posterior.leave_one_out
            points[known] = pointwise(seen, cells[known], eta[known], predictor.values, *left_out)
        open_cells = ~exact & (seen.exposure.expected[cells] > 0)
        if open_cells.any():
            rng = np.random.default_rng([run.seed, areas.start])
            counts[open_cells] = _predict(predictor, cells[open_cells], eta[open_cells], rng)
        return risk, points, counts

    risk, points, counts = map(
        np.concatenate, zip(*in_threads(block, predictor.parts(), run.cores), strict=True)
    )
    return {
        "risk": _table(risk, COLUMNS, sizes),
        "pointwise": _table(points, POINTWISE, sizes),
        "predictions": _table(counts, PREDICTIONS, sizes),
    }


def field_table(
    field: np.ndarray, sizes: dict[str, int], chains: int | None, cores: int, own_scale: bool = False
) -> xr.Dataset:
    """``exp(field)``, or the field on its `own_scale`, over the axes in `sizes`. Its draws are last."""
    rows = field.reshape(-1, field.shape[-1])
    if own_scale:
        values = describe(by_draw(rows).astype(float), chains, 0)
        return _table(values, COLUMNS, sizes)
    return _table(_factors(rows, chains, cores), COLUMNS, sizes)


def _levels(table: Table, u: np.ndarray, chains: int | None, cores: int) -> xr.Dataset:
    rows, labels = at_levels(table, u)
    summary = _table(
        _factors(rows, chains, cores), COLUMNS, {dim: len(x) for dim, x in labels.items()}, **labels
    )
    return summary.assign_attrs(about=json.dumps(table.about))


def _factors(rows: np.ndarray, chains: int | None, cores: int) -> np.ndarray:
    """`describe` ``exp(rows)``, a block at a time."""
    blocks = sections(rows, max(BLOCK // rows.shape[1], 1))
    found = in_threads(lambda x: describe(np.exp(by_draw(x), dtype=float), chains), blocks, cores)
    return np.concatenate(list(found))


def parameter_table(
    parameters: dict[str, np.ndarray], shape: tuple[int, ...], chains: int | None
) -> xr.Dataset:
    """The estimates and draws of parameters, each of which has the `shape` (chain, draw)."""
    names, draws = (
        np.array(list(parameters), str),
        np.array(list(parameters.values()), float).reshape(-1, *shape),
    )
    rows = describe(draws.reshape(len(names), -1), chains) if len(names) else np.empty((0, len(COLUMNS)))
    table = _table(rows, COLUMNS, {"parameter": len(names)}, parameter=names).drop_vars("p_exceed")
    return table.assign(draws=(("parameter", *SAMPLE), draws))


def _shares(posterior: Posterior, n_draws: int, n_outcomes: int) -> xr.Dataset:
    shares = np.reshape(list(posterior.shares.values()), (-1, n_draws, n_outcomes))
    rows = describe(shares.transpose(2, 0, 1).reshape(-1, n_draws), None)
    terms = np.array(list(posterior.shares), dtype=str)
    return _table(rows, STATISTICS, {"outcome": n_outcomes, "term": len(terms)}, term=terms)


def _prior(spec: Spec, seed: int, draws: int = 1000) -> xr.Dataset:
    values = spec.draw_values(np.random.default_rng(seed), draws)
    prior = spec.name_elements(named_parameters(spec, values, draws))
    rows = np.reshape(list(prior.values()), (-1, draws))
    return xr.Dataset({"draws": (("parameter", "draw"), rows)}, {"parameter": np.array(list(prior), str)})

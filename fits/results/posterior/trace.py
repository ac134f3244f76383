"""What PyMC and ArviZ need of a trace besides the stored draws. Nothing is computed until a trace is made."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from ....data import InputError
from ....models.in_pymc.free_variables import UNSUPPORTED, Modes, free_hyper, free_intercept
from ....models.spec import Spec
from ....spatial.constraints import centre
from ...engine.draws import evaluate
from ..record import Record
from ..stored_model import describe_again
from .latent import Latent
from .layout import SAMPLE
from .lazy import lazy
from .predictor import Predictor

TRACE_LIMIT = 100_000_000
"""A trace has the risks, the log likelihood and the predictive counts up to this many cells x draws."""


def trace_groups(predictor: Predictor, scored: np.ndarray, record: Record) -> dict[str, xr.Dataset]:
    """Those of `Result.trace`. `scored` marks the cells in the criteria, flat in the panel's order."""
    posterior = predictor.groups["posterior"]
    stored = "sample_stats", "log_prior", "observed_data", "log_likelihood"
    groups = {name: predictor.groups[name] for name in stored if name in predictor.groups}
    seen, cells = predictor.observations, predictor.cells(slice(None))
    if seen.has_likelihood:
        groups["observed_data"] = observed(predictor, scored, record.seed)
    if len(cells) * predictor.n_draws <= TRACE_LIMIT and "risk" not in record.left_out:
        shape = [posterior.sizes[dim] for dim in SAMPLE]
        eta = predictor.eta()
        risk = predictor.risk(cells, eta).T.reshape(*shape, *seen.panel.sizes.values())
        posterior = posterior.assign(risk=((*SAMPLE, *seen.panel.axes), risk))
        if seen.has_likelihood:
            eta = predictor.with_offset(cells, eta)[scored]
            pointwise = seen.log_probability(cells[scored], eta, predictor.values).T.reshape(*shape, -1)
            coords = {"cell": np.flatnonzero(scored)} | {dim: posterior[dim].to_numpy() for dim in SAMPLE}
            groups["log_likelihood"] = xr.Dataset({"cases": ((*SAMPLE, "cell"), pointwise)}, coords)
            groups["posterior_predictive"] = predictive(predictor, scored, record.seed)
    return {"posterior": with_free_variables(posterior, predictor, record)} | groups


def observed(predictor: Predictor, scored: np.ndarray, seed: int) -> xr.Dataset:
    """The group ``observed_data``. A suppressed count is a posterior draw in its range, marked `imputed`.

    Checks of completed data are calibrated, whereas ArviZ gives a NaN a PIT of zero.
    """
    seen, cells = predictor.observations, predictor.cells(slice(None))[scored]
    eta, values = predictor.reported(np.zeros(1, int))
    cases = seen.fill_counts(_rng(seed, "imputed", 0), cells, eta[scored], values)[:, 0].astype(int)
    marks = {"imputed": ("cell", ~seen.exact[cells])} if not seen.exact[cells].all() else {}
    return xr.Dataset({"cases": ("cell", cases)}, {"cell": np.flatnonzero(scored)} | marks)


def predictive(predictor: Predictor, scored: np.ndarray, seed: int) -> xr.Dataset:
    """The group ``posterior_predictive``: a new count for each `scored` cell and each draw."""
    seen, posterior = predictor.observations, predictor.groups["posterior"]
    at = seen.exposure[predictor.cells(slice(None))[scored]]

    def counts(draws: np.ndarray) -> np.ndarray:
        eta, values = predictor.reported(draws)
        rows = []
        for k, (draw, row) in enumerate(zip(draws, eta[scored].T, strict=True)):
            parameters = {name: value[:, k] for name, value in values.items()}
            rows.append(seen.likelihood.draw(_rng(seed, "cases", draw), row, at, parameters))
        return np.array(rows)

    coords = {dim: posterior[dim].to_numpy() for dim in SAMPLE} | {"cell": np.flatnonzero(scored)}
    return xr.Dataset({"cases": lazy(tuple(coords), tuple(map(len, coords.values())), int, counts)}, coords)


def _rng(seed: int, name: str, draw: int) -> np.random.Generator:
    """A draw's random numbers are the same whichever others are read with it."""
    return np.random.default_rng([seed, draw, *name.encode()])


def with_free_variables(posterior: xr.Dataset, predictor: Predictor, record: Record) -> xr.Dataset:
    """The posterior with every free variable of the PyMC model, or else marked so that the model refuses it.

    PyMC would draw a missing one from its prior, and say nothing.
    """
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    try:
        latent = Latent(_described(predictor, record), predictor.groups)
        _check(latent, predictor)
    except (KeyError, ValueError, InputError):
        return posterior.assign_coords({UNSUPPORTED: 1})
    spec, variables, coords = latent.spec, {}, {}
    for name, (rows, owner) in _parameters(latent).items():
        if owner.labels is None:
            variables[name] = SAMPLE, rows.reshape(shape)
        else:
            dim = spec.dimension(owner.name, owner.labels)
            coords[dim] = list(owner.labels)
            variables[name] = (*SAMPLE, dim), rows.reshape(*shape, -1)
    for component in spec.components:
        modes = Modes(spec, component)
        dims = {f"{modes.name}_dim_{k}": np.arange(n) for k, n in enumerate(modes.shape)}
        compute = partial(_modes, latent, modes, record.seed)
        variables[modes.name] = lazy((*SAMPLE, *dims), (*shape, *modes.shape), float, compute)
        coords |= dims
    return posterior.assign(variables).assign_coords(coords)


def _described(predictor: Predictor, record: Record) -> Spec:
    """The fit's model again, on the expected counts that it was given."""
    seen, constants = predictor.observations, predictor.groups["constant_data"]
    panel = seen.panel
    if "reference" in constants:
        shift, at = constants["reference"].to_numpy(), seen.exposure[seen.positions]
        is_logistic = seen.likelihood.is_logistic
        factor = special.expit(at.logit_rate + shift) / at.rate if is_logistic else np.exp(shift)
        panel = replace(panel, expected=panel.expected * factor)
    return describe_again(record, panel)


def _check(latent: Latent, predictor: Predictor) -> None:
    """Raise unless the model, as it is today, gives the fit's own predictor from a draw's free variables."""
    spec, first = latent.spec, np.zeros(1, int)
    found = {}
    for component in spec.components:
        x = latent.coefficients(component, first)[0].swapaxes(0, 1)
        found[component.name] = centre(x, component.space.axis.groups).swapaxes(0, 1)
    effects = np.concatenate([np.zeros(0), *(x[0] for x in latent.effects.values())])
    eta = spec.predictor({name: x[0] for name, x in latent.values.items()}, effects, found)
    eta = eta[spec.observations.positions].reshape(list(spec.panel.sizes.values()))
    eta += sum(predictor.fields[name][..., 0] for name in ("extra", "reference") if name in predictor.fields)
    if not np.allclose(eta.ravel(), predictor.eta(draws=first)[:, 0], rtol=1e-4, atol=1e-4):
        raise ValueError("the model has changed since the fit")


def _parameters(latent: Latent) -> dict[str, tuple[np.ndarray, Any]]:
    """The draws of each scalar or vector, and the part of the model that has its labels."""
    spec, values, found = latent.spec, latent.values, {}
    for hyper in spec.term.hypers:
        x = values[hyper.name]
        for name, rows in ({hyper.name: x} | free_hyper(hyper.law(values), hyper.name, x)).items():
            found[name] = rows, hyper
    derived = evaluate(spec, spec.reported, values, latent.n_draws) if spec.term.derived else {}
    found |= {part.name: (derived[part.name], part) for part in spec.term.derived}
    name, offset = free_intercept(spec)
    if name != "intercept":
        intercept = next(effect for effect in spec.term.effects if effect.name == "intercept")
        found[name] = latent.effects["intercept"] + (0 if offset is None else offset), intercept
    return found


def _modes(latent: Latent, modes: Modes, seed: int, draws: np.ndarray) -> np.ndarray:
    """Undoes `pymc_model._coefficients`. What no field depends on is drawn from its prior."""
    component, axis, n = modes.component, modes.component.space.axis, len(draws)
    x = latent.coefficients(component, draws)
    at = _evaluated(latent, modes, {name: value[draws] for name, value in latent.values.items()}, n)

    def noise(*shape: int) -> np.ndarray:
        return np.array([_rng(seed, modes.name, draw).standard_normal(shape) for draw in draws])

    if not component.time.is_fixed:
        penalties = enumerate(component.time.axis.penalties)
        precision = np.sum([at[f"t{k}"][..., None] * p.toarray() for k, p in penalties], axis=0)
        x = x @ np.linalg.cholesky(precision)[:, None]
    if modes.by_area:
        unit_sums = axis.sums / np.sqrt(axis.sums.sum(axis=1))[:, None]
        spare = noise(axis.size - axis.rank, x.shape[1], x.shape[3]).swapaxes(0, 1)
        spare = unit_sums.T @ spare.reshape(len(spare), n * x.shape[1] * x.shape[3])
        return x + spare.reshape(-1, n, x.shape[1], x.shape[3]).transpose(1, 2, 0, 3)
    if modes.inverse is not None:
        x = modes.inverse @ x
    if component.flat:
        return x
    sd, spread = modes.scales([at[f"s{k}"] for k in range(len(axis.penalties))], at["M"], (n,))
    idle = ~at["M"].any(axis=2)[..., None, None]
    return np.where(idle, noise(*modes.shape), x * spread / sd) if idle.any() else x * spread / sd


def _evaluated(
    latent: Latent, modes: Modes, values: Mapping[str, np.ndarray], n: int
) -> dict[str, np.ndarray]:
    """M, and the weights in space and in time, for each draw."""
    component = modes.component

    def parts(v: Any) -> dict[str, Any]:
        margins = {"s": component.space, "t": component.time}
        weights = {f"{key}{k}": w for key, margin in margins.items() for k, w in enumerate(margin.weights(v))}
        return weights | {"M": component.matrix(v)}

    return evaluate(latent.spec, parts, dict(values), n)

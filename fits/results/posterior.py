"""Turns an engine's draws into the reported fields and parameters, a block of draws at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ...models.parts import Labels, element_names
from ...models.spec import CELLS, FIELDS, Spec, variable_name
from ...models.terms.regression import restricted_shift
from ..engine.draws import Draws, evaluate
from ..engine.resources import BLOCK, in_threads
from .cavity import Cavity

SAMPLE = ("chain", "draw")
INTEGRATED = 1_200_000
"""Leave-one-out integration takes about this many cells x draws, and at least 400 draws."""


@dataclass(frozen=True, eq=False)
class Posterior:
    dataset: xr.Dataset
    parameters: dict[str, np.ndarray]
    """Each reported parameter, as (chain, draw)."""
    shares: dict[str, np.ndarray]
    """Each term's share of the variance of the predictor, as (draw, outcome)."""
    leave_one_out: tuple[np.ndarray, np.ndarray] | None
    """Each cell's CPO and probability of a lower count, if a component moves single cells."""


def named_parameters(spec: Spec, values: dict[str, np.ndarray], draws: int) -> dict[str, np.ndarray]:
    """The effects in `values`, the reported hyperparameters and functions of them, a row for each draw."""
    effects = {effect.name: values[effect.name].reshape(draws, -1) for effect in spec.term.effects}
    return effects | evaluate(spec, spec.reported, values, draws)


class _Expander:
    """Fills the fields' arrays, and gathers what needs whole draws."""

    def __init__(self, spec: Spec, draws: Draws, integrate: bool) -> None:
        self.spec, self.draws, total = spec, draws, int(np.prod(draws.shape))
        self.values = {name: value.reshape(total, -1) for name, value in draws.values.items()}
        self.effects = spec.split_effects(draws.coefficients.reshape(total, -1))
        self.matrices = evaluate(
            spec, lambda v: {c.name: c.matrix(v) for c in spec.components}, self.values, total
        )
        sizes = dict(zip(CELLS, spec.panel.shape, strict=True))
        self.fields = {
            name: np.empty(
                (total, *(sizes[dim] if dim in FIELDS[name] else 1 for dim in CELLS[:2]), sizes["outcome"]),
                np.float32 if name == "interaction" else np.float64,
            )
            for name in spec.fields
        }
        self.extra = None
        if draws.user is not None and variable_name("extra") in draws.user:
            self.extra = draws.user[variable_name("extra")].to_numpy().reshape(total, *spec.panel.shape)
        typical = {name: np.median(value, axis=0) for name, value in self.values.items()}
        self.cavity = Cavity.find(spec, typical) if integrate else None
        self.stride = max(total // max(int(INTEGRATED / np.prod(spec.shape)), 400), 1)
        self.variances: dict[str, np.ndarray] = {}
        for name in (
            ["covariates"] * ("beta" in self.effects) + spec.fields + ["extra"] * (self.extra is not None)
        ):
            self.variances[name] = np.empty((total, spec.shape[0]))
        self.restricted = self.shift = None
        if spec.options["restricted"]:
            fixed = sum(len(effect.design) for effect in spec.term.effects if effect.term is None)
            seen = spec.observations
            weights = (seen.rough_counts() + 0.5) * seen.informative
            self.shift = restricted_shift(spec.design[:fixed], weights)[spec.shape[0] :]
            self.restricted = self.effects["beta"].copy()

    def block(self, chain: int, part: slice) -> Any:
        spec, length = self.spec, self.draws.shape[1]
        rows = slice(chain * length + part.start, chain * length + part.stop)
        n, (n_outcomes, n_areas, n_periods) = part.stop - part.start, spec.shape
        sums: dict[str, Any] = {}
        for effect in spec.term.effects:
            name = effect.term or ("covariates" if effect.name == "beta" else "intercept")
            sums[name] = sums.get(name, 0) + np.tensordot(self.effects[effect.name][rows], effect.design, 1)
        for component in spec.components:
            x, matrix = self.draws.latent[chain][component.name][part], self.matrices[component.name][rows]
            sums[component.term] = sums.get(component.term, 0) + component.fields(matrix, x)
        for name, field in self.fields.items():
            field[rows] = sums[name].transpose(0, 2, 3, 1)
        if self.extra is not None:
            sums["extra"] = self.extra[rows].transpose(0, 3, 1, 2)
        for name, variance in self.variances.items():
            variance[rows] = sums[name][..., : n_periods - spec.panel.n_future].var(axis=(2, 3))

        def total(names: Any, index: slice) -> np.ndarray:
            summed = sum((sums[name][index] for name in names), np.zeros((1, n_outcomes, n_areas, n_periods)))
            return summed.reshape(len(summed), -1)

        if self.restricted is not None and self.shift is not None:
            self.restricted[rows] += (
                total(sums.keys() - {"intercept", "covariates"}, slice(None)) @ self.shift.T
            )
        chosen = slice(-rows.start % self.stride, None, self.stride)
        if self.cavity is None or chosen.start >= n:
            return 0
        values = {name: value[rows][chosen] for name, value in self.values.items()}
        eta = total(sums, chosen) + np.transpose(
            spec.observations.offset({k: v.T for k, v in values.items()})
        )
        latent = self.draws.latent[chain][self.cavity.direction.component.name][part][chosen]
        return self.cavity.sums(eta, latent, values, -(-rows.start // self.stride))


def expand(spec: Spec, draws: Draws, cores: int, integrate: bool) -> Posterior:
    """Consume `draws`. `integrate` is false where the model may have priors that `spec` does not know."""
    (chains, length), expander = draws.shape, _Expander(spec, draws, integrate)
    size, sums = max(BLOCK // int(np.prod(spec.shape)), 1), 0
    for chain in range(chains):
        parts = [(chain, slice(start, min(start + size, length))) for start in range(0, length, size)]
        sums = sum(in_threads(lambda job: expander.block(*job), parts, cores), sums)
        draws.latent[chain].clear()
    leave_one_out = None
    if expander.cavity is not None and isinstance(sums, np.ndarray):
        cpo, below = np.full((2, int(np.prod(spec.shape))), np.nan)
        cpo[expander.cavity.cells] = -(-chains * length // expander.stride) / sums[0]
        below[expander.cavity.cells] = sums[2] / sums[1]
        leave_one_out = cpo, below

    vectors = named_parameters(
        spec, (draws.smooth_values or draws.values) | expander.effects, chains * length
    )
    parameters = spec.name_elements(vectors)
    labels = {part.name: part.labels for part in (*spec.term.effects, *spec.term.hypers, *spec.term.derived)}
    if expander.restricted is not None:
        vectors["beta_restricted"], labels["beta_restricted"] = expander.restricted, labels["beta"]
        parameters |= zip(
            element_names("beta_restricted", labels["beta"]), expander.restricted.T, strict=True
        )
    for name in spec.term.empirical:
        parameters |= spec.field_correlations(name, expander.fields[name][:, :, 0])
    for hyper in spec.term.hypers:
        if hyper.exchangeable:
            vectors[hyper.name] = np.sort(vectors[hyper.name])
    dataset = _dataset(spec, draws, vectors, labels, expander.fields)
    if draws.user is not None:
        dataset = dataset.assign({name: (x.dims, x.to_numpy()) for name, x in draws.user.items()})
        dataset = dataset.assign_coords(
            {k: v for k, v in draws.user.coords.items() if k not in dataset.coords}
        )
        parameters |= _user_parameters(draws.user)
    variance = sum(expander.variances.values()) + 1e-300
    return Posterior(
        dataset,
        {name: value.reshape(chains, length) for name, value in parameters.items()},
        {name: part / variance for name, part in expander.variances.items()},
        leave_one_out,
    )


def _dataset(
    spec: Spec,
    draws: Draws,
    vectors: dict[str, np.ndarray],
    labels: dict[str, Labels],
    fields: dict[str, np.ndarray],
) -> xr.Dataset:
    panel, variables = spec.panel, {}
    coords: dict[str, Any] = {name: np.arange(n) for name, n in zip(SAMPLE, draws.shape, strict=True)}
    coords |= {
        dim: list(names)
        for dim, names in zip(CELLS, (panel.areas, panel.periods, panel.outcomes), strict=True)
    }
    for name, vector in vectors.items():
        if (names := labels[name]) is None:
            variables[name] = SAMPLE, vector.reshape(draws.shape)
        else:
            dim = spec.dimension(name, names)
            coords[dim], variables[name] = list(names), ((*SAMPLE, dim), vector.reshape(*draws.shape, -1))
    for name, field in fields.items():
        dims = (*SAMPLE, *FIELDS[name], "outcome")
        variables[variable_name(name)] = dims, field.reshape([len(coords[dim]) for dim in dims])
    return xr.Dataset(variables, coords)


def _user_parameters(user: xr.Dataset) -> dict[str, np.ndarray]:
    found = {}
    for name, array in user.drop_vars(variable_name("extra"), errors="ignore").items():
        axes = [array[dim].to_numpy() for dim in array.dims[2:]]
        for index in np.ndindex(*array.shape[2:]):
            label = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            found[f"{name}[{label}]" if label else str(name)] = array.to_numpy()[:, :, *index]
    return found

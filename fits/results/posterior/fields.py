"""Turns an engine's draws into the reported fields and parameters, a block of draws at a time."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ....models.parts import CELLS, Labels, by_outcome, element_names
from ....models.spec import Spec
from ....models.summands import variable_name
from ....models.terms.confounding import restricted_shift
from ....models.terms.regression import is_in_covariate
from ...engine.draws import Draws, empty_field, evaluate
from ...engine.resources import BLOCK, in_threads
from ...engine.spill import release
from ..summaries.leave_one_out import Cavity
from .predictor import StoredTerm, listing
from .term_tables import reach_arrays

SAMPLE = ("chain", "draw")
INTEGRATED = 1_200_000
"""Leave-one-out integration takes about this many cells x draws, and at least 400 draws."""


@dataclass(frozen=True, eq=False)
class Posterior:
    dataset: xr.Dataset
    constants: xr.Dataset
    """The list of terms, and their designs."""
    parameters: dict[str, np.ndarray]
    """Each reported parameter, as (chain, draw)."""
    shares: dict[str, np.ndarray]
    """Each term's share of the variance of the predictor, as (draw, outcome)."""
    pit_range: np.ndarray
    leave_one_out: np.ndarray | None
    """Each cell's CPO and the two ends of its PIT, or NaN where no component moves the cell alone."""


def named_parameters(spec: Spec, values: dict[str, np.ndarray], draws: int) -> dict[str, np.ndarray]:
    """The effects in `values`, the reported hyperparameters and functions of them, a row for each draw."""
    effects = {effect.name: values[effect.name].reshape(draws, -1) for effect in spec.term.effects}
    return effects | evaluate(spec, spec.reported, values, draws)


class _Restricted:
    """The linear effects with the random effects orthogonal to the regression terms (Adin et al. 2023)."""

    def __init__(self, spec: Spec, regression: set[str], effects: dict[str, np.ndarray]) -> None:
        linear = [effect for effect in spec.term.effects if effect.name == "beta" or effect.title]
        owners = [effect for effect in spec.term.effects for _ in effect.elements]
        projected = np.array([effect.term in regression for effect in owners])
        reported = np.array([effect in linear for effect in owners])
        weights = (spec.observations.rough_counts() + 0.5) * spec.observations.informative
        self._shift = restricted_shift(spec.design[projected], weights)[reported[projected]]
        self.labels = [label for effect in linear for label in effect.labels or [effect.term]]
        self.units = np.concatenate([effect.unit * np.ones(len(effect.design)) for effect in linear])
        self.coefficients = np.hstack([effects[effect.name] for effect in linear])

    def add(self, rows: slice, random_effects: np.ndarray) -> None:
        """Add to some draws the regression of their random effects, which are (draw, cell)."""
        self.coefficients[rows] += random_effects @ self._shift.T


class _Expander:
    """Fills the fields' arrays, and gathers what needs whole draws."""

    def __init__(self, spec: Spec, draws: Draws, seed: int) -> None:
        self.spec, self.draws, total = spec, draws, int(np.prod(draws.shape))
        self.values = {name: value.reshape(total, -1) for name, value in draws.values.items()}
        self.effects = spec.split_effects(draws.coefficients.reshape(total, -1))
        self.matrices = evaluate(
            spec, lambda v: {c.name: c.matrix(v) for c in spec.components}, self.values, total
        )
        self.fields = {summand.name: empty_field(spec, summand, total) for summand in spec.fields}
        self.tables = {
            s.name: np.empty((total, s.table.size)) for s in spec.summands if s.table and not s.table.dims
        }
        self.n_fitted = spec.shape[2] - spec.panel.n_future
        self.in_units, self.extra = spec.in_units(self.effects), None
        if draws.user is not None and variable_name("extra") in draws.user:
            self.extra = draws.user[variable_name("extra")].to_numpy().reshape(total, *spec.panel.shape)
        typical = {name: np.median(value, axis=0) for name, value in self.values.items()}
        eta, values = self._first_draw()
        # A changed model may have priors that `spec` does not know.
        cavity = Cavity(spec, typical, eta) if draws.user is None else None
        self.cavity = cavity if cavity is not None and len(cavity.cells) else None
        censored = spec.observations.censored
        work = np.prod(spec.shape) + (len(censored.ranges.counts) if censored else 0)
        self.stride = max(total // max(int(INTEGRATED / work), 400), 1)
        self.pit_range, self.ingredients = (
            spec.observations.pit_range(np.random.default_rng(seed), eta, values),
            [],
        )
        if self.cavity is not None:
            some = {name: value[:: self.stride] for name, value in self.values.items()}
            self.ingredients = self.cavity.ingredients(some, -(-total // self.stride))
        varying = [s.name for s in spec.summands if s.name != "intercept"]
        self.variances = {
            name: np.empty((total, spec.shape[0])) for name in varying + ["extra"] * (self.extra is not None)
        }
        # Terms in a covariate stay out of the restricted projection, which would undo their adjustment.
        self.regression = {s.name for s in spec.summands if not s.is_field and not s.table}
        self.regression |= {table.name for table in spec.term.tables if is_in_covariate(table.about)}
        self.restricted = (
            _Restricted(spec, self.regression, self.effects) if spec.options["restricted"] else None
        )

    def _first_draw(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Its predictor of the reported counts, and its hyperparameters."""
        spec, values = self.spec, {name: value[0] for name, value in self.values.items()}
        latent = {name: x[0] for name, x in self.draws.latent[0].items()}
        eta = spec.predictor(values, self.draws.coefficients[0, 0], latent) + spec.observations.offset(values)
        eta += 0 if self.extra is None else by_outcome(self.extra[0]).ravel()
        return eta, values

    def block(self, chain: int, part: slice) -> Any:
        spec, length = self.spec, self.draws.shape[1]
        rows = slice(chain * length + part.start, chain * length + part.stop)
        n, (n_outcomes, n_areas, n_periods) = part.stop - part.start, spec.shape
        effects, latent = {name: x[rows] for name, x in self.effects.items()}, self.draws.latent[chain]
        sums = {
            summand.name: summand.value(
                effects, lambda c: c.fields(self.matrices[c.name][rows], latent[c.name][part])
            )
            for summand in spec.summands
        }
        for summand in spec.fields:
            self.fields[summand.name][rows] = summand.as_stored(sums[summand.name])
        for summand in (summand for summand in spec.summands if summand.name in self.tables):
            self.tables[summand.name][rows] = summand.levels(
                {name: x[rows] for name, x in self.in_units.items()},
                lambda c: latent[c.name][part].reshape(n, -1) * self.matrices[c.name][rows, 0, :1],
            ).T
        release(*latent.values(), *self.fields.values())
        if self.extra is not None:
            sums["extra"] = self.extra[rows].transpose(0, 3, 1, 2)
        for name, variance in self.variances.items():
            variance[rows] = sums[name][..., : self.n_fitted].var(axis=(2, 3))

        def total(names: Any, index: slice) -> np.ndarray:
            summed = sum((sums[name][index] for name in names), np.zeros((1, n_outcomes, n_areas, n_periods)))
            return summed.reshape(len(summed), -1)

        if self.restricted is not None:
            self.restricted.add(
                rows, total([name for name in sums if name not in self.regression], slice(None))
            )
        chosen = slice(-rows.start % self.stride, None, self.stride)
        if self.cavity is None or chosen.start >= n:
            return 0
        values = {name: value[rows][chosen] for name, value in self.values.items()}
        eta = total(sums, chosen) + np.transpose(
            spec.observations.offset({k: v.T for k, v in values.items()})
        )
        first = -(-rows.start // self.stride)
        found = [{name: x[first : first + len(eta)] for name, x in each.items()} for each in self.ingredients]
        coefficients = {name: x[part][chosen] for name, x in latent.items()}
        return self.cavity.sums(eta, coefficients, values, found, first, self.pit_range)


def expand(spec: Spec, draws: Draws, cores: int, seed: int) -> Posterior:
    (chains, length), expander = draws.shape, _Expander(spec, draws, seed)
    size = max(BLOCK // int(np.prod(spec.shape)), 1)
    parts = [slice(start, min(start + size, length)) for start in range(0, length, size)]
    sums = sum(in_threads(lambda job: expander.block(*job), product(range(chains), parts), cores))
    release(*(x for latent in draws.latent for x in latent.values()))
    leave_one_out = None
    if expander.cavity is not None and isinstance(sums, np.ndarray):
        leave_one_out, used = (
            np.full((3, int(np.prod(spec.shape))), np.nan),
            -(-chains * length // expander.stride),
        )
        leave_one_out[:, expander.cavity.cells] = used / sums[0], *(sums[2:] / sums[1])

    vectors = named_parameters(
        spec, (draws.smooth_values or draws.values) | expander.in_units, chains * length
    )
    parameters = spec.name_elements(vectors)
    labels = {part.name: part.labels for part in (*spec.term.effects, *spec.term.hypers, *spec.term.derived)}
    if expander.restricted is not None:
        restricted = expander.restricted.coefficients / expander.restricted.units
        vectors["beta_restricted"], labels["beta_restricted"] = restricted, expander.restricted.labels
        parameters |= zip(
            element_names("beta_restricted", labels["beta_restricted"]), restricted.T, strict=True
        )
    for table in spec.term.tables:
        if table.by is not None and table.about.get("is_coefficient"):
            names = (f"beta[{table.name},{group}]" for group in table.by)
            parameters |= zip(names, expander.tables[table.name].T, strict=True)
    for name in spec.term.empirical:
        parameters |= spec.field_correlations(name, expander.fields[name])
    for hyper in spec.term.hypers:
        if hyper.exchangeable:
            vectors[hyper.name] = np.sort(vectors[hyper.name])
    dataset = _dataset(spec, draws, vectors, labels, expander.fields | expander.tables)
    if draws.user is not None:
        dataset = dataset.assign({name: (x.dims, x.to_numpy()) for name, x in draws.user.items()})
        dataset = dataset.assign_coords(
            {k: v for k, v in draws.user.coords.items() if k not in dataset.coords}
        )
        parameters |= _user_parameters(draws.user)
    variance = sum(expander.variances.values()) + 1e-300
    return Posterior(
        dataset,
        _constants(spec, expander.extra is not None),
        {name: value.reshape(chains, length) for name, value in parameters.items()},
        {name: part / variance for name, part in expander.variances.items()},
        expander.pit_range,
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
    for summand in (summand for summand in spec.summands if summand.is_field or summand.table):
        coords |= summand.table.coords if summand.table else {}
        dims = (*SAMPLE, *(summand.table.coords if summand.table else summand.grid_dims or ()))
        variables[summand.variable] = dims, fields[summand.name].reshape([len(coords[dim]) for dim in dims])
    return xr.Dataset(variables, coords)


def _constants(spec: Spec, has_extra: bool) -> xr.Dataset:
    terms, designs = [], {}
    for summand in spec.summands:
        design = places = None
        if summand.table:
            designs |= (arrays := reach_arrays(summand.table, spec.shape))
            places, design = arrays
        elif summand.name != "intercept" and not summand.is_field:
            design = "design" if summand.variable == "beta" else f"{summand.variable}_design"
            columns = summand.effects[0].columns
            columns = np.broadcast_to(columns, (len(columns), *spec.shape)).transpose(0, 2, 3, 1)
            designs[design] = (f"{summand.variable}_dim", *CELLS), columns
        dims = summand.table.dims if summand.table else None
        terms.append(StoredTerm(summand.name, summand.variable, design, places, dims))
    terms += [StoredTerm("extra", variable_name("extra"))] * has_extra
    return xr.Dataset(designs, attrs=listing(terms))


def _user_parameters(user: xr.Dataset) -> dict[str, np.ndarray]:
    found = {}
    for name, array in user.drop_vars(variable_name("extra"), errors="ignore").items():
        axes = [array[dim].to_numpy() for dim in array.dims[2:]]
        for index in np.ndindex(*array.shape[2:]):
            label = ",".join(str(axis[i]) for axis, i in zip(axes, index, strict=True))
            found[f"{name}[{label}]" if label else str(name)] = array.to_numpy()[:, :, *index]
    return found

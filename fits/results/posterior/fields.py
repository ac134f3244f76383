"""Turns an engine's draws into the reported fields and parameters, a block of draws at a time.

An engine gives the coefficients of each component. `_Terms` expands a block of them to each term's value in
every cell, as (draw, outcome, area, period). Those are too large to keep, so whatever needs them takes its
part in the same pass: the terms' variances, the restricted effects and the leave-one-out integration.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ....models.description.parts import Component, by_outcome, element_names
from ....models.description.summands import variable_name
from ....models.spec import Spec
from ...engine.draws import Draws, empty_field, evaluate
from ...engine.resources import BLOCK, in_threads
from ...engine.spill import release
from ..summaries.cpo import IntegratedCpo
from .layout import constant_group, posterior_group
from .restricted import Restricted


@dataclass(frozen=True, eq=False)
class Posterior:
    """What `expand` makes of an engine's draws."""

    dataset: xr.Dataset
    """The group ``posterior``."""
    constants: xr.Dataset
    """The list of terms, and their designs."""
    parameters: dict[str, np.ndarray]
    """Each reported parameter, as (chain, draw)."""
    shares: dict[str, np.ndarray]
    """Each term's share of the variance of the predictor, as (draw, outcome)."""
    pit_range: np.ndarray
    """The least and the greatest count that each cell's PIT is of, as (2, cell)."""
    leave_one_out: np.ndarray | None
    """Each cell's CPO and the two ends of its PIT, or NaN where no component moves the cell alone."""


def named_parameters(spec: Spec, values: dict[str, np.ndarray], draws: int) -> dict[str, np.ndarray]:
    """The effects in `values`, the reported hyperparameters and functions of them, a row for each draw."""
    effects = {effect.name: values[effect.name].reshape(draws, -1) for effect in spec.term.effects}
    return effects | evaluate(spec, spec.reported, values, draws)


class _Terms:
    """The terms of the predictor. Arrays have a row for each draw, with the chains end to end."""

    def __init__(self, spec: Spec, draws: Draws) -> None:
        self.spec, self.draws = spec, draws
        self.n_draws = n_draws = int(np.prod(draws.shape))
        self.values = {name: value.reshape(n_draws, -1) for name, value in draws.values.items()}
        self.effects = spec.split_effects(draws.coefficients.reshape(n_draws, -1))
        self.in_units = spec.in_units(self.effects)
        self.matrices = evaluate(
            spec, lambda v: {c.name: c.matrix(v) for c in spec.components}, self.values, n_draws
        )
        self.extra = None
        if draws.user is not None and variable_name("extra") in draws.user:
            self.extra = draws.user[variable_name("extra")].to_numpy().reshape(n_draws, *spec.shape[1:], -1)

        # What the fit stores of each term, which `fill` writes: a field, or a value for each level.
        self.fields = {summand.name: empty_field(spec, summand, n_draws) for summand in spec.fields}
        self.tables = {
            summand.name: np.empty((n_draws, summand.table.size))
            for summand in spec.summands
            if summand.table and not summand.table.dims
        }

    def first_draw(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Its predictor of the reported counts, and its hyperparameters."""
        spec = self.spec
        values = {name: value[0] for name, value in self.values.items()}
        latent = {name: x[0] for name, x in self.draws.latent[0].items()}
        eta = spec.predictor(values, self.draws.coefficients[0, 0], latent) + spec.observations.offset(values)
        if self.extra is not None:
            eta += by_outcome(self.extra[0]).ravel()
        return eta, values

    def fill(self, rows: slice, latent: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Store some draws, from their components' coefficients. Return each term's value in the cells."""
        spec, n = self.spec, rows.stop - rows.start
        effects = {name: x[rows] for name, x in self.effects.items()}
        in_units = {name: x[rows] for name, x in self.in_units.items()}

        def on_cells(component: Component) -> np.ndarray:
            return component.fields(self.matrices[component.name][rows], latent[component.name])

        def on_levels(component: Component) -> np.ndarray:
            return latent[component.name].reshape(n, -1) * self.matrices[component.name][rows, 0, :1]

        in_cells = {summand.name: summand.value(effects, on_cells) for summand in spec.summands}
        for summand in spec.fields:
            self.fields[summand.name][rows] = summand.as_stored(in_cells[summand.name])
        for summand in spec.summands:
            if summand.name in self.tables:
                self.tables[summand.name][rows] = summand.levels(in_units, on_levels).T
        if self.extra is not None:
            in_cells["extra"] = self.extra[rows].transpose(0, 3, 1, 2)
        return in_cells


class _Variances:
    """Each term's variance over the cells that are not forecasts, as (draw, outcome)."""

    def __init__(self, terms: _Terms) -> None:
        spec = terms.spec
        names = [summand.name for summand in spec.summands if summand.name != "intercept"]
        if terms.extra is not None:
            names.append("extra")
        self._variances = {name: np.empty((terms.n_draws, spec.shape[0])) for name in names}
        self._is_past = spec.is_past

    def add(self, rows: slice, in_cells: dict[str, np.ndarray]) -> None:
        for name, variance in self._variances.items():
            field = in_cells[name]
            is_whole = field.shape[-1] == 1 or self._is_past.all()
            variance[rows] = (field if is_whole else field[..., self._is_past]).var(axis=(2, 3))

    def shares(self) -> dict[str, np.ndarray]:
        total = sum(self._variances.values()) + 1e-300
        return {name: variance / total for name, variance in self._variances.items()}


def expand(spec: Spec, draws: Draws, cores: int, seed: int) -> Posterior:
    """The posterior that a fit stores, in one pass over the draws on `cores` threads."""
    chains, length = draws.shape
    terms = _Terms(spec, draws)
    variances = _Variances(terms)
    restricted = Restricted(spec, terms.effects) if spec.options["restricted"] else None
    pit_range, cpo = np.empty((2, 0)), None
    if spec.observations.has_likelihood:
        first_eta, first_values = terms.first_draw()
        pit_range = spec.observations.pit_range(np.random.default_rng(seed), first_eta, first_values)
        if draws.user is None:  # A changed model may have priors that `spec` does not know.
            cpo = IntegratedCpo(spec, terms.values, terms.n_draws, first_eta, pit_range)

    def block(job: tuple[int, slice]) -> Any:
        chain, part = job
        rows = slice(chain * length + part.start, chain * length + part.stop)
        latent = {name: x[part] for name, x in draws.latent[chain].items()}
        in_cells = terms.fill(rows, latent)
        release(*draws.latent[chain].values(), *terms.fields.values())
        variances.add(rows, in_cells)
        if restricted is not None:
            restricted.add(rows, in_cells)
        return 0 if cpo is None else cpo.sums(rows, in_cells, latent)

    size = max(BLOCK // int(np.prod(spec.shape)), 1)
    parts = [slice(start, min(start + size, length)) for start in range(0, length, size)]
    sums = sum(in_threads(block, product(range(chains), parts), cores))
    for latent in draws.latent:
        release(*latent.values())

    dataset, parameters = _reported(terms, restricted)
    return Posterior(
        dataset,
        constant_group(spec, has_extra=terms.extra is not None),
        {name: value.reshape(chains, length) for name, value in parameters.items()},
        variances.shares(),
        pit_range,
        None if cpo is None else cpo.estimates(sums),
    )


def _reported(terms: _Terms, restricted: Restricted | None) -> tuple[xr.Dataset, dict[str, np.ndarray]]:
    """The group ``posterior``, and the draws behind each row of the table of parameters."""
    spec, draws = terms.spec, terms.draws
    hypers = draws.smooth_values or draws.values
    vectors = named_parameters(spec, hypers | terms.in_units, terms.n_draws)
    labels = {part.name: part.labels for part in (*spec.term.effects, *spec.term.hypers, *spec.term.derived)}
    parameters = spec.name_elements(vectors)
    if restricted is not None:
        beta = restricted.coefficients / restricted.units
        vectors["beta_restricted"] = beta
        labels["beta_restricted"] = restricted.labels
        parameters |= zip(element_names("beta_restricted", restricted.labels), beta.T, strict=True)
    for table in spec.term.tables:
        if table.by is not None and table.about.get("is_coefficient"):
            names = [f"beta[{table.name},{group}]" for group in table.by]
            parameters |= zip(names, terms.tables[table.name].T, strict=True)
    for name in spec.term.empirical:
        parameters |= spec.field_correlations(name, terms.fields[name])
    for hyper in spec.term.hypers:
        if hyper.exchangeable:
            vectors[hyper.name] = np.sort(vectors[hyper.name])
    return posterior_group(spec, draws, vectors, labels, terms.fields | terms.tables), parameters

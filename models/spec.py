"""The complete description of a model, from which PyMC, the engines and the simulator all work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..data import InputError, Panel
from . import ops
from .counts.observations import Observations
from .description.parts import Component, Term, grid_shape
from .description.summands import Summand, summands
from .ops import Array, Values


@dataclass(frozen=True, eq=False)
class Spec:
    """A model of one panel, as a factory's ``describe`` gives it. Printing it shows its words and priors."""

    family: str
    """The factory's name in the command, such as "knorr-held"."""
    options: dict[str, Any]
    """Every option of the factory."""
    priors: dict[str, str]
    """The text of each prior, by its name."""
    term: Term
    """The sum of all the model's terms."""
    observations: Observations
    """The counts and their likelihood."""
    source: str | None = None
    """The fingerprint of the panel as given, if cells that lack a lag have been left out of it."""
    given: Panel | None = None
    """That panel."""
    scale_option: bool | None = None
    """``scale`` as it was given. `options` has what it came to."""

    def __repr__(self) -> str:
        priors = [f"  {name} ~ {prior}" for name, prior in self.priors.items()]
        return "\n".join([f"{self.family} model", *self.term.words, *self.term.choices, "Priors:", *priors])

    @property
    def panel(self) -> Panel:
        """The panel that is fitted."""
        return self.observations.panel

    @property
    def shape(self) -> tuple[int, int, int]:
        """(outcomes, areas, periods), with each period once for every stratum that is kept."""
        return grid_shape(self.panel)

    @property
    def is_past(self) -> np.ndarray:
        """Marks, along the last axis of `shape`, the periods that are not forecasts."""
        n_periods = len(self.panel.periods)
        return np.tile(np.arange(n_periods) < n_periods - self.panel.n_future, self.panel.n_strata)

    @cached_property
    def components(self) -> list[Component]:
        """The components from coarse to fine."""
        return sorted(self.term.components, key=lambda c: (c.shape[1] > 1, c.shape[2] > 1))

    @cached_property
    def centred(self) -> "Spec | None":
        """The same model with each free level summing to zero, if it has any."""
        if not any(component.centred for component in self.term.components):
            return None
        return self.with_components([component.centred or component for component in self.term.components])

    @cached_property
    def banded(self) -> "Spec":
        """The same model in the coefficients that are cheapest to factorise; see `Component.from_banded`."""
        return self.with_components([component.banded for component in self.term.components])

    def with_components(self, components: list[Component]) -> "Spec":
        """The same model with other components."""
        return replace(self, term=replace(self.term, components=components))

    @cached_property
    def summands(self) -> list[Summand]:
        """The terms of the linear predictor, as users see them."""
        return summands(self.term, self.components, self.panel.sizes)

    @property
    def fields(self) -> list[Summand]:
        """The terms whose values are stored as fields over the panel's dimensions."""
        return [summand for summand in self.summands if summand.grid_dims is not None]

    @property
    def n_hypers(self) -> int:
        """The length of the unconstrained vector that `constrain` takes."""
        return sum(hyper.size for hyper in self.term.hypers)

    @cached_property
    def design(self) -> np.ndarray:
        """All effects' designs, as (coefficient, cell)."""
        blocks = [np.broadcast_to(e.design, (len(e.design), *self.shape)) for e in self.term.effects]
        return np.concatenate([np.zeros((0, *self.shape)), *blocks]).reshape(-1, np.prod(self.shape))

    @cached_property
    def effect_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior mean and precision of each row of `design`."""
        means, precisions = [np.zeros(0)], [np.zeros(0)]
        for effect in self.term.effects:
            ones = np.ones(len(effect.design))
            precision = 0 if effect.law.sd is None else effect.law.sd**-2
            means.append(effect.law.mean * ones)
            precisions.append(precision * ones)
        return np.concatenate(means), np.concatenate(precisions)

    def origin_shift(self, effects: Values) -> Array:
        """``sum of beta x origin``: how far the level at the covariates' origin is above that at zero."""
        return sum(effects[e.name] @ e.origin for e in self.term.effects if e.origin is not None)

    def in_units(self, working: Values) -> dict[str, Array]:
        """The effects as users see them, from the coefficients of `design`. Elements are the last axis."""
        found = {effect.name: working[effect.name] / effect.unit for effect in self.term.effects}
        return found | {"intercept": found["intercept"] - self.origin_shift(found)} if found else found

    def from_units(self, effects: Values) -> dict[str, Array]:
        """The inverse of `in_units`."""
        found = {effect.name: effects[effect.name] * effect.unit for effect in self.term.effects}
        return found | {"intercept": found["intercept"] + self.origin_shift(effects)} if found else found

    def dimension(self, name: str, labels: Sequence[str]) -> str:
        """The name of a parameter vector's dimension."""
        return "outcome" if tuple(labels) == self.panel.outcomes else f"{name}_dim"

    def split_effects(self, coefficients: Array) -> dict[str, Array]:
        """Name the parts of the last axis."""
        named, start = {}, 0
        for effect in self.term.effects:
            end = start + len(effect.design)
            named[effect.name] = coefficients[..., start:end]
            start = end
        return named

    def constrain(self, u: Array) -> tuple[dict[str, Array], Array]:
        """The hyperparameters at the unconstrained point `u`, and the log prior density of `u`."""
        values: dict[str, Array] = {}
        densities, start = [np.zeros(1)], 0
        for hyper in self.term.hypers:
            law, part = hyper.law(values), u[start : start + hyper.size] + hyper.start
            values[hyper.name] = law.value(part)
            densities.append(law.log_density(part))
            start += hyper.size
        return values, ops.concatenate(densities).sum()

    def predictor(
        self, values: Values, coefficients: np.ndarray, latent: Mapping[str, np.ndarray]
    ) -> np.ndarray:
        """The sum of the `summands` in every cell, with their effects stacked as the engines hold them."""
        return sum(
            (c.field(values, latent[c.name]).ravel() for c in self.components), coefficients @ self.design
        )

    def draw_values(self, rng: np.random.Generator, draws: int) -> dict[str, np.ndarray]:
        """Hyperparameters and effects from their priors, a row for each draw. Improper ones are NaN."""
        values: dict[str, np.ndarray] = {}
        for hyper in self.term.hypers:
            values[hyper.name] = hyper.law(values).draw(rng, (draws, hyper.size))
        working = {e.name: e.law.draw(rng, (draws, len(e.design))) for e in self.term.effects}
        return values | self.in_units(working)

    def reported(self, values: Values) -> dict[str, Array]:
        """The reported hyperparameters and functions of them, before any sorting."""
        found = {hyper.name: values[hyper.name] for hyper in self.term.hypers if hyper.reported}
        return found | {derived.name: derived.compute(values) for derived in self.term.derived}

    def name_elements(self, vectors: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Split effects and reported vectors along their last axis, under the names that users see."""
        named, term = {}, self.term
        unordered = {hyper.name for hyper in term.hypers if hyper.exchangeable}
        for part in (*term.effects, *term.hypers, *term.derived):
            if part.name in vectors:
                array = np.sort(vectors[part.name]) if part.name in unordered else vectors[part.name]
                named |= zip(part.elements, np.moveaxis(array, -1, 0), strict=True)
        return named

    def field_correlations(self, name: str, field: np.ndarray) -> dict[str, np.ndarray]:
        """Correlations between the outcomes' columns of a field that ends in (area, outcome)."""
        centred = field - field.mean(axis=-2, keepdims=True)
        unit = centred / np.linalg.norm(centred, axis=-2, keepdims=True)
        return {
            f"corr_{name}[{a},{b}]": (unit[..., i] * unit[..., j]).sum(axis=-1)
            for (i, a), (j, b) in combinations(enumerate(self.panel.outcomes), 2)
        }


def spec_of(model: Any) -> Spec:
    """The description behind a factory's model, or the description itself."""
    spec = getattr(model, "spec", model)
    if not isinstance(spec, Spec):
        raise InputError(
            "This needs a model from knorr_held, m_model or p_spline, with its likelihood. A PyMC model of "
            "your own has no description of that, and a copy, as from pm.do or model.copy, has lost its "
            "description. Use PyMC's functions on those."
        )
    return spec

"""Draws from a model's priors, and panels simulated from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data import InputError, Panel
from ..messages.suggestions import nearest
from .description.parts import Component, Derived, Effect, Hyper
from .spec import Spec, spec_of


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated panel and the truth behind it.

    Attributes
    ----------
    panel : Panel
        The model's panel with the new counts.
    risk : numpy.ndarray
        The true risks, as (area, period, outcome).
    parameters : dict
        The true parameters, by the names in a fit's table.
    """

    panel: Panel
    risk: np.ndarray
    parameters: dict[str, float]


class _Given:
    """The user's parameter values. A bare name sets every element."""

    def __init__(self, parameters: Mapping[str, float]) -> None:
        self.parameters, self.known = parameters, set()

    def fill(self, part: Hyper | Derived | Effect, drawn: np.ndarray) -> np.ndarray:
        """The elements of `part`: those that the user gave, else those `drawn`."""
        name, names = part.name, part.elements
        self.known |= {name, *names}
        get = self.parameters.get
        return np.array([get(element, get(name, x)) for element, x in zip(names, drawn, strict=True)], float)

    def check(self) -> None:
        """Refuse a name that no part of the model has taken."""
        unknown = [name for name in self.parameters if name not in self.known]
        if unknown:
            name = unknown[0]
            near = nearest(name, self.known, most=3, likeness=0)
            raise InputError(
                f"This model has no parameter {name!r} to set. The nearest are {', '.join(near)}."
            )


def _draw_parameters(spec: Spec, given: _Given, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Effects and hyperparameters, NaN where a prior is improper and no value is given."""
    values: dict[str, np.ndarray] = {}
    for hyper in spec.term.hypers:
        law = hyper.law(values)
        value = given.fill(hyper, law.draw(rng, (1, hyper.size))[0])
        lower, upper = law.bounds
        if np.any((value < lower) | (value > upper)):
            raise InputError(f"{hyper.name} must lie between {lower:g} and {upper:g}.")
        values[hyper.name] = value.clip(lower + 1e-12, upper - 1e-12)
    for derived in spec.term.derived:
        if derived.invert and given.parameters:
            drawn = np.nan_to_num(derived.compute({k: np.nan_to_num(v, nan=1) for k, v in values.items()}))
            values |= derived.invert(given.fill(derived, drawn))
    drawn = {e.name: e.law.draw(rng, (1, len(e.design)))[0] / e.unit for e in spec.term.effects}
    for effect in reversed(spec.term.effects):  # The intercept comes last, since it depends on the others.
        shift = spec.origin_shift(values) if effect.name == "intercept" else 0
        values[effect.name] = given.fill(effect, drawn[effect.name] - shift)
    return values


def _named(spec: Spec, values: dict[str, np.ndarray]) -> dict[str, float]:
    effects = {effect.name: values[effect.name] for effect in spec.term.effects}
    return {name: float(x) for name, x in spec.name_elements(effects | spec.reported(values)).items()}


def draw_prior(model: Any, draws: int, *, seed: int | None = None) -> pd.DataFrame:
    """Draw every reported parameter that has a proper prior.

    Parameters
    ----------
    model
        A factory's model, or its description.
    draws : int
        How many draws to make.
    seed : int, optional
        Makes the draws repeatable.

    Returns
    -------
    pandas.DataFrame
        A row for each draw, and a column for each parameter.
    """
    spec = spec_of(model)
    values = spec.draw_values(np.random.default_rng(seed), draws)
    rows = [_named(spec, {name: value[i] for name, value in values.items()}) for i in range(draws)]
    return pd.DataFrame(rows).dropna(axis=1)


def _makes_flat(name: str, prior: str, component: Component) -> bool:
    """Whether this entry of `Spec.priors` is why a component has no penalty."""
    return prior.startswith("none:") or (name, prior) == (f"beta_{component.term}", "flat")


def _draw_field(
    component: Component, values: dict[str, np.ndarray], priors: dict[str, str], rng: np.random.Generator
) -> np.ndarray:
    if component.flat:
        name = next(name for name, prior in priors.items() if _makes_flat(name, prior, component))
        what = f"coefficients of {component.term}" if name.startswith("beta") else "trends for the areas"
        raise InputError(f"Flat {what} cannot be simulated; give {name} a proper prior.")
    space, time = (m.weight_table(values, component.columns) for m in (component.space, component.time))
    x = rng.standard_normal(component.shape)
    for c in range(component.columns):
        x[c] = component.time.axis.colour(time[c], component.space.axis.colour(space[c], x[c]).T).T
    return component.field(values, x)


def simulate(
    model: Any, parameters: Mapping[str, float] | None = None, *, seed: int | None = None
) -> Simulation:
    """Draw new fields and counts on the map and expected counts of a model's panel.

    Cells without a count stay without one, and suppressed cells get an exact count.

    Parameters
    ----------
    model
        A factory's model, or its description.
    parameters : mapping, optional
        True values, by the names in a fit's table, such as ``sigma_space`` or ``corr_space[a,b]``. A name
        without brackets sets every element. The rest are drawn from their priors.
    seed : int, optional
        Makes the simulation repeatable.

    Returns
    -------
    Simulation
        The new ``panel``, with the true ``risk`` and ``parameters``.
    """
    if getattr(model, "is_changed", False):
        raise InputError("simulate cannot see changes to the PyMC model; use pm.sample_prior_predictive.")
    spec = spec_of(model)
    rng = np.random.default_rng(seed)
    given = _Given(parameters or {})
    values = _draw_parameters(spec, given, rng)
    given.check()
    missing = [name for name, value in values.items() if np.isnan(value).any()]
    if missing:
        raise InputError(f"Give values for {', '.join(missing)}: a flat prior cannot be drawn from.")
    drawn = {
        component.name: _draw_field(component, values, spec.priors, rng) for component in spec.components
    }
    working = spec.from_units(values)
    fields = {summand.name: summand.value(working, lambda c: drawn[c.name]) for summand in spec.summands}
    eta = sum(fields.values(), np.zeros(spec.shape)).ravel()
    seen, truth = spec.observations, _named(spec, values)
    for name in spec.term.empirical:
        truth |= {k: float(x) for k, x in spec.field_correlations(name, fields[name][:, :, 0].T).items()}
    counts = seen.likelihood.draw(rng, eta + seen.offset(values), seen.exposure, values)
    counts = np.where(seen.informative, counts, np.nan)[seen.positions]
    risk = np.exp(seen.likelihood.log_risk(eta, seen.exposure))[seen.positions]
    return Simulation(
        replace(spec.panel, cases=counts, censored=None, censored_strata=None, set_aside=None), risk, truth
    )

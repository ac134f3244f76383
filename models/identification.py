"""Refuses coefficients that the counts cannot pin down."""

from typing import Any

import numpy as np
from scipy import sparse

from ..data import InputError
from .description.parts import Component
from .spec import Spec


def check_identified(spec: Spec) -> None:
    """Flat coefficients need cases to separate them, and a linear term must not repeat other columns."""
    _check_parameter_names(spec)
    _check_flat(spec)
    if any(effect.title for effect in spec.term.effects):
        _check_collinear(spec)


def _check_parameter_names(spec: Spec) -> None:
    """Values are kept by name, so a likelihood and a term that used the same one would share a value."""
    names = [part.name for part in (*spec.term.hypers, *spec.term.derived, *spec.term.effects)]
    for parameter in spec.observations.likelihood.parameters:
        if names.count(parameter.name) > 1:
            raise InputError(
                f"The {spec.observations.likelihood_name} likelihood and a term of this model both have a "
                f"parameter called {parameter.name}. Rename the likelihood's."
            )


def _check_flat(spec: Spec) -> None:
    names = np.array([name for effect in spec.term.effects for name in effect.elements])
    flat = spec.effect_prior[1] == 0
    with_cases = spec.observations.bounds[0] > 0
    columns: list[Any] = [sparse.csr_array(spec.design[flat][:, with_cases].T)]
    labels = names[flat].tolist()
    for component in spec.components:
        # Flat slopes that sum to zero are checked where they are laid on the areas.
        if component.flat and (component.rank == np.prod(component.shape[1:]) or not component.is_on_grid):
            columns.append(_design(component, spec.shape[0])[with_cases])
            labels += [f"beta_{component.term}"] * columns[-1].shape[1]
    stacked = sparse.csr_array(sparse.hstack(columns))
    dependent = _first_dependent((stacked.T @ stacked).toarray(), labels)
    if dependent is not None:
        name, others = dependent
        raise InputError(
            f"A flat prior on {name} makes the posterior improper: the cells with cases do not "
            f"separate it from {others or 'zero'}. Choose a normal prior for it."
        )


def _check_collinear(spec: Spec) -> None:
    """Among the intercept, the covariates and the ``linear`` terms, which are the effects with a title."""
    names, is_plain = [], []
    for effect in spec.term.effects:
        names += effect.elements
        is_plain += [bool(effect.title) or effect.name in ("intercept", "beta")] * len(effect.elements)
    design = spec.design[is_plain][:, spec.observations.informative]
    dependent = _first_dependent(design @ design.T, np.array(names)[is_plain].tolist())
    if dependent is not None:
        name, others = dependent
        raise InputError(
            f"{name} is collinear with {others}, so the counts cannot separate them. Leave one out."
        )


def _design(component: Component, n_outcomes: int) -> Any:
    """From all of a component's columns to the cells, with every scale 1."""
    if component.columns == 1:
        return component.unit_design(n_outcomes)
    return sparse.csr_array(sparse.block_diag([component.unit_design(1)] * n_outcomes))


def _first_dependent(gram: np.ndarray, names: list[str]) -> tuple[str, str] | None:
    """The first column that those before it span, and the ones that it needs, by Gaussian elimination."""
    size = np.sqrt(np.diag(gram))
    gram = gram / np.maximum(np.outer(size, size), 1e-300)
    rest = gram.copy()
    for k, name in enumerate(names):
        if rest[k, k] < 1e-11:
            weights = np.linalg.lstsq(gram[:k, :k], gram[:k, k])[0]
            return name, ", ".join(dict.fromkeys(names[i] for i in np.flatnonzero(np.abs(weights) > 1e-4)))
        rest[k:, k:] -= np.outer(rest[k:, k], rest[k, k:] / rest[k, k])
    return None

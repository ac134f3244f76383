"""The pilot fit of a description: where it starts, and which kind of transport it ends with."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...models.spec import Spec
from .base import BaseTransport
from .choice import FEW, border_components, is_joint_affordable, may_overlap, needs_joint
from .expansion import ExpansionPoint, expand_between
from .joint import JointTransport
from .sequential import SequentialTransport
from .system import System
from .variational import inverse_root, misfit_of, reexpand, refine
from .whitening.by_cells import worth_above

OVERLAP_MISFIT = 0.3
"""Above this misfit of the sequential transport, a model whose terms may overlap tries the joint transport.
"""
GROSS_MISFIT = 5.0
"""Above this one any model does, as when an outbreak's counts are far from all that its terms can follow."""


def initial_coefficients(spec: Spec) -> np.ndarray:
    """The fixed effects that fit each outcome's pooled log ratio, by penalised weighted least squares."""
    observations, (mean, precision) = spec.observations, spec.effect_prior
    counts, expected = observations.rough_counts(), observations.exposure.expected * observations.informative
    total_counts = counts.reshape(spec.shape).sum(axis=(1, 2))
    total_expected = expected.reshape(spec.shape).sum(axis=(1, 2))
    level = (total_counts + 0.5) / (total_expected + 1e-12)
    eta = np.repeat(np.log(level), len(counts) // len(level))
    weighted = spec.design * expected * np.exp(eta)
    information = weighted @ spec.design.T + np.diag(precision)
    return np.linalg.lstsq(information, weighted @ eta + precision * mean)[0]


def _first_expansion(spec: Spec, uneven: bool) -> ExpansionPoint:
    """No random effects yet, and the likelihood expanded around the crude ratios."""
    point = {component.name: np.zeros(component.shape) for component in spec.components}
    point |= {"u": np.zeros(spec.n_hypers), "coefficients": initial_coefficients(spec)}
    expansion = expand_between(spec, [point])
    crude = np.maximum(expansion.weights + expansion.score, 0)
    weights = np.maximum(crude, np.minimum(expansion.weights, 0.5))
    gaps = np.log((crude + 0.5) / (expansion.weights + 0.5))
    if uneven:  # The pooled rate is that of a few cells, but the fields centre on the typical one.
        root = np.sqrt(np.minimum(weights, 1)).ravel()
        change = np.linalg.lstsq((spec.design * root).T, gaps.ravel() * root)[0]
        expansion = replace(expansion, coefficients=expansion.coefficients + change)
        gaps = gaps - (change @ spec.design).reshape(spec.shape)
    return replace(expansion, score=weights * gaps, weights=weights, stationary=False, uneven=uneven)


def fit_pilot(spec: Spec) -> BaseTransport:
    """A transport expanded near the posterior mean. It does not depend on the seed."""
    if needs_joint(spec):
        return _fit_joint(spec)
    transport = _fit_best_sequential(spec)
    tolerated = OVERLAP_MISFIT if may_overlap(spec) else GROSS_MISFIT
    if misfit_of(transport) > tolerated and is_joint_affordable(spec):
        joint = _fit_joint(spec)
        if misfit_of(joint) < misfit_of(transport) / 2:
            return joint
    return transport


def _fit_joint(spec: Spec) -> BaseTransport:
    return refine(
        partial(JointTransport, System(spec)), _first_expansion(spec, uneven=False), np.zeros((0, 0))
    )


def _fit_best_sequential(spec: Spec) -> BaseTransport:
    """The sequential transport. If it fits badly, the maps for uneven counts are tried as well."""
    if spec.centred is not None:
        centred = _fit_best_sequential(spec.centred)
        return SequentialTransport(spec, centred.expansion, centred.hyper_scale, centred.effect_scale)
    transport = fit_sequential(spec, uneven=False)
    on_grid = [component for component in spec.components if component.is_on_grid]
    misfit = misfit_of(transport) if on_grid else 0
    if on_grid and misfit > worth_above(on_grid[-1]):
        with suppress(np.linalg.LinAlgError):
            other = fit_sequential(spec, uneven=True)
            # Empty cells add to both misfits, and at near-equal ones the uneven maps mix better.
            if misfit_of(other) < 3 * misfit:
                return other
    return transport


def fit_sequential(spec: Spec, uneven: bool) -> BaseTransport:
    """The sequential transport with one kind of map; see `ExpansionPoint.uneven`."""
    expansion = _first_expansion(spec, uneven)
    if border_components(spec):
        return refine(partial(SequentialTransport, spec), expansion, np.zeros((0, 0)))
    information = (spec.design * expansion.weights.ravel()) @ spec.design.T + np.diag(spec.effect_prior[1])
    return refine(partial(SequentialTransport, spec), expansion, inverse_root(information, 1e-8))


def refit(transport: BaseTransport, u: np.ndarray, switch: bool = False) -> BaseTransport:
    """The transport expanded at the median of some draws of the hyperparameters, and scaled by them.

    A small model gets the joint transport, which costs more and holds for counts of any unevenness. With
    `switch`, so does a larger one whose terms may overlap.
    """
    spec, old, effect_scale = transport.spec, transport.hyper_scale, transport.effect_scale
    build = partial(SequentialTransport, spec.centred or spec)
    if isinstance(transport, JointTransport):
        build = partial(JointTransport, transport.linear.system)
    elif spec.centred is None and (
        transport.size <= FEW or (switch and may_overlap(spec) and is_joint_affordable(spec))
    ):
        build, effect_scale = partial(JointTransport, System(spec)), np.zeros((0, 0))
    transport = reexpand(build, build(transport.expansion, old, effect_scale), u)
    if spec.centred is not None:
        return SequentialTransport(spec, transport.expansion, transport.hyper_scale, effect_scale)
    return transport

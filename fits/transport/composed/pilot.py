"""The pilot fit of a composed model: which transport each predictor gets."""

from contextlib import suppress
from functools import partial

import numpy as np

from ....models.spec import Spec
from ..choice import FEW, border_components, free_coefficients, is_joint_affordable, may_overlap, needs_joint
from ..expansion import ExpansionPoint
from ..joint import JointTransport
from ..pilot import GROSS_MISFIT, OVERLAP_MISFIT
from ..sequential import SequentialTransport
from ..system import System
from ..variational import inverse_root, misfit_of, refine
from ..whitening.by_cells import worth_above
from .expansion import expand_between
from .hessian import Unsuited
from .layout import Layout
from .start import Start
from .transport import Builder, ComposedTransport


def fit_composed_pilot(layout: Layout) -> ComposedTransport:
    """A transport expanded near the posterior mean. It raises `Unsuited` if none fits well enough."""
    start = Start(layout)
    linked = [point.linked_weights is not None for point in start.expansion.predictors]
    joint = [_must_be_joint(spec, is_linked) for spec, is_linked in zip(layout.specs, linked, strict=True)]
    transport = _fit(start, joint, uneven=False)
    misfit = misfit_of(transport)

    finest = [c for c in layout.specs[0].components if c.is_on_grid][-1:]
    if finest and not joint[0] and misfit > worth_above(finest[0]):
        with suppress(np.linalg.LinAlgError):
            other = _fit(start, joint, uneven=True)
            other_misfit = misfit_of(other)
            if other_misfit < misfit:
                transport, misfit = other, other_misfit

    tolerated = OVERLAP_MISFIT if any(map(may_overlap, layout.specs)) else GROSS_MISFIT
    affordable = [
        chosen or is_joint_affordable(spec) for chosen, spec in zip(joint, layout.specs, strict=True)
    ]
    if misfit > tolerated and affordable != joint:
        other = _fit(start, affordable, uneven=False)
        other_misfit = misfit_of(other)
        if other_misfit < misfit / 2:
            transport, misfit = other, other_misfit
    if misfit > GROSS_MISFIT:
        raise Unsuited("its posterior is far from normal, even given the hyperparameters")
    return transport


def _must_be_joint(spec: Spec, is_linked: bool) -> bool:
    """Whether a predictor gets the joint transport, without trying the other."""
    # The sequential transport moves a field's free level into the intercept.
    if needs_joint(spec) or (spec.centred is not None and not spec.term.effects):
        return True
    is_small = free_coefficients(spec.components) <= FEW
    return is_small or (is_linked and is_joint_affordable(spec))


def _fit(start: Start, joint: list[bool], uneven: bool) -> ComposedTransport:
    layout, builders, is_leading = start.layout, [], []
    for spec, is_joint in zip(layout.specs, joint, strict=True):
        leads = not (is_joint or border_components(spec.centred or spec))
        builders.append(_joint(spec) if is_joint else _sequential(spec, len(spec.design) if leads else 0))
        is_leading += [leads] * len(spec.design)
    kept = np.flatnonzero(np.append(is_leading, np.ones(len(layout.effects), bool)))
    expansion = expand_between(layout, [start.point], uneven) if uneven else start.expansion
    effect_scale = inverse_root(start.information[np.ix_(kept, kept)], 1e-12)
    return refine(partial(ComposedTransport, layout, builders, uneven), expansion, effect_scale)


def _joint(spec: Spec) -> Builder:
    system = System(spec)
    return lambda point, hyper_scale: JointTransport(system, point, hyper_scale, np.zeros((0, 0)))


def _sequential(spec: Spec, n_effects: int) -> Builder:
    def build(point: ExpansionPoint, hyper_scale: np.ndarray) -> SequentialTransport:
        return SequentialTransport(spec, point, hyper_scale, np.eye(n_effects), is_shifted=True)

    return build

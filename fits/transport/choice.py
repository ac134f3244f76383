"""Which transport suits a model. Only the structure of its components decides, never how they were written.

    components                                        transport
    on the grid, one term along each of its axes      one after another, from coarse to fine (`sequential`)
    also a few coefficients off the grid              the same, behind a `border`
    many coefficients off the grid, or few on it      all together (`joint`)

The pilot also measures how well the first two fit. If that is badly, it tries the last.
"""

import math

from ...models.description.parts import Component
from ...models.spec import Spec
from ..engine.resources import MAX_FACTORISED, factor_bytes, linked_coefficients

FEW = 300
"""So few coefficients are cheap to factorise together at every step."""
CHEAP_BORDER = 100
"""Components over the periods alone join a border while it stays this small."""
MAX_BORDER = 600
"""The largest border, for a model that is too large for the joint transport."""
SPARE_BYTES = 2e9
"""The most memory for a joint transport that a model could do without."""


def border_components(spec: Spec) -> list[Component]:
    """Those off the grid. If there are any, then also the short ones over time, which they often overlap.

    Kept strata put all that is the same in every area there. Most counts fall in a few ages, so the counts
    hardly tell a trend from its product with age.
    """
    found = [component for component in spec.components if not component.is_on_grid]
    if spec.panel.n_strata > 1:
        common = [
            c for c in spec.components if c.varies == (False, True) and (c.shared or spec.shape[0] == 1)
        ]
        if len(common) > 1 and free_coefficients(found + common) <= MAX_BORDER:
            return found + common
    if not found:
        return found
    for component in spec.components:
        is_over_time = component.varies == (False, True) and component.columns == 1
        is_one_field = component.shared or spec.shape[0] == 1
        if is_over_time and is_one_field and free_coefficients(found) + component.rank <= CHEAP_BORDER:
            found.append(component)
    return found


def free_coefficients(components: list[Component]) -> int:
    """How many coefficients these have, within their constraints."""
    return sum(component.rank * component.columns for component in components)


def can_be_joint(spec: Spec) -> bool:
    """Whether all the coefficients can be factorised together."""
    return linked_coefficients(spec) <= MAX_FACTORISED


def needs_joint(spec: Spec) -> bool:
    """Whether the joint transport is the one to use, without trying the other."""
    border = border_components(spec)
    if not border:
        return False
    if not can_be_joint(spec):
        return free_coefficients(border) > MAX_BORDER
    on_grid = free_coefficients([component for component in spec.components if component not in border])
    # A border of n costs n^3 / 6 multiplications at each step, which should not dwarf the cells' own work.
    return on_grid <= FEW or free_coefficients(border) ** 3 / 6 > max(
        CHEAP_BORDER**3, 100 * math.prod(spec.shape)
    )


def is_joint_affordable(spec: Spec) -> bool:
    """Whether the joint transport is worth trying for a model that could do without it."""
    return can_be_joint(spec) and factor_bytes(spec, "", "") <= SPARE_BYTES


def may_overlap(spec: Spec) -> bool:
    """Whether a term is off the grid, or two lie along the same axes."""
    axes = [summand.dims for summand in spec.fields if summand.components]
    return len(set(axes)) < len(axes) or not all(component.is_on_grid for component in spec.components)

"""Which components can be read off the fields that a fit stores. Only the others need draws of their own.

    field[j] - the other components = sum over c of  B_s[c] Y[c, j] B_t[c]',    Y = M' X

That fixes the Y of components whose bases B_t are independent together, and whose B_s has full rank.
"""

import numpy as np

from ...models.description.parts import Component
from ...models.description.summands import Summand
from ...models.spec import Spec


def bases(summand: Summand, component: Component) -> tuple[np.ndarray | None, np.ndarray]:
    """B_s and B_t, with one row along an axis over which the field is constant."""
    space, time = component.space.axis.basis, component.time.axis.basis
    time = np.eye(component.shape[2]) if time is None else time
    return (
        space if space is None or "area" in summand.dims else space[:1],
        time if "time" in summand.dims else time[:1],
    )


def readable(summand: Summand) -> list[Component]:
    """The components that a term's field gives back, the largest first."""
    found, in_time = [], []
    products = [] if summand.grid_dims is None else summand.components
    for component in sorted(products, key=lambda c: -np.prod(c.shape)):
        space, time = bases(summand, component)
        if _has_full_rank(np.hstack([*in_time, time])) and (space is None or _has_full_rank(space)):
            found.append(component)
            in_time.append(time)
    return found


def _has_full_rank(basis: np.ndarray) -> bool:
    if not 0 < basis.shape[1] <= len(basis):
        return False
    values = np.linalg.eigvalsh(basis.T @ basis)
    return bool(values[0] > 1e-8 * values[-1])


def unreadable(spec: Spec) -> list[Component]:
    """The components whose draws a fit must store beside its fields."""
    read = [component for summand in spec.summands for component in readable(summand)]
    return [component for component in spec.components if component not in read]

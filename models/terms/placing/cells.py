"""Any term that is no product of areas and periods, as components with a sparse design over the cells.

A part's coefficients run over the copies, then over each side's block. Their precision is the Kronecker
product of those three, and the design is ``reach @ (I x basis_A x basis_B)``.
"""

from dataclasses import replace
from functools import reduce
from itertools import product
from operator import mul
from typing import Any

import numpy as np
from scipy import sparse

from ....spatial.axis import Axis, constant
from ... import ops
from ...description.mapped import Mapped
from ...description.parts import Effect, Margin
from ...ops import Array, Values
from ..products import Part, Structure
from ..regression import far_origin_note
from ..shape import Block, unit_scale
from .constraints import without_constraints
from .scope import Placed, Scope, each_with_own_sigma

MAX_ENTRIES = 100_000_000
"""The most entries in one term's sparse design."""


def place(scope: Scope, structure: Structure) -> Placed:
    """The effects and components of a term."""
    use = scope.use
    parts = list(structure.parts)
    reach = scope.reach(structure)
    effects, components, readouts = [], [], {}
    if structure.fixed and use.by is not None:
        parts.append(scope.coefficient_part(structure))
    elif structure.fixed:
        basis = np.hstack([block.basis for block in structure.fixed])
        effects.append(_effect(scope, structure, reach @ basis))
        readouts[effects[0].name] = sparse.csr_array(basis)

    for k, part in enumerate(parts):
        name = f"{use.name}_{k + 1}"
        blocks = _one_constrained(part.blocks)
        one_copy = _kron([block.basis for block in blocks])
        if _entries(reach, one_copy) > MAX_ENTRIES:
            use.refuse("is too large: its design would not fit in memory. Use fewer levels, or rw1.")
        readouts[name] = _kron([sparse.eye_array(scope.n_copies), one_copy])
        components.append(_component(scope, name, replace(part, blocks=blocks), reach @ readouts[name]))
    return Placed(effects, components, readouts=readouts)


def _entries(reach: Any, one_copy: Any) -> float:
    """About how many entries the design will have. A cell has at most one for each coefficient of a copy."""
    per_element = one_copy.nnz / one_copy.shape[0]
    return min(reach.nnz * per_element, reach.shape[0] * one_copy.shape[1])


def _kron(matrices: list[Any]) -> Any:
    return reduce(lambda a, b: sparse.csr_array(sparse.kron(a, b, "csr")), map(sparse.csr_array, matrices))


def _one_constrained(blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    """The same blocks, of which at most one has constraints, since a coefficient can be in one sum only.

    Of two sides with sums, the smaller takes its own into its basis.
    """
    if len(blocks) < 2 or not all(block.is_constrained for block in blocks):
        return blocks
    first, second = blocks
    if first.prior.axis.size < second.prior.axis.size:
        return without_constraints(first), second
    return first, without_constraints(second)


def _component(scope: Scope, name: str, part: Part, design: Any) -> Mapped:
    """A part in all the copies. `design` is (cell, coefficient)."""
    use = scope.use
    groups = _groups(part, scope.n_copies)
    if len(part.blocks) == 1 and part.blocks[0].sums_where_counted:
        has_count = abs(design).T @ use.counted > 0
        groups = _renumbered(np.where(has_count, groups, -1))

    # One sigma multiplies the field. A sigma for each copy has to go into the precision.
    has_own_sigmas = scope.has_several_sigmas and part.has_main_sigma
    scale = unit_scale if has_own_sigmas else part.scale
    every_outcome = np.ones((1, scope.cells[0]))
    return Mapped(
        name=name,
        term=use.name,
        space=_joint_margin(part, groups, scope.n_copies, has_own_sigmas),
        time=Margin(constant(1)),
        columns=1,
        loading=lambda values: scale(values).reshape((1, 1)) * every_outcome,
        independent=False,
        shared=True,
        flat=part.flat,
        design=sparse.csr_array(design),
        cells=scope.cells,
    )


def _joint_margin(part: Part, groups: np.ndarray, n_copies: int, has_own_sigmas: bool) -> Margin:
    """The prior of all of a part's coefficients, which sum to zero in `groups`.

    Each factor's precision is a weighted sum of penalties. So their Kronecker product has a penalty for
    every choice of one from each factor, whose weight is the product of those weights.
    """
    margins = [block.prior for block in part.blocks]
    copies = each_with_own_sigma(part.scale, n_copies) if has_own_sigmas else Margin(Axis.white(n_copies))
    factors = [copies, *margins]
    choices = product(*(margin.axis.penalties for margin in factors))
    penalties = tuple(_kron(list(choice)) for choice in choices)
    axis = Axis(penalties, groups, intrinsic=any(margin.axis.intrinsic for margin in margins))
    free_in_copy = np.array([_n_free(own) for own in groups.reshape(n_copies, -1)])

    def weights(values: Values) -> list[Array]:
        choices = product(*(margin.weights(values) for margin in factors))
        return [reduce(mul, choice) for choice in choices]

    def log_det(values: Values) -> Array:
        """``log det(A x B) = rank(B) log det(A) + rank(A) log det(B)``, in each copy."""
        rank = int(np.prod([margin.axis.rank for margin in margins]))
        total = sum(margin.log_det(values) * (rank / margin.axis.rank) for margin in margins)
        # A sum over all pairs adds the log of its variance, which is the product of the two sides' sums'.
        for centred, free in zip(part.summed or (), margins, strict=False):
            total = total + centred.prior.log_det(values) - free.log_det(values)
        total = total * n_copies
        if has_own_sigmas:
            total = total - 2 * (ops.log(part.scale(values)) * free_in_copy).sum()
        return total

    return Margin(axis, weights, log_det)


def _n_free(groups: np.ndarray) -> int:
    """The number of coefficients, less one for each sum to zero."""
    return len(groups) - len(np.unique(groups[groups >= 0]))


def _groups(part: Part, n_copies: int) -> np.ndarray:
    """The sum that each coefficient is in, or -1. At most one of the part's blocks is constrained."""
    sizes = [n_copies, *(block.prior.axis.size for block in part.blocks)]
    places = list(np.indices(sizes))
    summed = np.zeros(sizes, bool)
    if part.summed:
        summed[:] = np.outer(*(block.prior.axis.groups >= 0 for block in part.summed))
        return np.where(summed, places[0], -1).ravel()
    # Two coefficients share a sum if they agree in the constrained side's group, and in their other places.
    for k, block in enumerate(part.blocks, 1):
        if block.is_constrained:
            places[k] = block.prior.axis.groups[places[k]]
            summed = places[k] >= 0
    sums = np.ravel_multi_index(places, sizes, mode="clip")
    return _renumbered(np.where(summed, sums, -1).ravel())


def _renumbered(groups: np.ndarray) -> np.ndarray:
    """The same groups, numbered from 0 without gaps."""
    return np.unique(np.append(groups, -1), return_inverse=True)[1][:-1] - 1


def _effect(scope: Scope, structure: Structure, columns: np.ndarray) -> Effect:
    """Regression coefficients without copies, whose columns are centred like covariates."""
    use, side = scope.use, structure.sides[-1]
    name, law, unit = scope.coefficient_prior(structure)
    design = columns.T.reshape(-1, *scope.cells)
    counted = use.counted.reshape(scope.cells)
    origin = (design * counted).sum(axis=(2, 3)) / np.maximum(counted.sum(axis=(1, 2)), 1)
    if not use.setting.centres_covariates and np.abs(origin).max() > 3 * unit:
        use.notes.append(far_origin_note(side.use.subject.source))
    if not use.setting.centres_covariates or np.abs(origin).max() <= 1e-9 * unit:
        origin = np.zeros_like(origin)
    return Effect(
        name,
        labels=None if len(design) == 1 else [str(k + 1) for k in range(len(design))],
        design=(design - origin[:, :, None, None]) / unit,
        law=law.per(1 / unit),
        term=use.name,
        unit=unit,
        origin=origin if origin.any() else None,
        title=f"beta[{use.name}]" if side.shape.about.get("is_coefficient") else None,
    )

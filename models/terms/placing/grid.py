"""A term over the panel's own areas and periods, as components ``M' x B_s x B_t``.

The side over the areas keeps its sparse penalties and its constraints. The side over the periods is short, so
its constraints are taken into a dense basis. Strata that the panel keeps are short too, and share that side:

    B_t = B_age x B_sex x B_time,      with a column of ones for each that the term is constant over
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ....data import InputError
from ....spatial.axis import Axis, constant
from ...description.parts import Component, Effect, Margin, is_constant
from ...description.summands import on_cells, on_grid
from ...priors import Flat, Normal
from ..loadings import Loading
from ..products import Part, Structure
from ..shape import Block, unit_scale
from .constraints import banded, without_constraints
from .scope import Placed, Scope, each_with_own_sigma

LONG = 48
"""A side of more periods than this also gets a banded form, for the engines that factorise."""


def fits(scope: Scope, structure: Structure) -> bool:
    """Whether a term can lie on the grid."""
    shapes = [side.shape for side in structure.sides]
    if not scope.is_on_grid(shapes) or any(part.summed for part in structure.parts):
        return False
    if len(shapes) > 1 and structure.fixed and scope.use.by is not None:
        return False  # Copies of a product of two trends have no block on each side.
    dims = [scope.dimension(shape) for shape in shapes]
    for part in structure.parts:
        short = [block for dim, block in zip(dims, part.blocks, strict=False) if dim != "area"]
        has_sigmas_in_time = scope.has_several_sigmas and scope.by_dims == ["time"]
        if sum(not block.prior.is_fixed for block in short) + has_sigmas_in_time > 1:
            return False  # A margin has the weights of one prior.
    if "area" not in dims:
        return True
    return all(_suits_areas(part.blocks[dims.index("area")]) for part in structure.parts)


def _suits_areas(block: Block) -> bool:
    """The engines take at most two penalties there, and constraints only on the areas' own values."""
    if len(block.prior.axis.penalties) > 2:
        return False
    return _is_identity(block.basis) or not block.is_constrained


def place(scope: Scope, structure: Structure) -> Placed:
    """The effects and components of a term that `fits`."""
    use = scope.use
    parts = list(structure.parts)
    effects = []
    dims = [str(scope.dimension(side.shape)) for side in structure.sides]
    if structure.fixed and use.by is not None:
        parts.append(scope.coefficient_part(structure))
    elif structure.fixed:
        effects.append(_effect(scope, structure, dims))

    components: list[Component] = []
    for k, part in enumerate(parts):
        name = use.request.named(use.name, part.label) if use.request.is_option else f"{use.name}_{k + 1}"
        while any(other.name == name for other in components):
            name += "_"
        blocks = dict(zip(dims, part.blocks, strict=True))
        components.append(_component(scope, name, part, blocks))
        if part.flat and part.label == "trend":
            _check_flat_trends(scope, components[-1], dims)
    return Placed(effects, components, (*map(str, scope.by_dims), *dims))


def _component(scope: Scope, name: str, part: Part, blocks: dict[str, Block]) -> Component:
    """A part in all the copies, from its block over each dimension that it has."""
    n_outcomes, n_areas, _ = scope.cells
    n_periods = len(scope.use.setting.panel.periods)
    # Along a dimension without a block the field is constant, unless it has independent copies there.
    space = Margin(Axis.white(n_areas) if "area" in scope.by_dims else constant(n_areas))
    time = _short_side(scope, blocks, "time")
    if "area" in blocks:
        space = _with_basis(blocks["area"])
    if "time" in blocks and n_periods > LONG and _keeps_sparse(space):
        time = replace(time, banded=banded(blocks["time"]))
    scale = part.scale
    if scope.has_several_sigmas and part.has_main_sigma and scope.by_dims == ["time"]:
        time = each_with_own_sigma(scale, n_periods)
        scale = unit_scale
    for stratum in reversed(list(scope.use.setting.panel.kept_strata)):
        time = _crossed(_short_side(scope, blocks, stratum), time)

    component = partial(Component, name, scope.use.name, space, time, flat=part.flat)
    if isinstance(scale, Loading):  # A coupling ties the outcomes' fields.
        return component(
            columns=scale.columns,
            loading=scale.compute,
            independent=scale.independent,
            rotation=scale.rotation,
            spectra=scale.spectra,
        )
    has_field_for_each_outcome = scope.use.request.is_option or "outcome" in scope.by_dims or n_outcomes == 1
    if has_field_for_each_outcome:
        each = np.ones(n_outcomes)
        return component(columns=n_outcomes, loading=lambda values: scale(values) * each, independent=True)
    row = np.ones((1, n_outcomes))
    return component(columns=1, loading=lambda values: scale(values) * row, independent=False, shared=True)


def _short_side(scope: Scope, blocks: dict[str, Block], dim: str) -> Margin:
    """A part's margin over the periods or over one column of strata, without constraints."""
    if dim in blocks:
        return _with_basis(without_constraints(blocks[dim]))
    size = scope.use.setting.panel.sizes[dim]
    return Margin(Axis.white(size) if dim in scope.by_dims else constant(size))


def _crossed(outer: Margin, inner: Margin) -> Margin:
    """The Kronecker product of two margins without constraints, of which at least one is standard normal.

    ``log det(I x K) = size(I) log det(K)``
    """
    varying, fixed = (inner, outer) if outer.is_fixed else (outer, inner)
    return Margin(
        _kron(outer.axis, inner.axis),
        varying.weights,
        lambda values: varying.log_det(values) * fixed.axis.size,
        None if inner.banded is None or not outer.is_fixed else _kron(outer.axis, inner.banded),
    )


def _kron(outer: Axis, inner: Axis) -> Axis:
    penalties = tuple(
        sparse.csr_array(sparse.kron(a, b, "csr")) for a in outer.penalties for b in inner.penalties
    )
    basis = None
    if outer.basis is not None or inner.basis is not None:
        basis = np.kron(outer.expand(np.eye(outer.size)), inner.expand(np.eye(inner.size)))
    return Axis(penalties, np.full(outer.size * inner.size, -1), basis)


def _keeps_sparse(space: Margin) -> bool:
    """Whether a banded side over the periods helps, and is safe, beside this side over the areas.

    The Laplace engine adds a little to an intrinsic prior's diagonal, which banded coefficients would feel.
    """
    return not space.axis.intrinsic and (space.axis.basis is None or is_constant(space.axis.basis))


def _is_identity(basis: Any) -> bool:
    rows, columns = basis.shape
    return rows == columns and not (sparse.csr_array(basis) - sparse.eye_array(rows)).count_nonzero()


def _with_basis(block: Block) -> Margin:
    """The block's margin, with its basis in its axis."""
    if _is_identity(block.basis):
        return block.prior
    basis = block.basis.toarray() if sparse.issparse(block.basis) else block.basis
    return replace(block.prior, axis=replace(block.prior.axis, basis=basis))


def _effect(scope: Scope, structure: Structure, dims: list[str]) -> Effect:
    """The trends that a penalty leaves free. Outcomes that have fields of their own have their own trends."""
    use = scope.use
    basis, sizes = np.hstack([block.basis for block in structure.fixed]), use.setting.panel.sizes
    design = on_grid(on_cells(basis.T, dims, sizes), sizes)

    if not use.request.is_option:
        name, law, _ = scope.coefficient_prior(structure)
        labels = None if len(design) == 1 else [str(k + 1) for k in range(len(design))]
    else:
        name = use.request.named("beta", use.name)
        law = use.setting.book.effect(name, Normal(0, 1), Flat())
        labels, design = use.setting.per_outcome(structure.fixed[0].labels, design)
    return Effect(name, labels, design, law, use.name, in_field=True)


def _check_flat_trends(scope: Scope, slopes: Component, dims: list[str]) -> None:
    """A flat trend in each area needs cases that pin it down."""
    panel = scope.use.setting.panel
    if panel.kept_strata.keys() & {*dims, *scope.by_dims}:
        scope.use.refuse(
            "has flat trends over kept strata, which may be improper. Give their sigma a proper prior."
        )
    positive, counted = panel.bounds[0] > 0, panel.counted
    if slopes.shared:
        positive = positive.any(axis=2, keepdims=True)
        counted = counted.any(axis=2, keepdims=True)
    positive, counted = (x.reshape(-1, panel.n_strata, *x.shape[1:]).any(axis=1) for x in (positive, counted))
    n_positive = positive.sum(axis=1)
    # One period with cases pins a trend down only if zeros were seen on both sides of it.
    before = np.cumsum(positive, axis=1) == 0
    zero_before = (counted & before).any(axis=1)
    zero_after = (counted & ~before & ~positive).any(axis=1)
    is_pinned = (n_positive >= 2) | ((n_positive == 1) & zero_before & zero_after)
    loose = np.argwhere(~is_pinned)
    if len(loose):
        area, outcome = loose[0]
        sigma = f"sigma_{scope.use.request.named(scope.use.name, 'trend')}"
        raise InputError(
            f"Flat trends for the areas make the posterior improper: {panel.areas[area]!r} has too few "
            f"periods with cases of {panel.outcomes[outcome]!r}. Give them a scale, with a prior such as "
            f"{sigma}=half-normal(1)."
        )

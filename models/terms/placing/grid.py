"""A term over the panel's own areas and periods, as components ``M' x B_s x B_t``.

The side over the areas keeps its sparse penalties and its constraints. The side over the periods is short, so
its constraints are taken into a dense basis.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ....data import InputError
from ....spatial.axis import Axis, constant
from ...parts import Component, Effect, Margin, is_constant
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
    dims = list(map(scope.dimension, shapes))
    over_areas = [part.blocks[dims.index("area")] for part in structure.parts if "area" in dims]
    return all(
        len(block.prior.axis.penalties) <= 2 and (_is_identity(block.basis) or not block.is_constrained)
        for block in over_areas
    )


def place(scope: Scope, structure: Structure) -> Placed:
    """The effects and components of a term that `fits`."""
    use, parts, effects = scope.use, list(structure.parts), []
    dims = [str(scope.dimension(side.shape)) for side in structure.sides]
    if structure.fixed and use.by is not None:
        parts.append(scope.coefficient_part(structure))
    elif structure.fixed:
        effects.append(_effect(scope, structure, dims))

    components: list[Component] = []
    for k, part in enumerate(parts):
        name = f"{use.name}_{k + 1}"
        if use.request.coupling is not None:
            name = use.request.named(use.name, part.label)
            name += "_" * sum(other.name.rstrip("_") == name for other in components)
        components.append(_component(scope, name, part, dict(zip(dims, part.blocks, strict=True))))
        if part.flat and part.label == "trend":
            _check_flat_trends(scope, components[-1])
    return Placed(effects, components, (*map(str, scope.by_dims), *dims))


def _component(scope: Scope, name: str, part: Part, blocks: dict[str, Block]) -> Component:
    _, n_areas, n_periods = scope.cells
    space = Margin(Axis.white(n_areas) if "area" in scope.by_dims else constant(n_areas))
    time = Margin(Axis.white(n_periods) if "time" in scope.by_dims else constant(n_periods))
    if "area" in blocks:
        space = _with_basis(blocks["area"])
    if "time" in blocks:
        time = _with_basis(without_constraints(blocks["time"]))
        if n_periods > LONG and _keeps_sparse(space):
            time = replace(time, banded=banded(blocks["time"]))
    if not scope.shared_sigma and part.has_main_sigma and scope.by_dims == ["time"]:
        time, part = each_with_own_sigma(part.scale, n_periods), replace(part, scale=unit_scale)

    scale, n_outcomes = part.scale, scope.cells[0]
    common = {"name": name, "term": scope.use.name, "space": space, "time": time, "flat": part.flat}
    if isinstance(scale, Loading):
        tied = {"independent": scale.independent, "rotation": scale.rotation, "spectra": scale.spectra}
        return Component(**common, columns=scale.columns, loading=scale.compute, **tied)
    if scope.use.request.coupling is not None or "outcome" in scope.by_dims or n_outcomes == 1:
        each = np.ones(n_outcomes)
        return Component(**common, columns=n_outcomes, loading=lambda v: scale(v) * each, independent=True)
    row = np.ones((1, n_outcomes))
    return Component(**common, columns=1, loading=lambda v: scale(v) * row, independent=False, shared=True)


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
    use, (_, n_areas, n_periods) = scope.use, scope.cells
    basis = np.hstack([block.basis for block in structure.fixed])
    sizes = {"area": n_areas, "time": n_periods}
    design = basis.T.reshape(-1, *(sizes[dim] for dim in dims))
    if dims == ["time", "area"]:
        design = design.swapaxes(1, 2)
    design = design.reshape(len(design), 1, *(n if dim in dims else 1 for dim, n in sizes.items()))

    if use.request.coupling is None:
        name, law, _ = scope.coefficient_prior(structure)
        labels = None if len(design) == 1 else [str(k + 1) for k in range(len(design))]
    else:
        name = use.request.named("beta", use.name)
        law = use.setting.book.effect(name, Normal(0, 1), Flat())
        labels, design = use.setting.per_outcome(structure.fixed[0].labels, design)
    return Effect(name, labels, design, law, use.name, in_field=True)


def _check_flat_trends(scope: Scope, slopes: Component) -> None:
    """A flat trend in each area needs cases that pin it down."""
    panel = scope.use.setting.panel
    positive, counted = panel.bounds[0] > 0, panel.counted
    if slopes.shared:
        positive, counted = positive.any(axis=2, keepdims=True), counted.any(axis=2, keepdims=True)
    n_positive = positive.sum(axis=1)
    # One period with cases pins a trend down only if zeros were seen on both sides of it.
    before = np.cumsum(positive, axis=1) == 0
    flanked = (counted & before).any(axis=1) & (counted & ~before & ~positive).any(axis=1)
    loose = np.argwhere((n_positive < 2) & ~((n_positive == 1) & flanked))
    if len(loose):
        area, outcome = loose[0]
        sigma = f"sigma_{scope.use.request.named(scope.use.name, 'trend')}"
        raise InputError(
            f"Flat trends for the areas make the posterior improper: {panel.areas[area]!r} has too few "
            f"periods with cases of {panel.outcomes[outcome]!r}. Give them a scale, with a prior such as "
            f"{sigma}=half-normal(1)."
        )

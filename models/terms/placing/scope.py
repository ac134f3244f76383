"""What applies to a whole term, whichever way it is laid on the cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....numerics.row_products import row_products
from ....spatial.axis import Axis
from ... import ops
from ...description.parts import Component, Effect, Margin
from ...ops import Array, Values
from ...priors import Normal
from ...priors.laws import Gaussian
from ..language import variables
from ..language.variables import Levels
from ..products import Part, Structure
from ..shape import Scale, Shape, indicators, white
from ..use import Use


@dataclass(frozen=True, eq=False)
class Placed:
    """A term on the cells."""

    effects: list[Effect]
    components: list[Component]
    dims: tuple[str, ...] | None = None
    """On the grid, the panel's dimensions over which the term's vector runs, the slowest first."""
    readouts: dict[str, sparse.csr_array] = field(default_factory=dict)
    """Off the grid, from each effect's and component's scaled coefficients to their part of that vector."""


@dataclass(frozen=True, eq=False)
class Scope:
    """A term's copies, and its weight in each cell."""

    use: Use
    """That of the whole term, and not of a side."""
    groups: list[Levels]
    """The groupings in ``by``."""
    weights: np.ndarray
    """``times`` in the cells of the term's outcomes, and 0 in the others."""
    shared_sigma: bool

    @property
    def cells(self) -> tuple[int, int, int]:
        """(outcomes, areas, strata x periods)"""
        return self.use.setting.grid

    @property
    def n_copies(self) -> int:
        """One for each combination of the groupings in ``by``."""
        return 1 if self.use.by is None else len(self.use.by.labels)

    @property
    def has_several_sigmas(self) -> bool:
        """Whether the copies' sigmas go into their precision. A lone copy's multiplies its field."""
        return not self.shared_sigma and self.n_copies > 1

    @cached_property
    def by_dims(self) -> list[str | None]:
        """For each grouping, the panel's dimension that it is, if any."""
        panel = self.use.setting.panel
        return [
            "outcome" if levels.name == "outcome" else variables.dimension(panel, levels.codes)
            for levels in self.groups
        ]

    @property
    def is_plain(self) -> bool:
        """Whether the term has no ``times`` or ``outcomes``, and copies only by the panel's own axes."""
        return None not in self.by_dims and bool(np.all(self.weights == 1))

    def dimension(self, shape: Shape) -> str | None:
        """The dimension of a shape with one element for each area, period or label of a kept stratum."""
        reach: Any = shape.reach
        if not sparse.issparse(reach) or shape.view is not None:
            return None
        reach = sparse.csr_array(reach)
        has_one_element_a_cell = np.all(np.diff(reach.indptr) == 1) and np.all(reach.data == 1)
        if not has_one_element_a_cell:
            return None
        found = variables.dimension(self.use.setting.panel, reach.indices)
        is_whole = reach.shape[1] == reach.indices.max() + 1
        return found if is_whole and found != "outcome" else None

    def is_on_grid(self, shapes: Sequence[Shape]) -> bool:
        """Whether the groupings and these sides are each a different dimension of the panel."""
        dims = [*self.by_dims, *map(self.dimension, shapes)]
        has_level = any(block.part == "level" for shape in shapes for block in shape.fixed)
        # A sigma for each area, or for each of several groupings, is no product of two margins.
        sigmas_fit = self.shared_sigma or self.by_dims in (["time"], ["outcome"])
        are_distinct_dims = None not in dims and len(set(dims)) == len(dims)
        return self.is_plain and are_distinct_dims and sigmas_fit and not has_level

    def reach(self, structure: Structure) -> sparse.csr_array:
        """From the term's vector, copy after copy, to the cells."""
        copy = np.zeros(len(self.weights), int) if self.use.by is None else self.use.by.codes
        reach = sparse.csr_array(sparse.diags_array(self.weights) @ indicators(copy, self.n_copies))
        for side in structure.sides:
            reach = row_products(reach, sparse.csr_array(side.shape.reach))
        reach.eliminate_zeros()
        reach.sort_indices()
        return reach

    def coefficient_prior(self, structure: Structure) -> tuple[str, Gaussian, float]:
        """The name and the prior of the term's regression coefficients, and the change that they are for."""
        use = self.use
        name = use.request.named("beta", use.name)
        unit = structure.fixed[0].unit * use.unit
        default = Normal(0, float(f"{2.5 / unit:.3g}"))
        return name, use.setting.book.effect(name, default, Normal(0, 1000**0.5)), unit

    def coefficient_part(self, structure: Structure) -> Part:
        """With ``by``, each copy has its own regression coefficients, which make one more part."""
        name, law, unit = self.coefficient_prior(structure)
        if law.mean:
            self.use.refuse(f"has by=, so the prior on {name} must have mean 0.")
        # Flat coefficients have no sd, so their scale only sets the units in which the engines hold them.
        sd = np.full(1, 1 / unit if law.sd is None else law.sd)
        block = white(np.hstack([block.basis for block in structure.fixed]), lambda values: sd)
        return Part((block,), block.scale, "beta", flat=law.sd is None, has_main_sigma=False)


def each_with_own_sigma(sigmas: Scale, n_copies: int) -> Margin:
    """The margin of copies that have the variances ``sigmas^2``: a penalty for each, on that copy alone."""
    penalties = tuple(sparse.csr_array(([1.0], ([k], [k])), (n_copies, n_copies)) for k in range(n_copies))

    def weights(values: Values) -> list[Array]:
        precisions = 1 / (sigmas(values) * sigmas(values))
        return [precisions[k : k + 1] for k in range(n_copies)]

    def log_det(values: Values) -> Array:
        return -2 * ops.log(sigmas(values)).sum() * np.ones(1)

    return Margin(Axis(penalties, np.full(n_copies, -1)), weights, log_det)

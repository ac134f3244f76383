"""The component of a term that does not lie on the grid of areas and periods."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..ops import Values
from .parts import Component


@dataclass(frozen=True, eq=False, kw_only=True)
class Mapped(Component):
    """``field = scale x design @ x``: a component that is no product of areas and periods.

    It has one column, whose prior is `space` whatever its levels are, and M holds the scale for each outcome.
    """

    design: sparse.csr_array
    cells: tuple[int, ...]
    """(outcomes, areas, periods)"""

    @property
    def is_on_grid(self) -> bool:
        return False

    @property
    def varies(self) -> tuple[bool, bool]:
        return True, True

    @property
    def is_dense(self) -> bool:
        """Whether a dense copy of the design is little larger."""
        return bool(4 * self.design.nnz > np.prod(self.cells) * self.shape[1])

    def unit_design(self, n_outcomes: int) -> sparse.csr_array:
        return self.design

    @cached_property
    def _by_outcome(self) -> sparse.csr_array:
        """The transposed design, with each outcome's rows apart."""
        step = self.cells[1] * self.cells[2]
        return sparse.csr_array(
            sparse.block_diag([self.design[k * step : (k + 1) * step].T for k in range(self.cells[0])], "csr")
        )

    def field(self, values: Values, x: np.ndarray) -> np.ndarray:
        return self.fields(self.matrix(values), x[None])[0]

    def fields(self, matrix: np.ndarray, x: np.ndarray) -> np.ndarray:
        return (self.design @ (x.reshape(len(x), -1) * matrix[..., 0, :1]).T).T.reshape(len(x), *self.cells)

    def contract(self, cells: np.ndarray) -> np.ndarray:
        flat = cells.reshape(-1, int(np.prod(self.cells)))
        return (self._by_outcome @ flat.T).T.reshape(*cells.shape[:-2], -1, 1)

"""What a kind of term returns: one copy of the term, as a sum of Gaussian blocks.

    u = sum over blocks of  scale * basis @ x,        x ~ N(0, precision^-1) under its constraints
    the term's value in each cell = reach @ u

Cells are flat over (outcome, area, period). A shape knows nothing of copies, products or outcomes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ...spatial.axis import Axis
from ..description.parts import Margin
from ..ops import Array, Values
from .language.variables import Levels

type Scale = Callable[[Values], Array]
"""A standard deviation, as a function of the hyperparameters."""


def unit_scale(values: Values) -> Array:
    """The scale of a block that has no sigma of its own."""
    return np.ones(1)


@dataclass(frozen=True, eq=False)
class Block:
    """A Gaussian part of one copy of a term, ``scale * basis @ x``.

    Parameters
    ----------
    basis : array or sparse array
        From the coefficients x to the term's vector u, as (element of u, coefficient).
    margin : Margin, optional
        The prior of x: its penalties and constraints. Without one, x are regression coefficients with the
        prior ``beta_NAME``.
    scale : callable
        From the hyperparameters to the standard deviation, such as what `Use.sigma` returns.
    unit : float
        For regression coefficients, the change in the basis that their default prior is for.
    flat : bool
        Whether x has a flat prior, under the margin's constraints.
    sums_where_counted : bool
        Whether each copy's constraint holds over the levels in which that copy has counts.
    part : str
        What tells this block from the term's main one in names, such as "iid" or "piece".
    labels : sequence of str, optional
        The names of regression coefficients.
    """

    basis: Any
    margin: Margin | None = None
    scale: Scale = unit_scale
    unit: float = 1.0
    flat: bool = False
    sums_where_counted: bool = False
    part: str = ""
    labels: Sequence[str] | None = None

    @property
    def prior(self) -> Margin:
        """The margin of a block that has one."""
        assert self.margin is not None
        return self.margin

    @property
    def is_constrained(self) -> bool:
        """Whether some of its coefficients sum to zero."""
        return self.prior.axis.rank < self.prior.axis.size


def white(basis: Any, scale: Scale) -> Block:
    """The block ``scale * basis @ z``, for independent standard normal z.

    Parameters
    ----------
    basis : array
        As (element of u, coefficient).
    scale : callable
        From the hyperparameters to the standard deviation, such as what `Use.sigma` returns.

    Returns
    -------
    Block
    """
    return Block(basis, Margin(Axis.white(basis.shape[1])), scale)


def on_levels(margin: Margin, scale: Scale, part: str = "") -> Block:
    """The block whose coefficients are the levels' values themselves."""
    return Block(sparse.eye_array(margin.axis.size), margin, scale, part=part)


@dataclass(frozen=True, eq=False)
class Shape:
    """One copy of a term: a vector u that is the sum of the `blocks`, and adds ``reach @ u`` to the cells.

    Parameters
    ----------
    reach : array or sparse array
        As (cell, element of u).
    blocks : list of Block
        The parts of u.
    levels : tuple of str
        The labels of the values that are reported.
    words : str
        The term in a few words, such as "an independent effect for each region".
    view : array, optional
        From u to the reported `levels`, unless they are its elements.
    about : dict
        Plain values, stored with the fit. ``figure`` is "points", "line", "map", "curve" or "surface".
    """

    reach: Any
    blocks: list[Block]
    levels: tuple[str, ...]
    words: str
    view: np.ndarray | None = None
    about: dict[str, Any] = field(default_factory=dict)

    @property
    def random(self) -> list[Block]:
        """The blocks that have a margin."""
        return [block for block in self.blocks if block.margin is not None]

    @property
    def fixed(self) -> list[Block]:
        """The blocks of regression coefficients, such as a trend that the penalty leaves free."""
        return [block for block in self.blocks if block.margin is None]


def indicators(codes: np.ndarray, n_levels: int) -> sparse.csr_array:
    """The (cell, level) matrix with a 1 at each cell's level. A cell whose code is -1 has none."""
    cells = np.flatnonzero(codes >= 0)
    return sparse.csr_array((np.ones(len(cells)), (cells, codes[cells])), (len(codes), n_levels))


def over_levels(levels: Levels, blocks: list[Block], words: str, figure: str) -> Shape:
    """The shape of a term with one value for each level.

    Parameters
    ----------
    levels : Levels
        From `Use.levels` or `Use.ordered`.
    blocks : list of Block
        Each has a row for each level.
    words : str
        The term in a few words.
    figure : {"points", "line", "map"}
        How the report draws it.

    Returns
    -------
    Shape
    """
    about: dict[str, Any] = {"figure": figure, "variable": levels.name}
    if levels.positions is not None and figure == "line" and levels.name != "time":
        about["positions"] = levels.positions.tolist()
    return Shape(indicators(levels.codes, len(levels.labels)), blocks, levels.labels, words, about=about)

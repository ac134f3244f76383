"""What a kind of term is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from ...spatial.axis import Axis
from ..ops import Array, Values
from ..parts import Hyper, Margin, by_outcome
from ..priors import Gamma, HalfNormal
from ..setting import Setting
from .language import variables
from .language.parsing import Node
from .language.variables import Levels

PUBLISHED_SD = Gamma(1, 0.00005)
"""R-INLA's default."""


@dataclass(frozen=True, eq=False)
class Block:
    """A Gaussian part of one copy, ``basis @ x``.

    With a `margin`, x has that prior times `scale`. Without, x are coefficients with the prior
    ``beta_NAME``, whose default is for a change of `unit`.
    """

    basis: Any
    margin: Margin | None = None
    scale: Callable[[Values], Array] = lambda values: np.ones(1)
    unit: float = 1.0
    flat: bool = False
    sums_where_counted: bool = False
    """Whether each copy's constraint holds over the levels in which that copy has counts."""


def white(basis: np.ndarray, scale: Callable[[Values], Array]) -> Block:
    """The block ``scale * basis @ z``, for independent standard normal z."""
    return Block(basis, Margin(Axis.white(basis.shape[1])), scale)


@dataclass(frozen=True, eq=False)
class Shape:
    """One copy of a term: a vector u that is the sum of the `blocks`, and adds ``reach @ u`` to the cells."""

    reach: Any
    blocks: list[Block]
    levels: tuple[str, ...]
    words: str
    view: np.ndarray | None = None
    """From u to the reported `levels`, unless they are its elements."""
    about: dict[str, Any] = field(default_factory=dict)
    """Plain values, stored with the fit. ``figure`` is "points", "line", "map", "curve" or "surface"."""


@dataclass(eq=False)
class Use:
    """One term as the user wrote it, from which a kind reads its columns and asks for its priors."""

    call: Node
    name: str
    setting: Setting
    applies: np.ndarray
    centre: bool = True
    unit: float = 1.0
    """The sd of `times`. Default priors are for that change."""
    hypers: list[Hyper] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lacking: list[np.ndarray] = field(default_factory=list)
    """Cells that have a count but no value for a lag."""
    indexed: Levels | None = None
    by: Levels | None = None

    @cached_property
    def counted(self) -> np.ndarray:
        """Marks the cells with a count that the term applies to."""
        return by_outcome(self.setting.panel.counted).ravel() & self.applies

    @property
    def subject(self) -> Node:
        """The term's first argument, as parsed."""
        return self.call.subject

    def refuse(self, problem: str) -> NoReturn:
        """Raise an `InputError` with the term's name, the `problem`, and its place in the text."""
        self.call.refuse(f"{self.name} {problem}")

    def _check(self, node: Node, unknown: np.ndarray, lagged: bool, instead: str) -> None:
        panel, lacking = self.setting.panel, unknown & self.counted
        if lacking.any() and not lagged:
            cell = variables.cell_name(panel, int(lacking.argmax()))
            node.refuse(f"{variables.word(node)!r} is missing in a cell with a count: {cell}.")
        self.lacking.append(lacking)
        if (unknown & self.applies & ~self.counted).any():
            self.notes.append(
                f"Some cells without a count have no value of {node.source}. There {self.name} {instead}."
            )

    def levels(self, node: Node | None = None) -> Levels:
        """The first argument, or another, as a grouping of the cells."""
        found = variables.levels(self.setting.panel, node or self.subject)
        self._check(
            node or self.subject, found.codes < 0, variables.is_lagged(node or self.subject), "adds nothing"
        )
        found = found.only(found.among(self.applies))
        if node is None:
            self.indexed = found
            if found.among(self.counted).sum() < 2:
                self.refuse(f"cannot be identified: the cells with a count have only one {found.name}.")
        return found

    def ordered(self) -> tuple[Levels, np.ndarray]:
        """The first argument's levels, and their positions on a line."""
        found = self.levels()
        if found.positions is None:
            self.refuse(f"needs ordered levels, and {found.name!r} has none. Number them, or use iid.")
        return found, found.positions

    def numbers(self, node: Node | None = None, lag: int = 0) -> np.ndarray:
        """The first argument, or another, as a number in every cell."""
        node = node or self.subject
        known, filled = variables.numbers(self.setting.panel, node, lag)
        instead = "takes the area's last earlier value, else its first later one, else the mean"
        self._check(node, np.isnan(known), bool(lag) or variables.is_lagged(node), instead)
        sample = known[self.counted & ~np.isnan(known)]
        if not len(sample):
            self.refuse(
                f"cannot be identified: no cell with a count has a value of {node.source} at this lag."
            )
        return np.where(np.isnan(filled), sample.mean(), filled)

    def spread(self, x: np.ndarray) -> float:
        """The sd over the cells with a count, or the gap if there are two values. It refuses a constant."""
        sample = x[self.counted]
        if np.ptp(sample) <= 1e-12 * np.abs(sample).max():
            self.refuse("cannot be identified: its column is constant over the cells with a count.")
        return float(np.ptp(sample) if len(np.unique(sample)) == 2 else sample.std(ddof=1))

    def sigma(self, modes: int) -> Callable[[Values], Array]:
        """Add the hyperparameter ``sigma_NAME``, which governs `modes` free values."""
        name = f"sigma_{self.name}"
        law = self.setting.book.sd(name, HalfNormal(float(f"{1 / self.unit:.3g}")), PUBLISHED_SD, modes)
        self.hypers.append(Hyper(name, None, law, start=-np.log(self.unit)))
        return lambda values: values[name]

    def level(self, size: int) -> list[Block]:
        """The free level of an intrinsic field that is not centred."""
        return [] if self.centre else [Block(np.ones((size, 1)))]


def over_levels(levels: Levels, blocks: list[Block], words: str, figure: str) -> Shape:
    """The shape of a term with one value for each level."""
    cells = np.flatnonzero(levels.codes >= 0)
    reach = sparse.csr_array(
        (np.ones(len(cells)), (cells, levels.codes[cells])), (len(levels.codes), len(levels.labels))
    )
    shape = Shape(reach, blocks, levels.labels, words, about={"figure": figure, "variable": levels.name})
    if levels.positions is None or figure != "line" or levels.name == "time":
        return shape
    return replace(shape, about=shape.about | {"positions": levels.positions.tolist()})

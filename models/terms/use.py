"""What a kind of term is given: the term's columns, and a way to ask for its hyperparameters."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np

from ...spatial import Graph
from ..description.parts import Derived, Hyper, by_outcome
from ..description.setting import Setting
from ..priors import Gamma, HalfNormal, Prior
from .language import variables
from .language.parsing import Node
from .language.variables import Levels
from .loadings import Coupling, Loading
from .request import Request
from .shape import Block, Scale, unit_scale

PUBLISHED_SD = Gamma(1, 0.00005)
"""R-INLA's default."""


@dataclass(eq=False)
class Use:
    """One term, or one side of a product, from which a kind reads its columns and asks for its priors.

    Arrays over cells are flat over (outcome, area, period).
    """

    call: Node
    """The kind with its arguments, as parsed."""
    name: str
    """NAME, as in ``sigma_NAME``."""
    setting: Setting
    """The panel, the priors and the choice of scaling."""
    applies: np.ndarray
    """Marks the cells of the term's outcomes."""
    request: Request
    """The whole term."""
    centre: bool = True
    """Whether each copy sums to zero."""
    unit: float = 1.0
    """The sd of ``times``. Default priors are for that change."""
    by: Levels | None = None
    """The groups that each have a copy."""
    is_plain: bool = False
    """Whether the term has no ``times`` or ``outcomes``, and copies only by area, period or outcome."""
    other: Node | None = None
    """The other side of a product."""
    has_sigma: bool = True
    """A product has the sigma of one side only."""
    sigma_labels: tuple[str, ...] | None = None
    """The copies, if each has its own sigma."""
    repeats: int = 1
    """How many times a sigma's free values recur, in copies or along the other side."""
    spare: int = 0
    """The free values that a sum over the whole product takes away."""

    # What the kind adds to the model, or finds out.
    hypers: list[Hyper] = field(default_factory=list)
    """The term's hyperparameters."""
    derived: list[Derived] = field(default_factory=list)
    """Reported functions of them."""
    notes: list[str] = field(default_factory=list)
    """Caveats to read beside the results."""
    words: list[str] = field(default_factory=list)
    """Further sentences for the model's description."""
    choices: list[str] = field(default_factory=list)
    """What was decided for the user and changes a number."""
    lacking: list[np.ndarray] = field(default_factory=list)
    """Cells that have a count but no value for a lag."""
    indexed: Levels | None = None
    """The levels of the first argument, once they are read."""
    graph: Graph | None = None
    """The neighbours among those levels, for a spatial kind."""
    modes: int = 0
    """The free values of one copy."""
    is_intrinsic: bool = False
    """Whether the kind's penalty leaves the level free."""
    sums_loadings: bool = False
    """Whether the term adds up fields that each have their own M."""

    @cached_property
    def counted(self) -> np.ndarray:
        """Marks the cells with a count that the term applies to."""
        return by_outcome(self.setting.panel.counted).ravel() & self.applies

    @property
    def subject(self) -> Node:
        """The term's first argument, as parsed."""
        return self.call.subject

    def refuse(self, problem: str) -> NoReturn:
        """Raise an `InputError` with the term's name and its place in the text.

        Parameters
        ----------
        problem : str
            What follows the name, such as "needs ordered levels."
        """
        self.call.refuse(f"{self.name} {problem}")

    def _check(self, node: Node, unknown: np.ndarray, lagged: bool, instead: str) -> None:
        """Refuse `unknown` values in cells with a count, unless a lag explains them. Note the others."""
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
        """Read an argument as a grouping of the cells.

        Parameters
        ----------
        node : Node, optional
            The argument, by default the first.

        Returns
        -------
        Levels
            Its ``labels``, and in ``codes`` each cell's level, or -1.
        """
        argument = self.subject if node is None else node
        found = variables.levels(self.setting.panel, argument)
        self._check(argument, found.codes < 0, variables.is_lagged(argument), "adds nothing")
        found = found.only(found.among(self.applies))
        if node is None:
            self.indexed = found
            if self.fitted(found).sum() < 2:
                self.refuse(f"cannot be identified: the cells with a count have only one {found.name}.")
        return found

    def ordered(self) -> tuple[Levels, np.ndarray]:
        """Read the first argument as ordered levels. Text that has no order is refused.

        Returns
        -------
        levels : Levels
        positions : numpy.ndarray
            Where each level lies on a line.
        """
        found = self.levels()
        if found.positions is None:
            self.refuse(f"needs ordered levels, and {found.name!r} has none. Number them, or use iid.")
        return found, found.positions

    def numbers(self, node: Node | None = None, lag: int = 0) -> np.ndarray:
        """Read an argument as a number in every cell.

        Parameters
        ----------
        node : Node, optional
            The argument, by default the first.
        lag : int
            Read it this many periods before.

        Returns
        -------
        numpy.ndarray
            A number for each cell. Gaps in cells without a count are filled, with a note.
        """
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
        """The change in a column that default priors are for. A constant is refused.

        Parameters
        ----------
        x : numpy.ndarray
            A number for each cell.

        Returns
        -------
        float
            The sd over the cells with a count, or the gap if there are two values.
        """
        sample = x[self.counted]
        if np.ptp(sample) <= 1e-12 * np.abs(sample).max():
            self.refuse("cannot be identified: its column is constant over the cells with a count.")
        return float(np.ptp(sample) if len(np.unique(sample)) == 2 else sample.std(ddof=1))

    def fitted(self, levels: Levels) -> np.ndarray:
        """The levels that constraints and scaling refer to. The others are predicted from them.

        Parameters
        ----------
        levels : Levels
            From `levels` or `ordered`.

        Returns
        -------
        numpy.ndarray
            True for the levels with a count. In a plain term over the panel's own areas it is true for them
            all, and over its periods for all but the future ones.
        """
        dimension = variables.dimension(self.setting.panel, levels.codes) if self.is_plain else None
        if dimension == "area":
            return np.ones(len(levels.labels), bool)
        if dimension == "time":
            return np.arange(len(levels.labels)) < self.setting.span[0]
        return levels.among(self.counted)

    def named(self, parameter: str) -> str:
        """The full name of one of the term's parameters.

        Parameters
        ----------
        parameter : str
            Its short name, such as "rho".

        Returns
        -------
        str
            Such as ``rho_NAME``. Where both sides of a product have it, it ends in the column.
        """
        is_twice = self.other is not None and self.other.value == self.call.value
        return self.request.named(parameter, self.name, variables.word(self.subject) if is_twice else "")

    def sigma(
        self, modes: int, part: str = "", published: Prior = PUBLISHED_SD, rotate: bool = False
    ) -> Scale:
        """Add the hyperparameter ``sigma_NAME``.

        Parameters
        ----------
        modes : int
            How many free values it governs in one copy. A flat prior needs two.
        part : str
            For a second sigma, which is then ``sigma_NAME_part``.
        published : Prior
            Its prior under ``priors="published"``.
        rotate : bool
            Whether the columns of an M-model differ in distribution, so that M's rotation matters.

        Returns
        -------
        callable
            The `Block.scale`: from the hyperparameters to the sigma.
        """
        self.modes = max(self.modes, int(modes))
        if not self.has_sigma:
            return unit_scale
        modes = int(modes) * self.repeats - self.spare
        if self.request.coupling is not None:
            return self.loading(self.request.coupling, part, modes, rotate)
        return self.own_sigma(part, modes, published, self.sigma_labels)

    def loading(self, coupling: Coupling, part: str, modes: int, rotate: bool = False) -> Loading:
        """Add the hyperparameters that tie the outcomes' fields together. `sigma` calls this if need be.

        Parameters
        ----------
        coupling : Coupling
            The rule, such as a sigma for each outcome or an M-model's matrix.
        part, rotate
            As for `sigma`.
        modes : int
            How many free values each field has, over all its copies.

        Returns
        -------
        Loading
            From the hyperparameters to the matrix M, or to its diagonal.
        """
        loading = coupling.build(self.setting, self.request.named(self.name, part), modes, rotate=rotate)
        self.hypers += loading.term.hypers
        self.derived += loading.term.derived
        return loading

    def own_sigma(
        self, part: str, modes: int, published: Prior, labels: tuple[str, ...] | None = None
    ) -> Scale:
        """Add a sigma that all outcomes share, whatever ties their other fields together.

        Parameters
        ----------
        part, published
            As for `sigma`.
        modes : int
            How many free values it governs, over all its copies.
        labels : tuple of str, optional
            Makes it a vector with these elements.

        Returns
        -------
        callable
            The `Block.scale`: from the hyperparameters to the sigma.
        """
        name = f"sigma_{self.request.named(self.name, part)}"
        law = self.setting.book.sd(name, self.default_sd, published, modes)
        self.hypers.append(Hyper(name, labels, law, start=-np.log(self.unit)))
        return lambda values: values[name]

    @property
    def default_sd(self) -> Prior:
        """The default prior of a sigma, which for a slope is for one sd of ``times``."""
        return HalfNormal(float(f"{1 / self.unit:.3g}"))

    def level(self, size: int) -> list[Block]:
        """The free level that an intrinsic field has if it is not centred.

        Parameters
        ----------
        size : int
            The length of u.

        Returns
        -------
        list of Block
            A regression coefficient, or nothing if the term is centred or each outcome's intercept serves.
        """
        self.is_intrinsic = True
        if self.centre or self.other is not None or self.request.coupling is not None:
            return []
        return [Block(np.ones((size, 1)), part="level")]

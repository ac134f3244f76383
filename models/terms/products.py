"""``A * B``: a field over the pairs of two terms' levels, with the precision ``K_A x K_B / sigma^2``.

It sums to zero along each side that is intrinsic, and over all pairs if neither is (Goicoa et al. 2018).
Since each side is a sum of blocks, the product is a sum of `Part`s, one for each pair of blocks:

    A's blocks x B's blocks        with the product's sigma; the pieces of a map have their own
    A's levels x B's trend         an independent slope for each level, with ``sigma_NAME_trend``

The second line holds what a second-order penalty leaves free. Dropping it would be a much worse model.
If both sides have a trend, the product of the two is a regression coefficient.

The result is a `Structure`, which `placing` lays on the cells. A term that is no product gets one too.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from ...spatial.axis import Axis, independent
from .. import ops
from ..description.parts import Margin
from ..ops import Array, Values
from ..priors import Flat
from .language.variables import word
from .loadings import Independent, multiplied
from .pieces import piece_blocks
from .shape import Block, Scale, Shape, on_levels, unit_scale, white
from .use import PUBLISHED_SD, Use


@dataclass(frozen=True, eq=False)
class Side:
    """A term that is no product, or one side of a product: what its kind was given, and what it returned."""

    use: Use
    shape: Shape

    @property
    def is_intrinsic(self) -> bool:
        """Whether its penalty leaves the level free, so that only a sum to zero can fix that."""
        return self.use.is_intrinsic or any(block.prior.axis.intrinsic for block in self.shape.random)


@dataclass(frozen=True, eq=False)
class Part:
    """``scale`` times the Kronecker product of some blocks, usually one from each side.

    The blocks' own scales are not used.
    """

    blocks: tuple[Block, ...]
    scale: Scale
    label: str = ""
    """What tells it from the term's main part in names."""
    flat: bool = False
    has_main_sigma: bool = True
    """Whether its scale is the term's sigma, of which each copy may have its own."""
    summed: tuple[Block, ...] | None = None
    """For a sum to zero over all pairs that no side can carry, the centred form of each block."""


@dataclass(frozen=True, eq=False)
class Structure:
    """One copy of a term. Its vector u has an element for each combination of the `sides`' elements."""

    sides: tuple[Side, ...]
    parts: list[Part]
    fixed: list[Block]
    """Regression coefficients, whose bases have a row for each element of u."""


@dataclass(frozen=True, eq=False)
class Factor:
    """A side of a product, before it is known whether it sums to zero and whether it has the sigma.

    Both depend on the other side. So each side is built once to be looked at, and again as it is needed.
    """

    build: Callable[..., Side]
    """It builds the side, with the given fields of its `Use` replaced."""
    centred: Side
    """The side as it is when it sums to zero and has no sigma."""

    @property
    def asked_centre(self) -> bool | None:
        """The side's own ``centre=``, if it has one."""
        return self.centred.use.call.flag("centre")


def alone(side: Side, joins_blocks: bool) -> Structure:
    """The structure of a term that is no product. With `joins_blocks`, a walk and its forecast are one."""
    blocks = _joined(side.shape.random) if joins_blocks else side.shape.random
    parts = [
        Part((block,), block.scale, block.part, block.flat, has_main_sigma=block.part != "piece")
        for block in blocks
    ]
    return Structure((side,), parts, side.shape.fixed)


def multiply(left: Factor, right: Factor, centre: bool) -> Structure:
    """The structure of ``left * right``.

    With `centre`, a product that sums to zero along neither side does so over all pairs.
    """
    if not (left.centred.shape.random or right.centred.shape.random):
        left.centred.use.refuse("has no random side. Use linear(X, times=Z) for the product of two columns.")
    for side in left.centred, right.centred:
        if side.shape.view is not None and "basis" not in side.shape.about:
            side.use.refuse(
                f"cannot be a product, since {side.use.call.value} reports other values than its "
                "coefficients. Give it by= or times=."
            )
    if left.centred.shape.view is not None and right.centred.shape.view is not None:
        return _two_smooths(left, right)
    for factor in left, right:
        _check_centre(factor)

    if _claim_to_sigma(left) >= _claim_to_sigma(right):
        left_side, right_side, parts = _random_parts(left, right, centre)
    else:
        right_side, left_side, parts = _random_parts(right, left, centre)
        parts = [_with_sides_swapped(part) for part in parts]
    left_trends, right_trends = left.centred.shape.fixed, right.centred.shape.fixed
    trends = [Block(np.kron(a.basis, b.basis)) for a in left_trends for b in right_trends]
    return Structure((left_side, right_side), parts, trends)


def _claim_to_sigma(factor: Factor) -> int:
    """A spatial side comes first, since its pieces and its second field may need more than one sigma."""
    if factor.centred.use.graph is not None:
        return 2
    return 1 if factor.centred.shape.random else 0


def _with_sides_swapped(part: Part) -> Part:
    summed = None if part.summed is None else part.summed[::-1]
    return replace(part, blocks=part.blocks[::-1], summed=summed)


def _random_parts(main: Factor, other: Factor, centre: bool) -> tuple[Side, Side, list[Part]]:
    """The two sides as the product needs them, and its parts. `main` has the sigma, and comes first."""
    along_main, along_other = _sums_along(main), _sums_along(other)
    along_neither = not (along_main or along_other)
    is_left_free = main.asked_centre is False or other.asked_centre is False
    sums_over_pairs = along_neither and centre and not is_left_free

    second = other.build(centre=along_other, has_sigma=False)
    if not second.shape.random:
        # A bare trend has a slope for each of the main side's levels. They vary around the common slope.
        lines = [white(block.basis, unit_scale) for block in second.shape.fixed]
        second = replace(second, shape=replace(second.shape, blocks=lines))
        along_main = main.asked_centre is not False
    repeats = main.centred.use.repeats * max(second.use.modes, 1)
    first = main.build(centre=along_main, repeats=repeats, spare=int(sums_over_pairs))

    parts = _slopes(first, second, main.centred, other.centred)
    for a in _joined(first.shape.random):
        for b in _joined(second.shape.random):
            scale = a.scale if b.scale is unit_scale else multiplied(a.scale, b.scale)
            parts.append(Part((a, b), scale, a.part, has_main_sigma=a.part != "piece"))
    if along_neither and len(parts) == 1:
        centred = main.centred.shape.random[-1], other.centred.shape.random[-1]
        parts = _over_all_pairs(parts[0], centred, sums_over_pairs)
    return first, second, parts


def _sums_along(factor: Factor) -> bool:
    """Whether the product sums to zero along this side. One without a sigma is taken as a `trend` is."""
    return factor.centred.is_intrinsic or factor.asked_centre is True or not factor.centred.shape.random


def _check_centre(factor: Factor) -> None:
    use = factor.centred.use
    if factor.centred.is_intrinsic and factor.asked_centre is False:
        use.refuse(
            f"always sums to zero over {word(use.subject)}, since {use.call.value} is intrinsic. "
            "Add the other side as a term of its own."
        )


def _joined(blocks: list[Block]) -> list[Block]:
    """A walk and its later innovations as one block. Any other blocks stay as they are."""
    if len(blocks) != 2:
        return blocks
    walk, innovations = blocks
    if walk.scale is not innovations.scale or walk.part != innovations.part:
        return blocks
    first, second = walk.prior.axis, innovations.prior.axis
    if not walk.prior.is_fixed or not second.is_white:
        return blocks
    penalty = sparse.csr_array(sparse.block_diag([first.penalties[0], second.penalties[0]]))
    axis = Axis((penalty,), np.append(first.groups, second.groups), intrinsic=first.intrinsic)
    basis = np.hstack([sparse.csr_array(block.basis).toarray() for block in blocks])
    return [replace(walk, basis=basis, margin=Margin(axis))]


def _slopes(first: Side, second: Side, first_centred: Side, second_centred: Side) -> list[Part]:
    """The parts in which one side's free trend varies along the other side. `first` has the sigma.

    The slopes are made from the centred sides, since their mean is a main effect's trend.
    """
    use = first.use
    parts = []
    for trend in second.shape.fixed:
        line = white(trend.basis, unit_scale)
        for block in _variation(first_centred):
            parts.append(_slope_part(use, (block, line), block.prior.axis.rank, "trend"))
        if use.graph is not None and use.centre:
            contrasts = piece_blocks(use, "piece_trend", "the pieces' linear trends", "", 1)
            parts += [
                Part((block, line), block.scale, block.part, has_main_sigma=False) for block in contrasts
            ]
    for trend in first.shape.fixed:
        line = white(trend.basis, unit_scale)
        label = f"trend_{word(use.subject)}" if second.shape.fixed else "trend"
        for block in _variation(second_centred):
            parts.append(_slope_part(use, (line, block), block.prior.axis.rank, label))
    return parts


def _variation(centred: Side) -> list[Block]:
    """How a slope varies along a side. It is independent between levels, unless that side has a trend too."""
    if centred.shape.fixed:
        return _joined(centred.shape.random)
    use = centred.use
    if use.graph is not None or use.indexed is None:
        groups = centred.shape.random[0].prior.axis.groups
    else:
        groups = np.where(use.fitted(use.indexed), 0, -1)
    return [on_levels(Margin(independent(groups)), unit_scale)]


def _slope_part(use: Use, blocks: tuple[Block, Block], modes: int, label: str) -> Part:
    """The slopes with a sigma of their own. A flat prior on that sigma makes the slopes themselves flat."""
    book = use.setting.book
    name = f"sigma_{use.request.named(use.name, label)}"
    published = Flat() if use.request.is_option else PUBLISHED_SD
    if isinstance(book.choose(name, use.default_sd, published), Flat):
        book.used[name] = f"none: the {word(use.subject)}s' trends are flat"
        return Part(blocks, unit_scale, label, flat=True, has_main_sigma=False)
    if use.request.is_option:
        scale = use.loading(Independent(published), label, modes)
    else:
        scale = use.own_sigma(label, modes, published)
    return Part(blocks, scale, label, has_main_sigma=False)


def _over_all_pairs(free: Part, centred: tuple[Block, Block], is_summed: bool) -> list[Part]:
    """The product of two proper sides, which sums to zero over all pairs if it `is_summed`.

    Where the constant is an eigenvector of one side's precision, that side's mean is independent of its
    contrasts. The product then splits in two, and only the means carry the sum:

        free A x free B  =  free A x centred B  +  A x mean of B
    """
    if not all(block.is_constrained for block in centred):
        return [free]
    free_a, free_b = free.blocks
    centred_a, centred_b = centred

    mean_of_b = _mean(centred_b)
    if mean_of_b is not None:
        mean, sd = mean_of_b
        means = Part((centred_a if is_summed else free_a, mean), multiplied(free.scale, sd), "mean")
        return [means, replace(free, blocks=(free_a, centred_b))]
    mean_of_a = _mean(centred_a)
    if mean_of_a is not None:
        mean, sd = mean_of_a
        means = Part((mean, centred_b if is_summed else free_b), multiplied(free.scale, sd), "mean")
        return [means, replace(free, blocks=(centred_a, free_b))]
    return [replace(free, summed=centred if is_summed else None)]


def _mean(centred: Block) -> tuple[Block, Scale] | None:
    """The mean of the n coefficients that sum to zero, and its sd ``(n p)^-1/2``, if ``K 1 = p 1``."""
    margin = centred.prior
    ones = 1.0 * (margin.axis.groups == 0)
    products = [penalty @ ones for penalty in margin.axis.penalties]
    eigenvalues = [float(product @ ones / ones.sum()) for product in products]
    is_eigenvector = np.allclose(products, np.outer(eigenvalues, ones), rtol=0, atol=1e-10)
    if margin.axis.groups.max() > 0 or not is_eigenvector:
        return None

    def sd(values: Values) -> Array:
        pairs = zip(margin.weights(values), eigenvalues, strict=True)
        precision = reduce(add, (weight * value for weight, value in pairs if abs(value) > 1e-10))
        return 1 / ops.sqrt(precision * ones.sum())

    return white((centred.basis @ ones)[:, None], unit_scale), sd


def _two_smooths(left: Factor, right: Factor) -> Structure:
    """A tensor-product spline without its main effects (Wood 2006), with a sigma for each side.

        precision = (K_A x I) / sigma_A^2 + (I x K_B) / sigma_B^2

    It is diagonal in the eigenvectors of the two K. The product of the two trends has no penalty.
    """
    sides = left.build(has_sigma=False), right.build(has_sigma=False)
    use = sides[0].use
    if use.sigma_labels is not None:
        use.refuse("has a sigma for each side, so it cannot have one for each copy too.")
    basis_a, penalty_a = _eigenbasis(sides[0].shape)
    basis_b, penalty_b = _eigenbasis(sides[1].shape)
    along_a = np.repeat(penalty_a, len(penalty_b))
    along_b = np.tile(penalty_b, len(penalty_a))
    total = along_a + along_b
    penalised = total > 0

    labels = [word(side.use.subject) for side in sides]
    if labels[0] == labels[1]:
        labels = ["1", "2"]
    sigma_a, sigma_b = (use.own_sigma(label, int(penalised.sum()), PUBLISHED_SD) for label in labels)

    def weights(values: Values) -> list[Array]:
        ratio = sigma_a(values) / sigma_b(values)
        return [np.ones(1), ratio * ratio]

    # Each coefficient is scaled so that its two penalties add up to 1.
    shares = tuple(
        sparse.diags_array(x[penalised] / total[penalised], format="csr") for x in (along_a, along_b)
    )
    basis = np.kron(basis_a, basis_b)[:, penalised] / np.sqrt(total[penalised])
    both = Block(basis, Margin(Axis(shares, np.full(penalised.sum(), -1)), weights))  # pyright: ignore[reportArgumentType]
    trends = np.kron(sides[0].shape.fixed[0].basis, sides[1].shape.fixed[0].basis)
    return Structure(sides, [Part((both,), sigma_a)], [Block(trends)])


def _eigenbasis(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """A smooth's coefficient vectors of unit length, its trend first, and the penalty on each."""
    vectors, sds, _ = linalg.svd(shape.random[0].basis, full_matrices=False)
    trend = shape.fixed[0].basis
    return np.hstack([trend / np.linalg.norm(trend), vectors]), np.append(0, sds**-2)

"""``A * B``: a field over the pairs of two terms' levels, with the precision ``K_A x K_B / sigma^2``.

It sums to zero along each side that is intrinsic, and over all pairs if neither is (Goicoa et al. 2018).
Since each side is a sum of blocks, the product is a sum of `Part`s, one for each pair of blocks:

    A's blocks x B's blocks        with the product's sigma; the pieces of a map have their own
    A's levels x B's trend         an independent slope for each level, with ``sigma_NAME_trend``

The second line holds what a second-order penalty leaves free. Dropping it would be a much worse model.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import linalg, sparse

from ...spatial.axis import Axis, independent
from .. import ops
from ..ops import Array, Values
from ..parts import Margin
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


type Reader = Callable[..., Side]
"""It builds a side, with some fields of its `Use` replaced."""


def alone(side: Side, joins_blocks: bool) -> Structure:
    """The structure of a term that is no product."""
    blocks = _joined(side.shape.random) if joins_blocks else side.shape.random
    parts = [Part((b,), b.scale, b.part, b.flat, has_main_sigma=b.part != "piece") for b in blocks]
    return Structure((side,), parts, side.shape.fixed)


def multiply(readers: tuple[Reader, Reader], probes: tuple[Side, Side], centre: bool) -> Structure:
    """The structure of a product.

    Parameters
    ----------
    readers
        One for each side.
    probes
        Each side centred and without a sigma.
    centre
        Whether the product sums to zero over all pairs, if it does not along a side.
    """
    if not any(probe.shape.random for probe in probes):
        probes[0].use.refuse("has no random side. Use linear(X, times=Z) for the product of two columns.")
    if all(probe.shape.view is not None for probe in probes):
        return _two_smooths(readers)
    along = [_sums_along(probe) for probe in probes]
    over_all = not any(along)
    is_summed = over_all and centre and not any(probe.use.call.flag("centre") is False for probe in probes)

    # A spatial side has the sigma, since its pieces and its second field may need more than one.
    own = max((0, 1), key=lambda k: (probes[k].use.graph is not None, bool(probes[k].shape.random)))
    other = 1 - own
    second = readers[other](centre=along[other], has_sigma=False)
    if not second.shape.random:
        # A bare trend has a slope for each of the other side's levels. They vary around the common slope.
        lines = [white(block.basis, unit_scale) for block in second.shape.fixed]
        second = replace(second, shape=replace(second.shape, blocks=lines))
        along[own] = probes[own].use.call.flag("centre") is not False
    repeats = probes[own].use.repeats * max(second.use.modes, 1)
    first = readers[own](centre=along[own], repeats=repeats, spare=int(is_summed))

    parts = _slopes(first, second, probes[own], probes[other])
    for a in _joined(first.shape.random):
        for b in _joined(second.shape.random):
            scale = a.scale if b.scale is unit_scale else multiplied(a.scale, b.scale)
            parts.append(Part((a, b), scale, a.part, has_main_sigma=a.part != "piece"))
    if over_all and len(parts) == 1:
        centred = probes[own].shape.random[-1], probes[other].shape.random[-1]
        parts = _over_all_pairs(parts[0], centred, is_summed)
    if own == 1:
        parts = [replace(p, blocks=p.blocks[::-1], summed=p.summed and p.summed[::-1]) for p in parts]
    sides = (first, second) if own == 0 else (second, first)
    trends = [Block(np.kron(a.basis, b.basis)) for a in sides[0].shape.fixed for b in sides[1].shape.fixed]
    return Structure(sides, parts, trends)


def _sums_along(probe: Side) -> bool:
    """Whether the product sums to zero along this side."""
    asked = probe.use.call.flag("centre")
    if probe.is_intrinsic and asked is False:
        probe.use.refuse(
            f"always sums to zero over {word(probe.use.subject)}, since {probe.use.call.value} is intrinsic. "
            "Add the other side as a term of its own."
        )
    return probe.is_intrinsic or bool(asked)


def _joined(blocks: list[Block]) -> list[Block]:
    """A walk and its later innovations as one block. Any other blocks stay as they are."""
    if len(blocks) != 2 or blocks[0].scale is not blocks[1].scale or blocks[0].part != blocks[1].part:
        return blocks
    first, second = (block.prior.axis for block in blocks)
    if len(first.penalties) > 1 or not second.is_white:
        return blocks
    penalty = sparse.csr_array(sparse.block_diag([first.penalties[0], second.penalties[0]]))
    axis = Axis((penalty,), np.append(first.groups, second.groups), intrinsic=first.intrinsic)
    basis = np.hstack([sparse.csr_array(block.basis).toarray() for block in blocks])
    return [replace(blocks[0], basis=basis, margin=Margin(axis))]


def _slopes(first: Side, second: Side, first_centred: Side, second_centred: Side) -> list[Part]:
    """The parts in which one side's free trend varies along the other side. `first` has the sigma."""
    parts, use = [], first.use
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
    published = PUBLISHED_SD if use.request.coupling is None else Flat()
    if isinstance(book.choose(name, use.default_sd, published), Flat):
        book.used[name] = f"none: the {word(use.subject)}s' trends are flat"
        return Part(blocks, unit_scale, label, flat=True, has_main_sigma=False)
    if use.request.coupling is None:
        return Part(blocks, use.own_sigma(label, modes, published), label, has_main_sigma=False)
    return Part(blocks, use.loading(Independent(published), label, modes), label, has_main_sigma=False)


def _over_all_pairs(free: Part, centred: tuple[Block, Block], is_summed: bool) -> list[Part]:
    """The product of two proper sides, which sums to zero over all pairs if it `is_summed`.

    Where the constant is an eigenvector of one side's precision, that side's mean is independent of its
    contrasts. The product then splits in two, and only the means carry the sum:

        free A x free B  =  free A x centred B  +  A x mean of B
    """
    if not all(block.is_constrained for block in centred):
        return [free]
    for k in 1, 0:
        found = _mean(centred[k])
        if found is not None:
            mean, sd = found
            means = [centred[1 - k] if is_summed else free.blocks[1 - k]]
            contrasts = [free.blocks[1 - k]]
            means.insert(k, mean)
            contrasts.insert(k, centred[k])
            return [
                Part(tuple(means), multiplied(free.scale, sd), "mean"),
                replace(free, blocks=tuple(contrasts)),
            ]
    return [replace(free, summed=centred if is_summed else None)]


def _mean(centred: Block) -> tuple[Block, Scale] | None:
    """The mean of the n coefficients that sum to zero, and its sd ``(n p)^-1/2``, if ``K 1 = p 1``."""
    margin = centred.prior
    ones = 1.0 * (margin.axis.groups == 0)
    products = [penalty @ ones for penalty in margin.axis.penalties]
    eigenvalues = [float(product @ ones / ones.sum()) for product in products]
    if margin.axis.groups.max() > 0 or not np.allclose(products, np.outer(eigenvalues, ones), 0, 1e-10):
        return None

    def sd(values: Values) -> Array:
        pairs = zip(margin.weights(values), eigenvalues, strict=True)
        precision = reduce(add, (weight * value for weight, value in pairs if abs(value) > 1e-10))
        return 1 / ops.sqrt(precision * ones.sum())

    return white((centred.basis @ ones)[:, None], unit_scale), sd


def _two_smooths(readers: tuple[Reader, Reader]) -> Structure:
    """A tensor-product spline without its main effects (Wood 2006), with a sigma for each side.

        precision = (K_A x I) / sigma_A^2 + (I x K_B) / sigma_B^2

    It is diagonal in the eigenvectors of the two K. The product of the two trends has no penalty.
    """
    sides = readers[0](has_sigma=False), readers[1](has_sigma=False)
    use = sides[0].use
    if use.sigma_labels is not None:
        use.refuse("has a sigma for each side, so it cannot have one for each copy too.")
    (basis_a, penalty_a), (basis_b, penalty_b) = (_eigenbasis(side.shape) for side in sides)
    along_a = np.repeat(penalty_a, len(penalty_b))
    along_b = np.tile(penalty_b, len(penalty_a))
    total = along_a + along_b
    penalised = total > 0

    labels = [word(side.use.subject) for side in sides]
    if labels[0] == labels[1]:
        labels = ["1", "2"]
    sigma_a, sigma_b = (use.own_sigma(label, penalised.sum(), PUBLISHED_SD) for label in labels)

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

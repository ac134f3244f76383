"""Spatial priors. A new one is an entry in `SPATIAL`, and is then a factory's option and a kind of term.

With W the neighbour matrix, D its row sums, ``Q = D - W`` and m the mixing parameter, each gives the blocks
of one field over a graph's areas.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ....spatial import Graph, areas
from ....spatial.axis import Axis, independent
from ... import ops
from ...description.parts import Hyper, Margin, Spectra
from ...priors import PC, Prior, Uniform
from ..loadings import Loading, multiplied
from ..shape import Block, Scale, on_levels
from ..use import PUBLISHED_SD, Use


class SpatialPrior(Protocol):
    @property
    def words(self) -> str:
        """The prior in a sentence."""
        ...

    def blocks(self, use: Use, graph: Graph) -> list[Block]:
        """The fields whose sum is the effect. Their hyperparameters are added to `use`."""
        ...


@dataclass(frozen=True)
class Single:
    """One field with a fixed structure, such as the intrinsic CAR (Besag, York and Mollié 1991).

    Parameters
    ----------
    axis : callable
        From a graph, and whether to scale, to an `Axis` with one penalty.
    words : str
        The prior in a sentence.
    name : str
        The field's name in a factory's model. A second field of a `Sum` has an ending, as in "space_iid".
    """

    axis: Callable[[Graph, bool], Axis]
    words: str
    name: str = "space"

    def blocks(self, use: Use, graph: Graph) -> list[Block]:
        axis = _as_centred(use, self.axis(graph, use.setting.scale))
        part = self.name.removeprefix("space").strip("_")
        return [_field(Margin(axis), use.sigma(axis.rank, part), part)]


@dataclass(frozen=True)
class MixedPrecision:
    """One field with the precision ``m Q + (1 - m) B``, such as Leroux's.

    Parameters
    ----------
    axis : callable
        From a graph, and whether to scale, to an `Axis` with the penalties Q and B.
    words : str
        The prior in a sentence.
    """

    axis: Callable[[Graph, bool], Axis]
    words: str

    def blocks(self, use: Use, graph: Graph) -> list[Block]:
        axis = _as_centred(use, self.axis(graph, use.setting.scale))
        sigma, mixing = _sigma_and_mixing(use, axis, PUBLISHED_SD, Uniform(), mixes_covariances=False)
        return [_field(Margin(axis, lambda values: [values[mixing], 1 - values[mixing]]), sigma)]


@dataclass(frozen=True)
class MixedCovariance:
    """The covariance ``m Q^+ + (1 - m) I``, as the sum of two fields (Dean et al. 2001; Riebler et al. 2016).

    Parameters
    ----------
    always_scaled : bool
        Whether Q is scaled whatever the model's ``scale``, as in BYM2.
    words : str
        The prior in a sentence.
    """

    always_scaled: bool
    words: str

    def blocks(self, use: Use, graph: Graph) -> list[Block]:
        scale = self.always_scaled or use.setting.scale_option is True
        self._say_how_scaled(use, scale)
        both = areas.leroux(graph, scale)
        sigma, mixing = _sigma_and_mixing(use, both, PC(1, 0.01), PC(0.5, 2 / 3), mixes_covariances=True)
        smooth = Margin(areas.icar(graph, scale))
        rough = Margin(_as_centred(use, independent(areas.linked_group(graph))))
        return [
            _field(smooth, multiplied(sigma, lambda values: ops.sqrt(values[mixing]))),
            _field(rough, multiplied(sigma, lambda values: ops.sqrt(1 - values[mixing])), "iid"),
        ]

    def _say_how_scaled(self, use: Use, scale: bool) -> None:
        if scale != use.setting.scale:
            negation = "" if scale else "not "
            use.choices.append(f"The spatial structure is {negation}scaled, as this prior is defined.")
        if scale and not self.always_scaled and use.request.coupling is None:
            use.choices.append("scale=True scales its structure, which makes it bym2.")


@dataclass(frozen=True)
class Sum:
    """Several fields, each with its own sigma or M, as in BYM.

    Parameters
    ----------
    parts : tuple of Single
        The fields.
    """

    parts: tuple[Single, ...]

    @property
    def words(self) -> str:
        return " ".join(part.words for part in self.parts)

    def blocks(self, use: Use, graph: Graph) -> list[Block]:
        blocks = [block for part in self.parts for block in part.blocks(use, graph)]
        if use.derived:
            # The plain name goes to the correlation of the summed fields, which is worked out draw by draw.
            use.derived[0] = replace(use.derived[0], name=f"{use.derived[0].name}_icar")
            use.sums_loadings = True
        return blocks


def exchangeable(graph: Graph, scale: bool = False) -> Axis:
    """Independent areas that sum to zero over the whole map."""
    return independent(np.zeros(len(graph.ids), dtype=int))


def _as_centred(use: Use, axis: Axis) -> Axis:
    """A proper prior loses its constraints where the term is not centred. An intrinsic one needs them."""
    return axis if use.centre or axis.intrinsic else replace(axis, groups=np.full(axis.size, -1))


def _field(margin: Margin, scale: Scale, part: str = "") -> Block:
    """The block of a margin over the areas. If its axis has a basis, that becomes the block's."""
    if margin.axis.basis is None:
        return on_levels(margin, scale, part)
    return Block(margin.axis.basis, replace(margin, axis=replace(margin.axis, basis=None)), scale, part=part)


def _sigma_and_mixing(
    use: Use, axis: Axis, published_sd: Prior, published_mixing: Prior, mixes_covariances: bool
) -> tuple[Scale, str]:
    """The scale, and the name of the mixing parameter. An M-model may have one for each column."""
    request, name = use.request, use.named("mixing")
    columns = (
        1 if request.coupling is None or request.shared_mixing else request.coupling.columns(use.setting)
    )
    law = use.setting.book.mixing(name, published_mixing, axis, mixes_covariances)
    sigma = use.sigma(axis.rank, published=published_sd, rotate=columns > 1)
    labels = [str(column + 1) for column in range(columns)] if columns > 1 else None
    use.hypers.append(Hyper(name, labels, law, exchangeable=columns > 1))
    if isinstance(sigma, Loading) and sigma.rotation and columns == use.setting.n_outcomes:
        sigma = replace(sigma, spectra=_spectra(axis, f"sd_{use.name}", name, mixes_covariances))
    return sigma, name


def _spectra(axis: Axis, sds: str, mixing: str, mixes_covariances: bool) -> Spectra:
    """``m / q + 1 - m`` or ``1 / (m q + 1 - m)``, for eigenvalues q of Q against the base, in 12 bins."""
    eigen = axis.spectrum
    log_q = np.log(np.clip(eigen.values, 1e-9, 1) / np.clip(1 - eigen.values, 1e-9, 1))
    counts, edges = np.histogram(log_q, 12, weights=eigen.counts)
    q = np.exp((edges[1:] + edges[:-1]) / 2)

    def variances(values: ops.Values) -> ops.Array:
        m = values[mixing].reshape((-1, 1))
        return m * (1 / q - 1) + 1 if mixes_covariances else 1 / (m * (q - 1) + 1)

    return Spectra(sds, variances, counts)


_ICAR = Single(areas.icar, "Each area's risk is drawn towards its neighbours' (intrinsic CAR).")

SPATIAL: dict[str, SpatialPrior] = {
    "icar": _ICAR,
    "leroux": MixedPrecision(
        areas.leroux, "Each area is drawn towards its neighbours and the mean (Leroux)."
    ),
    "pcar": MixedPrecision(areas.pcar, "Each area is drawn part of the way to its neighbours (proper CAR)."),
    "dean": MixedCovariance(False, "Areas differ by a mix of a smooth and an independent pattern (Dean)."),
    "bym2": MixedCovariance(True, "Areas differ by a mix of a smooth and an independent pattern (BYM2)."),
    "bym": Sum((_ICAR, Single(exchangeable, "Each area also has an independent effect (BYM).", "space_iid"))),
    "iid": Single(exchangeable, "Each area has an independent effect."),
    "none": Sum(()),
}

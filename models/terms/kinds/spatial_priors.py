"""Spatial priors. A new one is an entry in `SPATIAL`, and then works in every factory and engine."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ....data import InputError
from ....spatial import Graph, areas
from ....spatial.axis import Axis, independent
from ... import ops
from ...parts import Hyper, Margin, Spectra, Term
from ...priors import PC, Prior, Uniform
from ...setting import Setting, check_choice
from ..loadings import Coupling, Loading
from ..pieces import piece_levels


class SpatialPrior(Protocol):
    def term(self, setting: Setting, coupling: Coupling, shared_mixing: bool) -> Term: ...


def exchangeable(graph: Graph, scale: bool = False) -> Axis:
    return independent(np.zeros(len(graph.ids), dtype=int))


def mixed(axis: Axis, name: str) -> Margin:
    """The margin whose two penalties are weighted by a mixing parameter and its complement."""
    return Margin(axis, lambda values: [values[name], 1 - values[name]])


def _spectra(axis: Axis, covariances: bool) -> Spectra:
    """``m / q + 1 - m`` or ``1 / (m q + 1 - m)``, for eigenvalues q of Q against the base, in 12 bins."""
    eigen = axis.spectrum
    q = np.log(np.clip(eigen.values, 1e-9, 1) / np.clip(1 - eigen.values, 1e-9, 1))
    counts, edges = np.histogram(q, 12, weights=eigen.counts)
    q = np.exp((edges[1:] + edges[:-1]) / 2)

    def variances(values: ops.Values) -> ops.Array:
        m = values["mixing"].reshape((-1, 1))
        return m * (1 / q - 1) + 1 if covariances else 1 / (m * (q - 1) + 1)

    return Spectra("sd_space", variances, counts)


def _mixed_loading(
    setting: Setting, coupling: Coupling, shared: bool, axis: Axis, published: Prior, covariances: bool
) -> Loading:
    columns = 1 if shared else coupling.columns(setting)
    law = setting.book.mixing("mixing", published, axis, covariances)
    labels = [str(column + 1) for column in range(columns)] if columns > 1 else None
    loading = coupling.build(setting, "space", axis.rank, rotate=columns > 1)
    if loading.rotation and columns == setting.n_outcomes:
        loading = replace(loading, spectra=_spectra(axis, covariances))
    return replace(loading, term=loading.term + Term([Hyper("mixing", labels, law, exchangeable=True)]))


@dataclass(frozen=True)
class Single:
    """One field with a fixed structure."""

    axis: Callable[[Graph, bool], Axis]
    words: str
    name: str = "space"

    def term(self, setting: Setting, coupling: Coupling, shared_mixing: bool) -> Term:
        axis = setting.freed(self.axis(setting.panel.graph, setting.scale))
        loading = coupling.build(setting, self.name, axis.rank)
        return (
            loading.term
            + loading.on(self.name, "space", Margin(axis), setting.always)
            + Term(words=[self.words])
        )


@dataclass(frozen=True)
class MixedPrecision:
    """Precision ``m Q + (1 - m) B``."""

    axis: Callable[[Graph, bool], Axis]
    words: str

    def term(self, setting: Setting, coupling: Coupling, shared_mixing: bool) -> Term:
        axis = setting.freed(self.axis(setting.panel.graph, setting.scale))
        loading = _mixed_loading(setting, coupling, shared_mixing, axis, Uniform(), False)
        field = loading.on("space", "space", mixed(axis, "mixing"), setting.always)
        return loading.term + field + Term(words=[self.words])


@dataclass(frozen=True)
class MixedCovariance:
    """Covariance ``m Q^+ + (1 - m) I``, as the sum of two fields."""

    always_scaled: bool
    words: str

    def term(self, setting: Setting, coupling: Coupling, shared_mixing: bool) -> Term:
        graph, scale = setting.panel.graph, self.always_scaled or setting.scale_option is True
        loading = _mixed_loading(
            setting, coupling, shared_mixing, areas.leroux(graph, scale), PC(0.5, 2 / 3), True
        )
        choice = f"The spatial structure is {'' if scale else 'not '}scaled, as this prior is defined."
        smooth = loading.times(lambda values: ops.sqrt(values["mixing"]))
        rough = loading.times(lambda values: ops.sqrt(1 - values["mixing"]))
        return (
            loading.term
            + smooth.on("space", "space", Margin(areas.icar(graph, scale)), setting.always)
            + rough.on(
                "space_iid",
                "space",
                Margin(setting.freed(independent(areas.linked_group(graph)))),
                setting.always,
            )
            + Term(words=[self.words], choices=[choice] * (scale != setting.scale))
        )


@dataclass(frozen=True)
class Sum:
    """Several fields, each with its own loading."""

    parts: tuple[Single, ...]

    def term(self, setting: Setting, coupling: Coupling, shared_mixing: bool) -> Term:
        total = sum((part.term(setting, coupling, shared_mixing) for part in self.parts), Term())
        derived = [replace(d, name=d.name.replace("space", "space_icar")) for d in total.derived[:1]]
        return replace(total, derived=derived + total.derived[1:], empirical=["space"] * len(derived))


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


def space(setting: Setting, kind: str, coupling: Coupling, shared_mixing: bool = False) -> Term:
    """The spatial main effect."""
    check_choice("spatial", kind, SPATIAL)
    if kind != "none" and setting.n_areas < 2:
        raise InputError("A spatial effect needs at least two areas; use spatial='none'.")
    term = SPATIAL[kind].term(setting, coupling, shared_mixing)
    axes = [component.space.axis for component in term.components]
    if not any(axis.links for axis in axes):
        return term
    otherwise = "a piece's mean risk is drawn hard towards the whole map's"
    if all(axis.intrinsic for axis in axes):
        otherwise = (
            "every piece has the same mean log risk, whatever its counts, and an island is drawn to it"
        )
    return piece_levels(setting, otherwise) + term

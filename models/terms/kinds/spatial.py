"""Every prior in `SPATIAL` as a term, over the areas or over groups of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from ....data import Panel
from ....spatial import Graph
from ...ops import Values
from ...parts import Component, Hyper, Margin
from ...priors import PC, HalfNormal, Prior
from ...priors.book import PriorBook
from ..language.variables import Levels
from ..loadings import DEFAULT_SD, Independent
from ..use import PUBLISHED_SD, Block, Shape, Use, over_levels
from .spatial_priors import space


class _Renamed(PriorBook):
    """The model's book, answering for ``sigma_space`` with ``sigma_NAME``, and so on."""

    def __init__(self, book: PriorBook, use: Use) -> None:
        vars(self).update(vars(book))
        self.use = use

    def rename(self, name: str) -> str:
        kind, _, rest = name.partition("_")
        return "_".join(filter(None, [kind, self.use.name, rest.removeprefix("space").strip("_")]))

    def choose(self, name: str, default: Prior, published: Prior) -> Prior:
        default = HalfNormal(float(f"{1 / self.use.unit:.3g}")) if default == DEFAULT_SD else default
        return super().choose(name, default, published)


def spatial(use: Use) -> Shape:
    """The main effect that `space` builds, on a map whose areas are the levels."""
    levels, kind = use.levels(), use.call.value
    ones = np.ones((len(levels.labels), 1, 1))
    panel = Panel(_graph(use, levels), ("all",), ("any",), ones, ones)
    book = _Renamed(use.setting.book, use)
    coupling = Independent(PC(1, 0.01) if kind in ("dean", "bym2") else PUBLISHED_SD)
    term = space(replace(use.setting, panel=panel, book=book, constrained=use.centre), kind, coupling)
    names = {hyper.name: book.rename(hyper.name) for hyper in term.hypers}

    def renamed[T](function: Callable[[Values], T]) -> Callable[[Values], T]:
        return lambda values: function({old: values[new] for old, new in names.items() if new in values})

    def block(component: Component) -> Block:
        axis, (_, weights, determinant) = component.space.axis, vars(component.space).values()
        margin = Margin(replace(axis, basis=None), renamed(weights), determinant and renamed(determinant))
        return Block(
            sparse.eye_array(axis.size) if axis.basis is None else axis.basis,
            margin,
            renamed(component.loading),
        )

    for hyper in term.hypers:
        start = -np.log(use.unit) * hyper.name.startswith("sigma")
        use.hypers.append(Hyper(names[hyper.name], hyper.labels, renamed(hyper.law), start=start))
    use.notes += [note.replace("sigma_piece", book.rename("sigma_piece")) for note in term.notes]
    use.setting.book.choices += [f"{use.name}: {choice}" for choice in term.choices]
    if kind == "dean" and use.setting.scale_option:
        use.setting.book.choices.append(f"{use.name}: scale=True scales its structure, which makes it bym2.")
    blocks = list(map(block, term.components))
    if all(c.space.axis.intrinsic for c in term.components if c.name != "piece"):
        blocks += use.level(len(ones))
    shape = over_levels(levels, blocks, f"a spatial pattern ({kind}) over {levels.name}", "map")
    return replace(shape, about=shape.about | {"areas": _membership(use, levels).tolist()})


def _membership(use: Use, levels: Levels) -> np.ndarray:
    """Each area's level, or -1."""
    panel = use.setting.panel
    codes = levels.codes.reshape(-1, *panel.shape[:2])
    own = codes.max(axis=(0, 2))
    for i in np.flatnonzero(((codes != own[:, None]) & (codes >= 0)).any(axis=(0, 2)))[:1]:
        use.refuse(f"needs a grouping of the areas, but {panel.areas[i]!r} has more than one {levels.name}.")
    return own


def _graph(use: Use, levels: Levels) -> Graph:
    """Groups are neighbours where any of their areas are."""
    first, second = _membership(use, levels)[use.setting.panel.graph.edges].T
    linked = (first != second) & (first >= 0) & (second >= 0)
    if not linked.any():
        use.refuse(f"needs neighbours, and no {levels.name} borders another. Use iid.")
    return Graph.from_positions(levels.labels, first[linked], second[linked])

"""How users see a term of ``terms=``: its levels, its copies and its words."""

from itertools import product
from typing import Any

import numpy as np

from ..description.parts import Table
from .placing.scope import Placed, Scope
from .products import Side, Structure

SLICES = slice(None, None, 8)
"""Of the values at which one smooth is reported, those at which the other side of its product is."""


def describe(scope: Scope, structure: Structure, placed: Placed) -> Table:
    """The term's table. In a product, the levels of the first side are shown as copies of the second."""
    use = scope.use
    *others, drawn = structure.sides
    by = [] if use.by is None else [use.by.labels]
    groupings = [levels.name for levels in scope.groups]
    about: dict[str, Any] = {"words": _words(scope, structure)}
    by_view = None
    for side in others:
        groupings.append(side.shape.about.get("variable", side.use.subject.source))
        if side.shape.view is None:
            by.append(side.shape.levels)
        else:
            by.append(side.shape.levels[SLICES])
            by_view = np.kron(np.eye(scope.n_copies), side.shape.view[SLICES])
            about |= {"by_basis": side.shape.about["basis"], "by_view": by_view.tolist()}

    labels = tuple(map(",".join, product(*by))) if by else None
    about |= {"by": " and ".join(groupings) or None, "groupings": groupings, **drawn.shape.about}
    if by_view is not None and labels is not None:
        about["ranges"] = np.repeat(about["ranges"], len(labels) // len(about["ranges"]), axis=0).tolist()
    times = use.call.option("times")
    if times is not None:
        about["per_unit"] = times.source
    return Table(
        use.name,
        drawn.shape.levels,
        labels,
        scope.reach(structure),
        placed.readouts,
        drawn.shape.view,
        about,
        placed.dims,
        by_view,
    )


def _words(scope: Scope, structure: Structure) -> str:
    use = scope.use
    words = f"{use.name}: {_in_words(structure.sides)}"
    times = use.call.option("times")
    if times is not None:
        words += f", as a slope on {times.source}"
    if scope.groups:
        words += f", separately for each {' and '.join(levels.unit for levels in scope.groups)}"
    if not scope.shared_sigma:
        words += ", with a sigma each"
    if not use.applies.all():
        outcomes = np.array(use.setting.panel.outcomes)[use.applies.reshape(scope.cells)[:, 0, 0]]
        words += f", for {', '.join(outcomes)}"
    return f"{words}."


def _in_words(sides: tuple[Side, ...]) -> str:
    if len(sides) == 1:
        return sides[0].shape.words
    return f"the product of {sides[0].shape.words} and {sides[1].shape.words}"

"""Freedom for the pieces of a map, which a prior made of neighbours cannot tie to each other.

An intrinsic prior sums to zero in each piece, so alone it gives every piece the same mean. Each piece
therefore gets an effect of its own, on all its areas:

    (I - 1 1' / n) Z x,    x[piece] ~ N(0, sigma^2),    Z[area, piece] = 1 for the area's piece

An island counts as a piece. A piece without a count gets none, and the mean is over the other pieces'
areas. Nothing would inform its effect, which through that mean would blur every other area's.
"""

import numpy as np
from scipy import linalg

from ...messages.errors import listed
from ...spatial import Graph
from ...spatial.axis import Axis
from ..parts import Margin, Term
from ..setting import Setting
from .loadings import DEFAULT_SD, Independent

MAX_ISLANDS = 20
"""More islands than this share one effect. Their own effects then say enough about the size of the rest."""


def piece_axis(graph: Graph, counted: np.ndarray) -> Axis | None:
    """The contrasts between the pieces that have a `counted` area. A map with no borders at all has none."""
    islands = graph.degrees == 0
    labels = np.where(islands & (islands.sum() > MAX_ISLANDS), -1, graph.pieces)
    inside = np.isin(labels, labels[counted])
    distinct, codes = np.unique(labels[inside], return_inverse=True)
    if len(distinct) < 2 or islands.all():
        return None
    contrasts, basis = linalg.helmert(len(distinct)).T[codes], np.zeros((len(labels), len(distinct) - 1))
    basis[inside] = contrasts - contrasts.mean(axis=0)
    return Axis.from_basis(basis)


def pieces(setting: Setting, name: str, term: str, time: Margin, what: str, otherwise: str) -> Term:
    """The pieces' effect with the scale ``sigma_<name>``, which `published` has only if it is given a prior.

    `what` the effect frees, and what holds `otherwise`, are for the words.
    """
    graph, counted = setting.panel.graph, setting.panel.counted.any(axis=1)
    reached = np.array([np.isin(graph.pieces, graph.pieces[column]) for column in counted.T])
    patterns, of_outcome = np.unique(reached, axis=0, return_inverse=True)
    axes = {k: axis for k, areas in enumerate(patterns) if (axis := piece_axis(graph, areas))}
    if not axes:
        return Term()
    if setting.book.override(f"sigma_{name}") is None and setting.book.preset == "published":
        note = (
            f"The map is in {len(set(graph.pieces))} pieces. With the published constraints {otherwise}. "
            f"To free {what}, use the default priors or give sigma_{name} a prior."
        )
        return Term(notes=[note] if otherwise else [])
    modes = max(axis.size for axis in axes.values()) * time.axis.size
    loading = Independent(DEFAULT_SD, shared=True).build(setting, name, modes)
    total = loading.term + Term(words=[f"The map is in pieces, and {what} may differ."])
    for k, axis in axes.items():  # Outcomes that have counts in the same pieces share a component.
        own = loading.times(lambda _, k=k: 1.0 * (of_outcome == k))
        total += own.on(name + "_" * k, term, Margin(axis), time)
    return total


def piece_levels(setting: Setting, otherwise: str) -> Term:
    graph, counted, notes = setting.panel.graph, setting.panel.counted.any(axis=1), []
    for name, column in zip(setting.panel.outcomes, counted.T, strict=True):
        if column.any() and len(empty := np.flatnonzero(~np.isin(graph.pieces, graph.pieces[column]))):
            notes.append(
                f"No count of {name!r} is linked by borders to {listed(graph.ids[i] for i in empty)}. Risks "
                "there take the level of the rest of the map, and could be far from it."
            )
    return Term(notes=notes) + pieces(
        setting, "piece", "space", setting.always, "the pieces' levels", otherwise
    )

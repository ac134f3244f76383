"""Freedom for the pieces of a map, which a prior made of neighbours cannot tie to each other.

An intrinsic prior sums to zero in each piece, so alone it gives every piece the same mean. Each piece
therefore gets an effect of its own, on all its areas:

    (I - 1 1' / n) Z x,    x[piece] ~ N(0, sigma^2),    Z[area, piece] = 1 for the area's piece

An island counts as a piece.
"""

import numpy as np
from scipy import linalg

from ...spatial import Graph
from ...spatial.axis import Axis
from ..parts import Margin, Term
from ..setting import Setting
from .loadings import DEFAULT_SD, Independent

MAX_ISLANDS = 20
"""More islands than this share one effect. Their own effects then say enough about the size of the rest."""


def piece_axis(graph: Graph) -> Axis | None:
    """The contrasts between pieces. A map in one piece, or with no borders at all, has none."""
    islands = graph.degrees == 0
    labels = np.where(islands & (islands.sum() > MAX_ISLANDS), -1, graph.pieces)
    distinct, codes = np.unique(labels, return_inverse=True)
    if len(distinct) == 1 or islands.all():
        return None
    basis = linalg.helmert(len(distinct)).T[codes]
    return Axis.from_basis(basis - basis.mean(axis=0))


def pieces(setting: Setting, name: str, term: str, time: Margin, what: str, otherwise: str) -> Term:
    """The pieces' effect with the scale ``sigma_<name>``, which `published` has only if it is given a prior.

    `what` the effect frees, and what holds `otherwise`, are for the words.
    """
    graph = setting.panel.graph
    if (axis := piece_axis(graph)) is None:
        return Term()
    if setting.book.override(f"sigma_{name}") is None and setting.book.preset == "published":
        note = (
            f"The map is in {len(set(graph.pieces))} pieces. With the published constraints {otherwise}. "
            f"To free {what}, use the default priors or give sigma_{name} a prior."
        )
        return Term(notes=[note] if otherwise else [])
    loading = Independent(DEFAULT_SD, shared=True).build(setting, name, axis.size * time.axis.size)
    return (
        loading.term
        + loading.on(name, term, Margin(axis), time)
        + Term(words=[f"The map is in pieces, and {what} may differ."])
    )


def piece_levels(setting: Setting, otherwise: str) -> Term:
    return pieces(setting, "piece", "space", setting.always, "the pieces' levels", otherwise)

"""Freedom for the pieces of a map, which a prior made of neighbours cannot tie to each other.

An intrinsic prior sums to zero in each piece, so alone it gives every piece the same mean. Each piece
therefore gets an effect of its own, on all its areas:

    (I - 1 1' / n) Z x,    x[piece] ~ N(0, sigma^2),    Z[area, piece] = 1 for the area's piece

An island counts as a piece. A piece without a count gets none, and the mean is over the other pieces'
areas. Nothing would inform its effect, which through that mean would blur every other area's.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from ...messages.errors import listed
from ...spatial import Graph
from .language.variables import word
from .loadings import DEFAULT_SD, Independent
from .shape import Block, white
from .use import Use

MAX_ISLANDS = 20
"""More islands than this share one effect. Their own effects then say enough about the size of the rest."""


def piece_contrasts(graph: Graph, counted: np.ndarray) -> np.ndarray | None:
    """The contrasts between the pieces that have a `counted` area. A map with no borders at all has none."""
    islands = graph.degrees == 0
    labels = np.where(islands & (islands.sum() > MAX_ISLANDS), -1, graph.pieces)
    inside = np.isin(labels, labels[counted])
    distinct, codes = np.unique(labels[inside], return_inverse=True)
    if len(distinct) < 2 or islands.all():
        return None
    contrasts, basis = linalg.helmert(len(distinct)).T[codes], np.zeros((len(labels), len(distinct) - 1))
    basis[inside] = contrasts - contrasts.mean(axis=0)
    return basis


def piece_blocks(use: Use, part: str, what: str, otherwise: str, repeats: int) -> list[Block]:
    """The pieces' effect, with the scale ``sigma_NAME_part``. `published` has it only if it is given a prior.

    Parameters
    ----------
    use : Use
        A spatial term, whose `graph` is set.
    part : str
        The end of the effect's name.
    what, otherwise : str
        For the words: what the effect frees, and what holds without it.
    repeats : int
        How many times the effect recurs, in copies or along the other side of a product.
    """
    graph, book, name = use.graph, use.setting.book, f"sigma_{use.request.named(use.name, part)}"
    assert graph is not None
    reached = np.array([np.isin(graph.pieces, graph.pieces[counted]) for counted in _counted(use).values()])
    # Outcomes that have counts in the same pieces share a block.
    patterns, pattern_of_outcome = np.unique(reached, axis=0, return_inverse=True)
    contrasts = {k: piece_contrasts(graph, areas) for k, areas in enumerate(patterns)}
    contrasts = {k: basis for k, basis in contrasts.items() if basis is not None}
    if not contrasts:
        return []
    if book.override(name) is None and book.preset == "published":
        if otherwise:
            use.notes.append(
                f"The map is in {len(set(graph.pieces))} pieces. With the published constraints {otherwise}. "
                f"To free {what}, use the default priors or give {name} a prior."
            )
        return []

    use.words.append(f"The map is in pieces, and {what} may differ.")
    modes = max(basis.shape[1] for basis in contrasts.values()) * repeats
    if use.request.coupling is None:
        return [replace(white(contrasts[0], use.own_sigma(part, modes, DEFAULT_SD)), part=part)]
    loading, blocks = use.loading(Independent(DEFAULT_SD, shared=True), part, modes), []
    for k, basis in contrasts.items():
        of_these_outcomes = loading.times(lambda _, k=k: 1.0 * (pattern_of_outcome == k))
        blocks.append(replace(white(basis, of_these_outcomes), part=part))
    return blocks


def pieces(use: Use, all_intrinsic: bool) -> list[Block]:
    """The effect that frees the pieces' levels, or in a product their courses along the other side."""
    if use.other is not None:
        along = word(use.other.subject)
        otherwise = f"every piece follows the same course over {along}, whatever its counts"
        return piece_blocks(use, "piece", f"the pieces' courses over {along}", otherwise, use.repeats)
    otherwise = "a piece's mean risk is drawn hard towards the whole map's"
    if all_intrinsic:
        otherwise = (
            "every piece has the same mean log risk, whatever its counts, and an island is drawn to it"
        )
    return piece_levels(use, otherwise)


def piece_levels(use: Use, otherwise: str) -> list[Block]:
    """The pieces' levels, and a note on any piece without a count. `otherwise` is what holds without them."""
    graph = use.graph
    assert graph is not None
    for outcomes, counted in _counted(use).items():
        unlinked = np.flatnonzero(~np.isin(graph.pieces, graph.pieces[counted]))
        if counted.any() and len(unlinked):
            use.notes.append(
                f"No count of {outcomes} is linked by borders to {listed(graph.ids[i] for i in unlinked)}. "
                "Risks there take the level of the rest of the map, and could be far from it."
            )
    return piece_blocks(use, "piece", "the pieces' levels", otherwise, use.repeats)


def _counted(use: Use) -> dict[str, np.ndarray]:
    """The levels that have a count: for each outcome if it has a field of its own, else for all together."""
    levels, outcomes = use.indexed, np.array(use.setting.panel.outcomes)
    assert levels is not None
    of_cell = np.repeat(outcomes, len(use.applies) // len(outcomes))
    if use.request.coupling is not None:
        return {repr(name): levels.among(use.counted & (of_cell == name)) for name in outcomes.tolist()}
    applying = outcomes[use.applies.reshape(len(outcomes), -1)[:, 0]].tolist()
    return {" or ".join(map(repr, applying)): levels.among(use.counted)}

"""Maps that hold several levels at once, such as provinces and their districts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...messages.errors import listed


def other_levels(
    shapes: Any, ids: Sequence[str], used: NDArray[np.bool_], notes: list[str]
) -> dict[str, list[str]]:
    """The areas to leave out so that each place is in one, each with those that it covers and that stay.

    The finest areas that the table has (`used`) stay.
    An area that others cover only in part may be the country round a town, so it stays, with a note.
    """
    from ...spatial.contiguity import find_nested

    nested = find_nested(shapes)
    parents, children, doubtful = np.zeros(len(ids), bool), np.zeros(len(ids), bool), []
    for k, (parts, share) in sorted(nested.items(), key=lambda item: len(item[1][0])):
        # Two areas hold each other where a level has a single area below it.
        twins = [j for j in parts if j in nested and k in nested[j][0]]
        finer = [j for j in parts if j not in twins or len(ids[j]) > len(ids[k]) or (used[j] and not used[k])]
        if share < 0.9 or not finer:
            doubtful += [(k, j) for j in parts]
        elif used[k] and not used[finer].any():
            children[finer] = True
        else:
            parents[k] = True
    parents &= ~children
    if parents.any():
        first = int(parents.argmax())
        notes.append(
            f"Left out of the map, and of the table if there, for covering other areas: "
            f"{listed(ids[k] for k in np.flatnonzero(parents).tolist())}. "
            f"{ids[first]!r} covers {listed(ids[k] for k in nested[first][0])}."
        )
    if children.any():
        notes.append(
            "Left out of the map as parts of the table's areas, with no rows of their own: "
            f"{listed(ids[k] for k in np.flatnonzero(children).tolist())}."
        )
    gone = parents | children
    pairs = [f"{ids[j]} in {ids[k]}" for k, j in doubtful if not gone[k] and not gone[j]]
    if pairs:
        notes.append(
            f"Some areas of the map lie inside others: {listed(pairs)}. If the outer area's counts include "
            "the inner one's, they are counted twice: take one of the two out of the map and the table."
        )
    covered = {k: parts for k, (parts, _) in nested.items()}
    return {
        ids[k]: [ids[int(j)] for j in covered.get(k, []) if not gone[j]]
        for k in np.flatnonzero(gone).tolist()
    }

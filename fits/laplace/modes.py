"""The search for every mode of the hyperparameters' posterior that holds a share of it.

Both engines use it. It climbs the Laplace approximation from each start that a known cause gives, and does so
again around each new mode, since several priors or terms can switch at once.
"""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..transport.modes.mixture import APART, Mixture, identified
from ..transport.modes.starts import ModeCauses, Start
from .search import Search, climb

NEGLIGIBLE = 0.005
"""A mode with a smaller share of the posterior is left out."""
MOST_MODES = 12
HOPELESS = 12.0
"""A start is given up if its log density stays this far below the best mode's while it is held."""
STEPS, TOLERANCE = 40, 0.05
"""Of L-BFGS, in each climb."""


@dataclass(frozen=True, eq=False)
class Modes:
    """A `Search` at each mode, the heaviest first. `mixture` is None if there is only one."""

    searches: list[Search]
    mixture: Mixture | None
    advice: str
    """How the user can be rid of all but one."""
    problems: list[str]


def find_modes(first: Search, causes: ModeCauses, extra: Iterable[Start] = ()) -> Modes:
    """The modes that can be reached from `first` by the starts of the `causes`, or from the `extra` ones."""
    found, advice = [first], {}
    waiting = [(first, start) for start in (*extra, *causes.starts(first.mode.u))]
    while waiting and len(_not_negligible(found)) <= MOST_MODES:
        origin, start = waiting.pop(0)
        search = _new_mode(origin, start, found)
        if search is None:
            continue
        found.append(search)
        advice[search] = start.advice
        if search in _not_negligible(found):
            waiting += [(search, start) for start in causes.starts(search.mode.u)]
    kept = _not_negligible(found)
    words = " ".join(dict.fromkeys(advice[search] for search in kept if advice.get(search)))
    problems = []
    if len(kept) > MOST_MODES:
        problems.append(f"The posterior has more than {MOST_MODES} modes, and some are left out. {words}")
    mixture = Mixture(first.marginal.spec, [search.peak for search in kept]) if len(kept) > 1 else None
    return Modes(kept, mixture, words, problems)


def _not_negligible(found: list[Search]) -> list[Search]:
    """Those that are not negligible, the heaviest first."""
    shares = special.softmax([search.peak.log_mass for search in found])
    return [found[k] for k in np.argsort(-shares, kind="stable") if shares[k] >= NEGLIGIBLE]


def _new_mode(origin: Search, start: Start, known: list[Search]) -> Search | None:
    """The mode above `start`, unless it is among the `known` ones or far below them."""
    marginal = copy.copy(origin.marginal)  # Each mode has its own variance of the predictor.
    scale, is_identified = np.diag(origin.peak.sd.clip(0.1, 1)), identified(marginal.spec)
    lowest = max(search.mode.log_density for search in known) - HOPELESS

    def is_known(u: np.ndarray) -> bool:
        distances = (np.abs(u - search.peak.u) / search.peak.sd for search in known)
        return any(distance[is_identified].max(initial=0) < APART for distance in distances)

    stages = [np.delete(scale, start.held, axis=1), scale] if start.held else [scale]
    u, near = start.u, origin.mode.eta
    try:
        for directions in stages:
            mode = climb(marginal, u, directions, near, STEPS, TOLERANCE)
            u, near = mode.u, mode.eta
            if not mode.log_density > lowest or is_known(u):
                return None
        search = Search(marginal, origin.cores, (u, scale, near))
    except np.linalg.LinAlgError:
        return None
    return None if is_known(search.mode.u) else search

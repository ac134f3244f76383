"""A search for other modes of a composed model. All chains start from one pilot, so R-hat cannot see them.

It climbs the pilot's objective from points at which other modes are known to arise: our hyperparameters'
usual ones, and the user's parameters mirrored, as when a loading has either sign or labels can swap.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..modes.starts import ModeCauses
from ..variational import antithetic_noise, maximise, mean_density
from .transport import ComposedTransport

FAR = 4.0
"""Another mode is at least this many sds away in some parameter."""
NEGLIGIBLE = 7.0
"""A mode this much lower in log density holds too little of the posterior to matter."""
VALLEY = 3.0
"""NUTS crosses a valley that is shallower than this."""
MAX_MIRRORED = 8
CLIMBS = 4
USERS_ADVICE = "Constrain its sign or order, or give it a prior that rules one mode out."


def other_mode(transport: ComposedTransport) -> str | None:
    """A problem in words, if the posterior has another mode that matters."""
    search = _Search(transport)
    top = search.height(np.zeros(transport.size))
    for change, advice in _starts(transport):
        peak = search.climb(search.held_at(change))
        found = search.scale @ peak[: search.n]
        distances = np.abs(found) / search.sds
        height = search.height(peak)
        if distances.max() < FAR or not height > top - NEGLIGIBLE:
            continue
        floor = min(search.height(search.held_at(share * found)) for share in (0.25, 0.5, 0.75))
        if not floor > min(top, height) - VALLEY:
            name = _leading_names(transport)[distances.argmax()]
            return f"The posterior has a second mode in {name}, which the chains may miss. {advice}"
    return None


class _Search:
    """The pilot's objective, in the coordinates of one transport."""

    def __init__(self, transport: ComposedTransport) -> None:
        self.transport, self.n = transport, transport.n_leading
        self.scales = transport.hyper_scale, transport.effect_scale
        self.scale = np.asarray(linalg.block_diag(*self.scales))
        self.sds = np.linalg.norm(self.scale, axis=1)
        self.noise = antithetic_noise(transport)

    def height(self, x: np.ndarray) -> float:
        """The mean log density around x."""
        with np.errstate(all="ignore"):
            return mean_density(self.transport, x + self.noise)[0]

    def held_at(self, change: np.ndarray) -> np.ndarray:
        """The best coordinates with the leading ones held, at this change from the expansion point."""
        x = np.append(np.linalg.solve(self.scale, change), np.zeros(self.transport.size - self.n))
        return self._step(x, (0 * self.scales[0], 0 * self.scales[1]))[0]

    def climb(self, x: np.ndarray) -> np.ndarray:
        """The peak above `x`. It stops early once it is back at the expansion point."""
        for _ in range(CLIMBS):
            x, moved = self._step(x, self.scales)
            if moved < 0.3 or (np.abs(self.scale @ x[: self.n]) / self.sds).max() < FAR / 2:
                break
        return x

    def _step(self, x: np.ndarray, scales: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, float]:
        return maximise(self.transport, self.noise, scales, x) if np.isfinite(self.height(x)) else (x, 0.0)


def _starts(transport: ComposedTransport) -> Iterator[tuple[np.ndarray, str]]:
    """Changes in the leading parameters from which to climb, each with advice for a mode found from there."""
    layout, n, d = transport.layout, transport.n_leading, len(transport.hyper_scale)
    first = 0
    for part in transport.parts:
        for start in ModeCauses(part.spec, part.expansion).starts(part.expansion.u):
            change = np.zeros(n)
            change[first : first + len(start.u)] = start.u - part.expansion.u
            yield change, start.advice
        first += len(part.expansion.u)

    # The user's parameters, mirrored in PyMC's initial point: each alone, and all together.
    places = np.append(np.arange(first, d), np.arange(n - len(layout.effects), n))
    positions = np.append(layout.hypers, layout.effects)
    mirrored = np.zeros(n)
    mirrored[places] = 2 * (layout.remainder.start - transport.expansion.vector)[positions]
    for place in places[places < transport.n_pointwise][:MAX_MIRRORED]:
        yield mirrored * (np.arange(n) == place), USERS_ADVICE
    if len(places) > 1:
        yield mirrored, USERS_ADVICE


def _leading_names(transport: ComposedTransport) -> list[str]:
    """The variable that each leading coordinate belongs to."""
    layout, hypers, effects = transport.layout, [], []
    for predictor, part in zip(layout.remainder.composition.predictors, transport.parts, strict=True):
        term = part.spec.term
        hypers += [predictor.names[hyper.name] for hyper in term.hypers for _ in hyper.elements]
        if len(part.effect_scale):
            effects += [predictor.names[effect.name] for effect in term.effects for _ in effect.elements]
    return [
        *hypers,
        *map(layout.element_name, layout.hypers),
        *effects,
        *map(layout.element_name, layout.effects),
    ]

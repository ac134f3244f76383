"""What NUTS does about other modes: finding them, and judging whether its chains have moved between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...data import InputError
from ...models.spec import Spec
from ..engine.draws import Draws
from ..engine.resources import factor_bytes
from ..transport.base import BaseTransport
from ..transport.modes.mixture import APART, Mixture, Peak, identified
from ..transport.modes.starts import ModeCauses, Start

MATERIAL = 0.05
"""Chains start in each mode with at least this share of the posterior, and must keep coming back to it."""
LEAST_ENTRIES = 20
LEAST_COVERED = 0.002
"""The share of the final draws that must lie beyond where a chain was before a restart."""


@dataclass(frozen=True, eq=False)
class ModeSearch:
    """The outcome of a search for modes. Without a search it is empty."""

    heaviest: Peak | None = None
    """The heaviest mode, unless the pilot's is the only one."""
    mixture: Mixture | None = None
    advice: str = ""
    problems: list[str] = field(default_factory=list)

    def first_mode(self, chain: int) -> int:
        """Chains start in different modes, so that R-hat shows it if they cannot leave them."""
        if self.mixture is None:
            return 0
        n_material = int((self.mixture.shares >= MATERIAL).sum())
        return chain % max(n_material, 1)

    def judge(self, visited: np.ndarray) -> tuple[list[float], list[str], list[str]]:
        """The modes' shares of the draws, the problems and the notes, from the mode of each (chain, draw)."""
        if self.mixture is None:
            return [1.0], list(self.problems), []
        expected, steps = self.mixture.shares, visited.ravel()
        shares = np.bincount(steps, minlength=len(expected)) / len(steps)
        entered = np.concatenate([modes[1:][modes[1:] != modes[:-1]] for modes in visited])
        is_seldom = np.bincount(entered, minlength=len(expected)) < LEAST_ENTRIES
        if not (is_seldom & (expected >= MATERIAL) & (expected <= 1 - MATERIAL)).any():
            return shares.tolist(), list(self.problems), [self.mixture.note(shares)]
        problem = (
            f"{self.mixture.describe(expected)} The chains moved between them too seldom to hold them in "
            f"proportion. {self.advice}"
        )
        return shares.tolist(), [*self.problems, problem.strip()], []


def search_modes(transport: BaseTransport, cores: int, places: Sequence[np.ndarray] = ()) -> ModeSearch:
    """Look for modes where the model is known to have them, and at these unconstrained `places`."""
    spec = transport.spec
    causes = ModeCauses(spec, transport.expansion)
    if not causes and not places:
        return ModeSearch()
    from ..laplace.marginal import Marginal
    from ..laplace.modes import find_modes
    from ..laplace.search import Search, start_at

    try:
        factor_bytes(spec, "the search for modes", "a smaller model")
        with np.errstate(all="ignore"):
            first = Search(Marginal(spec), cores, start_at(transport))
            modes = find_modes(first, causes, [Start(u, [], "") for u in places])
    except (InputError, np.linalg.LinAlgError):
        advice = " ".join(dict.fromkeys(map(causes.prior_advice, causes.peaks)))
        if not advice:
            return ModeSearch()
        return ModeSearch(problems=[f"This model could not be searched for other modes. {advice}"])
    heaviest = None if modes.searches == [first] else modes.searches[0].peak
    return ModeSearch(heaviest, modes.mixture, modes.advice, modes.problems)


def disagree(draws: np.ndarray) -> np.ndarray:
    """For each quantity in (chain, draw, quantity), whether some chains lie in different modes."""
    return np.ptp(np.median(draws, axis=1), axis=0) > APART * np.median(draws.std(axis=1), axis=0)


class EarlierChains:
    """Remembers where chains were that disagreed before a restart, which must not make them agree."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        self._places: dict[str, list[float]] = {}

    def remember(self, draws: Draws) -> None:
        """Note each chain's median, for the quantities on which the chains disagree."""
        for name, x in self._quantities(draws):
            if disagree(x[..., None]).item():
                self._places.setdefault(name, []).extend(np.median(x, axis=1))

    def problems(self, draws: Draws) -> list[str]:
        """A sentence if these draws never go where one of those chains was."""
        if not self._places:
            return []
        for name, x in self._quantities(draws):
            lower, upper = np.quantile(x, [LEAST_COVERED, 1 - LEAST_COVERED])
            for place in self._places.get(name, ()):
                if not lower <= place <= upper:
                    return [
                        f"Before the chains started again, one stayed near {name} = {place:.2g}, where "
                        f"none has been since. That may be another mode: give {name} a tighter prior."
                    ]
        return []

    def _quantities(self, draws: Draws) -> Iterator[tuple[str, np.ndarray]]:
        """Each identified hyperparameter and each element of a user's own variables, as (chain, draw)."""
        yield from _identified_hypers(self._spec, draws)
        if draws.composed is not None:
            for predictor, own in zip(
                draws.composed.composition.predictors[1:], draws.composed.others, strict=True
            ):
                yield from (
                    (f"{name} of {predictor.eta.name}", x)
                    for name, x in _identified_hypers(predictor.spec, own)
                )
        for name in draws.user or ():
            own = draws.user[name].to_numpy().astype(float).reshape(*draws.shape, -1)
            for k in range(own.shape[-1]):
                yield f"{name}[{k}]" if own.shape[-1] > 1 else name, own[..., k]


def _identified_hypers(spec: Spec, draws: Draws) -> Iterator[tuple[str, np.ndarray]]:
    names = [name for hyper in spec.term.hypers for name in hyper.elements]
    columns = [x for hyper in spec.term.hypers for x in np.moveaxis(draws.values[hyper.name], -1, 0)]
    return ((names[k], columns[k]) for k in np.flatnonzero(identified(spec)))

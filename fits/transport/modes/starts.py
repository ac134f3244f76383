"""Where the hyperparameters' posterior may have another mode than the one that was found.

Three causes are known, and each is read off the hyperparameters, their laws and their fitted effects:

- A prior has a peak on a plateau of the likelihood. The counts cannot tell a sigma of 0.007 from 0, so a
  gamma prior on its precision keeps a mode there whatever they prefer.
- Two terms can carry the same pattern, so that either can do without the other.
- Loadings have a sign, and with few factors it is open which outcomes a factor serves.

A model with none of them has no starts, and nothing is searched.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....models.description.parts import Hyper
from ....models.spec import Spec
from ..expansion import ExpansionPoint

GRID = np.arange(-16, 16.1, 0.5)
"""The unconstrained values at which a prior's peak is sought."""
AMPLE = 1.0
"""The unconstrained value of a term that is plainly there: for most laws a sigma of 1."""
LEAST_RISE = 2.5
"""A prior can make a mode if its log density at the other value is this far below its peak."""
LEAST_OVERLAP = 0.02
"""Terms overlap if their fitted effects have a larger cosine. Constraints make most pairs orthogonal."""
STRONG_OVERLAP = 0.3
"""Overlapping terms compete if both vary over areas, or periods, or both; and otherwise above this cosine."""
SWITCH_OFF = 3.0
"""How far a sigma is lowered, on the log scale, to see whether its rivals can do without it."""


@dataclass(frozen=True, eq=False)
class Start:
    """A point to climb from. The `held` elements stay until the others have adapted to them."""

    u: np.ndarray
    held: list[int]
    advice: str
    """How the user can be rid of a mode that is found from here."""


class ModeCauses:
    """The hyperparameters that may give a model several modes, judged at the pilot's expansion point`.

    Attributes
    ----------
    peaks
        For each element whose prior peaks on a plateau of the likelihood, the unconstrained value of the
        prior's peak.
    rivals
        For each sigma, those of the terms that overlap with its own.
    contested
        The sigmas whose term a rival may be able to replace.
    loadings
        The elements of each vector that multiplies a field and can have either sign.
    """

    def __init__(self, spec: Spec, expansion: ExpansionPoint) -> None:
        self._spec = spec
        self._owners = [hyper for hyper in spec.term.hypers for _ in range(hyper.size)]
        self.peaks: dict[int, float] = {}
        sigmas, signed = [], []
        for hyper in spec.term.hypers:
            elements = self._elements(hyper)
            self.peaks |= _peaks_on_plateaus(hyper, elements, expansion)
            lower, upper = hyper.law(expansion.values).bounds
            if lower >= 0 and upper > 1:
                sigmas += elements
            elif lower == -np.inf:
                signed.append(elements)
        self.rivals, self.contested = _rivals(spec, expansion, sigmas)
        self.loadings = [elements for elements in signed if _effects(spec, expansion, elements).any()]

    def __bool__(self) -> bool:
        return bool(self.peaks or self.contested or self.loadings)

    def _elements(self, hyper: Hyper) -> list[int]:
        return [k for k, owner in enumerate(self._owners) if owner is hyper]

    def starts(self, u: np.ndarray) -> Iterator[Start]:
        """The points from which to look for the neighbours of a mode at `u`."""
        for k, peak in self.peaks.items():
            if abs(u[k] - peak) > 1:
                yield Start(self._switched(u, k, peak), [k], self.prior_advice(k))
            if abs(u[k] - peak) < abs(u[k] - AMPLE):
                yield Start(self._switched(u, k, AMPLE), [], self.prior_advice(k))
        for k in sorted(self.contested - self.peaks.keys()):
            yield Start(self._switched(u, k, u[k] - SWITCH_OFF), [k], self._rival_advice(k))
        for elements in self.loadings:
            advice = "Use more factors, or put the outcomes with the clearest patterns first."
            unloaded = u.copy()
            unloaded[elements] = 0
            yield Start(unloaded, elements, advice)
            size = max(np.abs(u[elements]).max(), 0.3)
            for k in elements:
                alone = unloaded.copy()
                alone[k] = -np.copysign(size, u[k])
                yield Start(alone, [k], advice)

    def _switched(self, u: np.ndarray, k: int, value: float) -> np.ndarray:
        """`u` with element k at `value`. Its rivals can take over, and priors that depend on it follow."""
        moved, rivals = u.copy(), self.rivals.get(k, [])
        moved[k] = value
        moved[rivals] = np.maximum(u[rivals], u[k])
        for hyper in self._spec.term.hypers:
            if callable(hyper.prior):
                before, after = (_log_priors(hyper, self._spec.constrain(x)[0]) for x in (u, moved))
                moved[self._elements(hyper)] += GRID[after.argmax(axis=0)] - GRID[before.argmax(axis=0)]
        return moved

    def prior_advice(self, k: int) -> str:
        """What to do about the prior of an element in `peaks`."""
        name = self._owners[k].name
        prior = f"The prior {self._spec.priors[name]}" if name in self._spec.priors else "The prior"
        return (
            f"{prior} on {name} has a peak that the counts may not rule out: use a wider one, such as a pc."
        )

    def _rival_advice(self, k: int) -> str:
        names = " and ".join(sorted({self._owners[j].name for j in (k, *self.rivals[k])}))
        return f"The terms of {names} can stand in for each other: drop one, or give it a tighter prior."


def _log_priors(hyper: Hyper, values: dict[str, np.ndarray]) -> np.ndarray:
    """The log prior density on the `GRID`, as (grid point, element)."""
    law = hyper.law(values)
    return np.array([law.log_density(np.full(hyper.size, u + hyper.start)) for u in GRID])


def _peaks_on_plateaus(hyper: Hyper, elements: list[int], expansion: ExpansionPoint) -> dict[int, float]:
    """The prior's peak, where it is on a plateau and well above the prior at the expansion point or at
    `AMPLE`.

    The likelihood levels off where the value stops changing with u, as a sigma does near 0.
    """
    if callable(hyper.prior):  # It peaks wherever the hyperparameters above it do.
        return {}
    law, found = hyper.prior, {}

    def change_near(u: float) -> float:
        return float(np.ptp(law.value(u + hyper.start + np.array([-0.1, 0.1]))))

    for k, heights in zip(elements, _log_priors(hyper, expansion.values).T, strict=True):
        peak = float(GRID[heights.argmax()])
        for u in AMPLE, expansion.u[k]:
            if heights.max() - np.interp(u, GRID, heights) > LEAST_RISE and change_near(peak) < change_near(
                u
            ):
                found[k] = peak
    return found


def _effects(spec: Spec, expansion: ExpansionPoint, elements: list[int]) -> np.ndarray:
    """How the predictor changes with each element while the latent fields stay, as (element, cell)."""

    def predictor(u: np.ndarray) -> np.ndarray:
        model = spec.centred or spec
        return model.predictor(spec.constrain(u)[0], 0 * expansion.coefficients, expansion.latent)

    base, steps = predictor(expansion.u), np.eye(len(expansion.u))[elements]
    return np.array([predictor(expansion.u + step) - base for step in steps])


def _rivals(
    spec: Spec, expansion: ExpansionPoint, sigmas: list[int]
) -> tuple[dict[int, list[int]], set[int]]:
    """`ModeCauses.rivals` and `ModeCauses.contested`.

    Terms that can carry the same pattern are fitted to the same residuals, so their effects correlate.
    """
    if len(sigmas) < 2:
        return {}, set()
    effects = _effects(spec, expansion, sigmas)
    products = effects @ effects.T
    lengths = np.sqrt(np.diag(products)) + 1e-100
    cosines = np.abs(products) / np.outer(lengths, lengths)
    np.fill_diagonal(cosines, 0)
    axes = [_varying_axes(effect.reshape(spec.shape)) for effect in effects]
    same_axes = np.array([[first == second for second in axes] for first in axes])
    competes = cosines > np.where(same_axes, LEAST_OVERLAP, STRONG_OVERLAP)
    elements = np.array(sigmas)
    rivals = {k: elements[row > LEAST_OVERLAP].tolist() for k, row in zip(sigmas, cosines, strict=True)}
    return rivals, set(elements[competes.any(axis=1)].tolist())


def _varying_axes(effect: np.ndarray) -> list[int]:
    """Of areas and periods, the axes along which an (outcome, area, period) effect is not constant."""
    return [axis for axis in (1, 2) if np.ptp(effect, axis=axis).max() > 1e-6 * np.abs(effect).max()]

"""Where a composed model's variables are in the remainder's vector, and what part the user's play.

the user's variable                      in the transport
a bounded number, such as a sigma        a hyperparameter, mapped to a normal score
other numbers and short vectors          a fixed effect, whitened together with ours
a long vector                            whitened last, element by element
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ....models import ops
from ....models.ops import Array, Values
from ....numerics.autodiff.calls import Function

if TYPE_CHECKING:
    from ....models.in_pymc.remainder import Remainder, Slot

FEW = 4
"""A variable with up to this many elements is a parameter. A longer one may be a random effect."""
MAX_HYPERS = 12
MAX_EFFECTS = 150


class Layout:
    """Positions in the vector, as arrays of integers.

    Attributes
    ----------
    cells
        Of each predictor, in the order (outcome, area, period).
    hypers, effects, long
        Of the user's variables. The last `n_random` effects are those of vectors.
    """

    def __init__(self, remainder: "Remainder") -> None:
        self.remainder, self.slots = remainder, remainder.slots
        self.specs = [predictor.spec for predictor in remainder.composition.predictors]
        self.size = len(remainder.start)
        self.function = Function(remainder.value_and_gradient, self.size)
        self.cells = [
            np.moveaxis(_positions([slot]).reshape(spec.panel.shape), -1, 0).ravel()
            for slot, spec in zip((s for s in self.slots if s.is_predictor), self.specs, strict=True)
        ]
        hypers, effects, long = [], [], []
        for slot in sorted((s for s in self.slots if s.owner is None), key=lambda slot: slot.size):
            if slot.is_bounded and slot.size <= FEW and len(_positions([*hypers, slot])) <= MAX_HYPERS:
                hypers.append(slot)
            elif len(_positions([*effects, slot])) <= MAX_EFFECTS:
                effects.append(slot)
            else:
                long.append(slot)
        self.hypers, self.effects, self.long = map(_positions, (hypers, effects, long))
        self.n_random = sum(slot.size for slot in effects if slot.size > FEW)

    def owned(self, k: int) -> np.ndarray:
        """The positions of predictor k, and of those of its parameters that the remainder reads."""
        return _positions([slot for slot in self.slots if slot.owner == k])

    def gradient(self, vector: np.ndarray) -> np.ndarray:
        """Of the remainder's log density."""
        return self.function.evaluate(vector)[1:]

    def predictors_part(self, k: int, eta: Array, values: Values, coefficients: Array) -> Array:
        """The vector at `owned`, from a predictor's cells, hyperparameters and effects."""
        spec, parts = self.specs[k], []
        for slot in (slot for slot in self.slots if slot.owner == k):
            if slot.is_predictor:
                parts.append(eta[np.argsort(self.cells[k])])
            elif slot.name in values:
                parts.append(values[slot.name])
            else:
                parts.append(spec.in_units(spec.split_effects(coefficients))[slot.name])
        return ops.concatenate(parts)

    def element_name(self, position: int) -> str:
        """The name of the variable at a position."""
        return next(slot.name for slot in self.slots if slot.place.start <= position < slot.place.stop)


def _positions(slots: Sequence["Slot"]) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(np.arange(s.place.start, s.place.stop) for s in slots)])

"""Where the pilot fit of a composed model starts."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..base import effect_prior
from ..variational import STEP_LIMIT
from .expansion import expand_between
from .hessian import Unsuited, curvature
from .layout import Layout

NEWTON_STEPS = 30


class Start:
    """The mode of the model without our random effects, from PyMC's initial point.

    It moves each predictor's fixed effects, the user's, and then the user's hyperparameters. Those stay if
    the user has random effects, whose variance would go to zero.

    Attributes
    ----------
    point
        The model's variables there.
    information
        The curvature in what was moved.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        has_random_effects = layout.n_random or len(layout.long)
        self._moved = np.append(layout.effects, layout.hypers[: 0 if has_random_effects else None])
        self._ends = np.cumsum([len(spec.design) for spec in layout.specs])
        first = np.append(np.zeros(self._ends[-1]), layout.remainder.start[self._moved])
        if not np.isfinite(self._log_density(first)[0]):
            raise Unsuited("its density is not finite where the pilot fit starts")
        is_hyper = np.arange(len(first)) >= self._ends[-1] + len(layout.effects)
        best, self.information = _newton(self._log_density, first, is_hyper)
        self.point = self._point(best)
        self.expansion = expand_between(layout, [self.point], uneven=False)

    def _point(self, y: np.ndarray) -> dict[str, np.ndarray]:
        layout, (*ours, users) = self.layout, np.split(y, self._ends)
        vector, point = layout.remainder.start.copy(), {}
        vector[self._moved] = users
        for k, (spec, coefficients) in enumerate(zip(layout.specs, ours, strict=True)):
            u = np.zeros(spec.n_hypers)
            eta = coefficients @ spec.design
            vector[layout.owned(k)] = layout.predictors_part(k, eta, spec.constrain(u)[0], coefficients)
            point |= {f"{k}/u": u, f"{k}/coefficients": coefficients}
            point |= {f"{k}/{component.name}": np.zeros(component.shape) for component in spec.components}
        return point | {"vector": vector}

    def _log_density(self, y: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient. That ignores any direct use of our effects, as a first guess may."""
        layout = self.layout
        value, slopes = np.split(layout.function.evaluate(self._point(y)["vector"]), [1])
        gradient = []
        for spec, cells, coefficients in zip(
            layout.specs, layout.cells, np.split(y, self._ends), strict=False
        ):
            mean, precision = spec.effect_prior
            value = value + effect_prior(spec, coefficients)
            gradient.append(spec.design @ slopes[cells] - precision * (coefficients - mean))
        return float(value[0]), np.concatenate([*gradient, slopes[self._moved]])


def _newton(
    log_density: Callable[[np.ndarray], tuple[float, np.ndarray]], y: np.ndarray, is_hyper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The maximum and the curvature there, by Newton steps that are halved until they climb."""
    information = np.zeros((0, 0))
    for _ in range(NEWTON_STEPS if len(y) else 0):
        value, gradient = log_density(y)
        information = curvature(lambda y: log_density(y)[1], y, [slice(0, len(y))]).toarray()
        sizes, directions = linalg.eigh(information)
        step = directions @ (gradient @ directions / np.maximum(np.abs(sizes), 1e-12))
        if step @ gradient < 0.01:
            break
        step /= max(np.abs(step[is_hyper]).max(initial=0) / STEP_LIMIT, 1)
        climbs = (step / 2**k for k in range(50) if log_density(y + step / 2**k)[0] > value)
        step = next(climbs, None)
        if step is None:
            break
        y = y + step
    return y, information

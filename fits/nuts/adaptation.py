"""What a chain learns before its draws are kept: its scales, and the gradients that a step needs."""

import numpy as np

from .integrator import FEWEST, Motion, Point

MOST_GRADIENTS = 96
SHORTEST_WINDOW = 5


class WarmUp:
    """Windows end at a tenth, a fifth, two fifths and four fifths of it.

    With g the gradient of the log density in y, each window's draws move the coordinates to

        scale = (var(y) / var(g))^(1/4),        centre = mean(y) + scale^2 mean(g)

    which minimises the Fisher divergence from a standard normal (Seyboldt, Carlson and Carpenter), and is
    exact for independent normals however few the draws. For them ``var(y) var(g) = 1``. Where that product
    is larger, a coordinate is wider than that scale and moves slowly, so the `leading` ones are given a
    scale halfway to their sd.
    """

    def __init__(self, motion: Motion, length: int, target_accept: float, leading: int) -> None:
        self.motion, self._target, self._done, self._since = motion, target_accept, 0, 0
        self._ends = {round(0.8 * length / 2**k) for k in range(4)}
        self._sums = np.zeros((4, len(motion.centre)))
        self._log_gradients = self._average = np.log(FEWEST)
        self._length, self._leading = length, leading

    @property
    def gradients(self) -> int:
        wanted = self._average if self._done == self._length else self._log_gradients
        return max(int(np.ceil(np.exp(wanted) - 1e-9)), FEWEST)

    def learn(self, point: Point, acceptance: float) -> Point:
        """Take in a draw, and return it in the coordinates of the next."""
        self._done, self._since = self._done + 1, self._since + 1
        moved = self._log_gradients + 2 * (self._target - acceptance) / np.sqrt(self._done + 10)
        self._log_gradients = float(np.clip(moved, np.log(FEWEST - 1), np.log(MOST_GRADIENTS)))
        self._average += (self._log_gradients - self._average) * min(5 / self._done, 1)
        gradient = point.pull - point.y
        for total, term in zip(self._sums, (point.y, gradient, point.y**2, gradient**2), strict=True):
            total += term
        if self._done not in self._ends or self._since < SHORTEST_WINDOW:
            return point
        means = self._sums[:2] / self._since
        # With the half added, a chain that has not moved changes nothing.
        spreads = np.maximum(self._sums[2:] - self._since * means**2, 0) + 0.5
        scale, old = (spreads[0] / spreads[1]) ** 0.25, self.motion
        shift = means[0] + np.clip(scale**2 * means[1], -3 * scale, 3 * scale)
        widening = np.maximum(spreads[:, : self._leading].prod(axis=0) / self._since**2, 1) ** 0.125
        scale[: self._leading] *= widening
        self.motion = Motion(old.density, old.centre + old.scale * shift, old.scale * scale)
        self._sums[:], self._since = 0, 0
        return self.motion.at_rest(point.x)

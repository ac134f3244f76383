"""Warm-up: a diagonal mass matrix from windows of draws, and the step size from the acceptance rate.

The time of a step is fixed, so its size is set by how many gradients it takes. The log of that number follows
a Robbins-Monro recursion towards the target acceptance rate, and its running average is kept.

With g the gradient of the log density in y, each window's draws move the coordinates to

    scale = (var(y) / var(g))^(1/4),        centre = mean(y) + scale^2 mean(g)

which minimises the Fisher divergence from a standard normal (Seyboldt, Carlson and Carpenter), and is exact
for independent normals however few the draws. For them ``var(y) var(g) = 1``. Where that product is larger, a
coordinate is wider than that scale and moves slowly, so the leading ones are given a scale halfway to their
sd.
"""

import numpy as np

from .integrator import MIN_GRADIENTS, Hamiltonian, State

MAX_GRADIENTS = 96
SHORTEST_WINDOW = 5


class WindowAdaptation:
    """A warm-up of `length` draws, whose windows end at a tenth, a fifth, two fifths and four fifths of it.

    `hamiltonian` and `gradients` are what the next transition should use.
    """

    def __init__(self, hamiltonian: Hamiltonian, length: int, target_accept: float, n_leading: int) -> None:
        self.hamiltonian = hamiltonian
        self._length = length
        self._target_accept = target_accept
        self._n_leading = n_leading
        self._window_ends = {round(0.8 * length / 2**k) for k in range(4)}
        self._n_draws = 0
        self._n_in_window = 0
        self._sums = np.zeros((4, len(hamiltonian.centre)))
        """Of y, g, y^2 and g^2 over the window."""
        self._log_gradients = self._average = np.log(MIN_GRADIENTS)

    @property
    def gradients(self) -> int:
        """How many a step takes: the latest number during warm-up, and the average after it."""
        wanted = self._average if self._n_draws == self._length else self._log_gradients
        return max(int(np.ceil(np.exp(wanted) - 1e-9)), MIN_GRADIENTS)

    def update(self, state: State, acceptance: float) -> State:
        """Take in a draw, and return it in the coordinates of the next transition."""
        self._n_draws += 1
        self._n_in_window += 1
        self._adapt_step_size(acceptance)
        gradient = state.force - state.y
        for total, term in zip(self._sums, (state.y, gradient, state.y**2, gradient**2), strict=True):
            total += term
        if self._n_draws not in self._window_ends or self._n_in_window < SHORTEST_WINDOW:
            return state
        self._adapt_mass_matrix()
        self._sums[:] = 0
        self._n_in_window = 0
        return self.hamiltonian.state_at(state.x)

    def _adapt_step_size(self, acceptance: float) -> None:
        moved = self._log_gradients + 2 * (self._target_accept - acceptance) / np.sqrt(self._n_draws + 10)
        self._log_gradients = float(np.clip(moved, np.log(MIN_GRADIENTS - 1), np.log(MAX_GRADIENTS)))
        self._average += (self._log_gradients - self._average) * min(5 / self._n_draws, 1)

    def _adapt_mass_matrix(self) -> None:
        n, old = self._n_in_window, self.hamiltonian
        means = self._sums[:2] / n
        # Sums of squares about the means. With the half added, a chain that has not moved changes nothing.
        squares = np.maximum(self._sums[2:] - n * means**2, 0) + 0.5
        scale = (squares[0] / squares[1]) ** 0.25
        shift = means[0] + np.clip(scale**2 * means[1], -3 * scale, 3 * scale)
        variance_product = squares[:, : self._n_leading].prod(axis=0) / n**2
        scale[: self._n_leading] *= np.maximum(variance_product, 1) ** 0.125
        self.hamiltonian = Hamiltonian(old.density, old.centre + old.scale * shift, old.scale * scale)

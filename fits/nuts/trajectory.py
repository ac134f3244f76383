"""Building a trajectory: its steps, its subtrees and the U-turn criterion (Hoffman and Gelman 2014).

A step with a large energy error is taken again with twice the gradients, which halves the step size, as in
WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025). So a narrow corner of the posterior costs time only while
the chain is in it.
"""

import math
from typing import NamedTuple

import numpy as np

from .integrator import Hamiltonian, State, lobatto_rule
from .proposal import Proposal, uniform_sampling

TOLERANCE = 2.0
"""A step whose energy error is larger is taken again, with half the step size."""
MAX_HALVINGS = 5
DIVERGENCE = 1000.0
"""A step diverges if its energy error is still larger than this after the last halving."""


class AdaptiveStepper:
    """Takes the steps of one trajectory, each for the same `time`, and counts what they cost."""

    def __init__(self, hamiltonian: Hamiltonian, time: float, gradients: int) -> None:
        self._hamiltonian = hamiltonian
        self._time = time
        self._gradients = gradients
        self.n_gradients = 0
        self.diverging = False
        self.acceptances: list[float] = []
        """The Metropolis acceptance probability of each step, before any halving."""
        self.most_halvings = 0

    def step(self, state: State, direction: int) -> State | None:
        """The next state, forwards (1) or backwards (-1), with the fewest halvings that meet `TOLERANCE`.

        It is None if the step diverges, or if the way back would take fewer halvings, which would break
        detailed balance.
        """
        time = direction * self._time
        halvings = 0
        new, error = self._integrate(state, time, halvings)
        self.acceptances.append(math.exp(min(state.energy - new.energy, 0)))
        while error > TOLERANCE and halvings < MAX_HALVINGS:
            halvings += 1
            new, error = self._integrate(state, time, halvings)
        self.most_halvings = max(self.most_halvings, halvings)
        if error > DIVERGENCE:
            self.diverging = True
            return None
        is_reversible = all(self._integrate(new, -time, fewer)[1] > TOLERANCE for fewer in range(halvings))
        return new if is_reversible else None

    def _integrate(self, state: State, time: float, halvings: int) -> tuple[State, float]:
        """The state after `time`, and the size of the energy error."""
        gradients = self._gradients * 2**halvings
        gaps, _ = lobatto_rule(gradients)
        self.n_gradients += len(gaps)
        new = self._hamiltonian.step(state, time, gradients)
        return new, abs(new.energy - state.energy)


class Subtree(NamedTuple):
    """Successive states: the nearest to the trajectory's start, the farthest, and the one drawn."""

    near: State
    far: State
    proposal: Proposal


def is_u_turn(first: State, last: State, direction: int, n_leading: int) -> bool:
    """Whether going on from either end would bring the two closer, in the leading coordinates.

    Only those count, since the others are nearly independent after a single step.
    """
    span = direction * (last.y[:n_leading] - first.y[:n_leading])
    return bool(span @ first.p[:n_leading] <= 0 or span @ last.p[:n_leading] <= 0)


def build_subtree(
    stepper: AdaptiveStepper,
    state: State,
    direction: int,
    depth: int,
    n_leading: int,
    rng: np.random.Generator,
) -> Subtree | None:
    """The ``2^depth`` states that follow `state`, or None if they hold a U-turn or a step fails."""
    if depth == 0:
        new = stepper.step(state, direction)
        return None if new is None else Subtree(new, new, Proposal.of(new))
    first = build_subtree(stepper, state, direction, depth - 1, n_leading, rng)
    if first is None:
        return None
    second = build_subtree(stepper, first.far, direction, depth - 1, n_leading, rng)
    if second is None or is_u_turn(first.near, second.far, direction, n_leading):
        return None
    return Subtree(first.near, second.far, uniform_sampling(first.proposal, second.proposal, rng))

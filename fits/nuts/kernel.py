"""The NUTS kernel: one transition from a state to the next draw (Hoffman and Gelman 2014, Betancourt 2017).

The trajectory doubles, forwards or backwards at random, until it makes a U-turn or reaches its greatest
depth. The draw is one of its states, chosen by their probabilities.
"""

from typing import NamedTuple

import numpy as np

from .integrator import Hamiltonian, State
from .proposal import Proposal, biased_sampling
from .trajectory import AdaptiveStepper, build_subtree, is_u_turn

STEP_TIMES = 1.5, 2.0
"""The range of a step's time. A quarter period is pi / 2; the jitter keeps any direction from resonating."""


class TransitionInfo(NamedTuple):
    """How a draw was reached."""

    acceptance: float
    """The mean acceptance probability of the steps, which warm-up steers."""
    diverging: bool
    n_steps: int
    """The gradients evaluated, which is what a leapfrog sampler calls its steps."""
    step_size: float
    """The time for each gradient, before any halving."""
    depth: int
    halvings: int
    """The most that any step needed."""


def transition(
    hamiltonian: Hamiltonian,
    start: State,
    rng: np.random.Generator,
    gradients: int,
    max_depth: int,
    n_leading: int,
) -> tuple[State, TransitionInfo]:
    """The next draw from `start`, which has a fresh momentum. It is `start` itself if the chain stays.

    A step takes this many `gradients`, and the U-turn criterion looks at the first `n_leading` coordinates.
    """
    time = rng.uniform(*STEP_TIMES)
    stepper = AdaptiveStepper(hamiltonian, time, gradients)
    proposal = Proposal.of(start)
    ends = {-1: start, 1: start}
    depth = 0
    while depth < max_depth:
        if depth > 0 and is_u_turn(ends[-1], ends[1], 1, n_leading):
            break
        direction = 1 if rng.random() < 0.5 else -1
        subtree = build_subtree(stepper, ends[direction], direction, depth, n_leading, rng)
        if subtree is None:
            break
        proposal = biased_sampling(proposal, subtree.proposal, rng)
        ends[direction] = subtree.far
        depth += 1
    info = TransitionInfo(
        acceptance=sum(stepper.acceptances) / len(stepper.acceptances),
        diverging=stepper.diverging,
        n_steps=stepper.n_gradients,
        step_size=time / gradients,
        depth=depth,
        halvings=stepper.most_halvings,
    )
    return proposal.state, info

"""Which state of a trajectory becomes the next draw: progressive multinomial sampling (Betancourt 2017).

Each state has the weight ``exp(-energy)``. A piece of trajectory carries one state, drawn by those weights,
and their total. When two pieces are joined, one of their two states is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from .integrator import State


class Proposal(NamedTuple):
    """The state drawn from a piece of trajectory, and the log of that piece's total weight."""

    state: State
    log_weight: float

    @classmethod
    def of(cls, state: State) -> "Proposal":
        """That of a piece with this one state."""
        return cls(state, -state.energy)


def uniform_sampling(old: Proposal, new: Proposal, rng: np.random.Generator) -> Proposal:
    """Within a subtree: take the new state with probability ``w_new / (w_old + w_new)``."""
    total = np.logaddexp(old.log_weight, new.log_weight)
    is_taken = _bernoulli(new.log_weight - total, rng)
    return Proposal(new.state if is_taken else old.state, total)


def biased_sampling(old: Proposal, new: Proposal, rng: np.random.Generator) -> Proposal:
    """At a doubling: take the new state with probability ``min(1, w_new / w_old)``, to favour long moves."""
    total = np.logaddexp(old.log_weight, new.log_weight)
    is_taken = _bernoulli(new.log_weight - old.log_weight, rng)
    return Proposal(new.state if is_taken else old.state, total)


def _bernoulli(log_probability: float, rng: np.random.Generator) -> bool:
    return rng.random() < math.exp(min(log_probability, 0))

"""The NUTS engine: our own sampler on a transported density, and nutpie for a changed PyMC model.

The sampler, from the inside out:

    integrator      one step of Hamiltonian dynamics
    proposal        which state of a trajectory is drawn
    trajectory      steps that halve themselves, subtrees, and the U-turn criterion
    kernel          one NUTS transition
    adaptation      warm-up of the mass matrix and the step size
    chain           transitions in a row, and the draws that are kept

Around it, `rounds` runs the chains side by side and `engine` decides when to go on or start again. What is
sampled is either `transported`, with help from `modes`, or `changed`, by a `nutpie_chain`.
"""

from .engine import Nuts

__all__ = ["Nuts"]

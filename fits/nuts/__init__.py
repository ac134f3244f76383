"""The NUTS engine: our own sampler on a transported density, and nutpie for a changed PyMC model."""

from .engine import Nuts

__all__ = ["Nuts"]

"""The NUTS engine: nutpie on the transported density, or on the graph of a changed PyMC model."""

from .engine import Nuts

__all__ = ["Nuts"]

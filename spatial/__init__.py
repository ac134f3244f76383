"""Neighbour graphs and the sparse linear algebra built on them."""

from ..messages.errors import InputError
from .graph import Graph

__all__ = ["Graph", "InputError"]

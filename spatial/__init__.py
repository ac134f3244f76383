"""Neighbour graphs and the sparse linear algebra built on them."""

from .errors import InputError
from .graph import Graph

__all__ = ["Graph", "InputError"]

"""The nested Laplace engine (Rue, Martino and Chopin 2009)."""

from .engine import Laplace

__all__ = ["Laplace"]

"""Laying a term's copies on the panel's cells, in the form that its structure allows.

A term over the panel's own areas and periods lies on the `grid`, as Kronecker products that the engines
exploit. Any other gets a sparse design over the `cells`.
"""

from ..products import Structure
from . import cells, grid
from .scope import Placed, Scope


def place(scope: Scope, structure: Structure) -> Placed:
    """The effects and components of all the copies of a term."""
    if grid.fits(scope, structure):
        return grid.place(scope, structure)
    return cells.place(scope, structure)

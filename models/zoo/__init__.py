"""The terms that `terms=` adds to any factory's model: one small module for each kind.

log R[cell] += times[cell] * u[by[cell]][level[cell]]
"""

from .building import add_terms, without_cells
from .kinds import TERMS
from .reading import columns_named, read_with_columns
from .use import Block, Shape, Use, over_levels, white

__all__ = [
    "TERMS",
    "Block",
    "Shape",
    "Use",
    "add_terms",
    "columns_named",
    "over_levels",
    "read_with_columns",
    "white",
    "without_cells",
]

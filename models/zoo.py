"""The terms that `terms=` adds to any factory's model: one small module for each kind.

log R[cell] += times[cell] * u[by[cell]][level[cell]]
"""

from .terms.building import add_terms, without_cells
from .terms.kinds.registry import TERMS
from .terms.reading import columns_named, read_with_columns
from .terms.use import Block, Shape, Use, over_levels, white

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

"""The parts for a kind of term of your own, and `TERMS`, the kinds by name.

A term adds ``times[cell] * u[by[cell]][level[cell]]`` to the log risk. A kind says what one copy of u is.
"""

from .terms.building import add_terms, without_cells
from .terms.kinds.registry import TERMS
from .terms.reading import columns_named, read_with_columns
from .terms.shape import Block, Shape, over_levels, white
from .terms.use import Use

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

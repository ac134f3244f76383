"""The kinds of term by name. A new one is an entry in `TERMS`, and then works in every factory and engine."""

import inspect
from typing import Any

from ..language.parsing import OF_THE_WHOLE, Node
from ..request import Kind
from .ar1 import ar1
from .iid import iid
from .lags import lags
from .linear import linear
from .season import season
from .smooth import smooth
from .spatial import spatial
from .spatial_priors import SPATIAL
from .walk import rw1, rw2, trend

TERMS: dict[str, Kind] = {
    kind.__name__: kind for kind in (linear, iid, trend, rw1, rw2, ar1, season, smooth, lags)
}
SHARED = (*OF_THE_WHOLE, "centre")
LISTS = ("knots", "lag_knots")
"""The kinds' own options that take a list."""


def check_call(call: Node, in_product: bool = False) -> tuple[Kind, dict[str, Any]]:
    """A term's kind, and the values of that kind's own arguments."""
    kinds = TERMS | {name: spatial for name in SPATIAL if name not in (*TERMS, "none")}
    kind = kinds[call.choose("term", kinds)]
    if in_product and kind in (linear, lags):
        call.refuse(f"{call.value} has no penalty, so it is no side of a product. Give it by= or times=.")
    own = inspect.signature(kind).replace(parameters=list(inspect.signature(kind).parameters.values())[1:])
    for key, _ in call.options.values():
        key.choose(f"option of {call.value} called", [*own.parameters, *SHARED])
    subject, *rest = call.arguments or [None]
    nodes = {key: value for key, (_, value) in call.options.items() if key not in SHARED}
    try:
        nodes = own.bind(*rest, **nodes).arguments
    except TypeError:
        subject = None
    if subject is None:
        needed = [p.name for p in own.parameters.values() if p.default is p.empty]
        call.refuse(f"write {call.value}({', '.join(['COLUMN', *needed])}), and then any options by name.")
    values = {}
    for key, node in nodes.items():
        if key in LISTS and isinstance(node.value, list):
            values[key] = [item.value for item in node.value]
        elif key not in LISTS and (node.arguments is not None or isinstance(node.value, list)):
            node.refuse("this must be a number or a word.")
        else:
            values[key] = node.value
    return kind, values

"""The name of each term, and the columns and outcomes that it mentions."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ....data import Panel
from ...description.parts import CELLS
from .parsing import Node, Text, parse
from .variables import word

RESERVED = (
    *("space", "time", "interaction", "intercept", "covariates", "extra", "reference", "trend", "reporting"),
    *("risk", "parameters", "pointwise", "predictions", "prior", "shares", "checks", "restricted"),
    *("piece", "piece_time", "piece_trend", "space_iid", "interaction_mean", *CELLS),
)
MAX_NAME = 80


def named_calls(terms: Text) -> dict[str, Node]:
    """Each term of the text, by its name. A term or a name that comes twice is refused."""
    seen: dict[str, Node] = {}
    for call in parse(terms):
        name = _name(call, seen)
        for other, earlier in seen.items():
            if _meaning(earlier) == _meaning(call):
                call.refuse(f"{name} repeats {other}, so the counts cannot tell them apart. Leave one out.")
            if other.casefold() == name.casefold():
                call.refuse(f"two terms are called {name}. Give one a name=.")
        seen[name] = call
    return seen


def _name(call: Node, seen: dict[str, Node]) -> str:
    """It names files, so it is one plain word. A default that is taken gives way to the term's whole text."""
    node = call.option("name")
    if node is None:
        short = _one_word("_".join(f"{side.value}_{word(side)}" for side in _as_written(call)))
        return _one_word(call.source) if short.casefold() in map(str.casefold, seen) else short
    name = node.value
    if (
        not isinstance(name, str)
        or not name.isidentifier()
        or len(name) > MAX_NAME
        or node.arguments is not None
    ):
        node.refuse("a name is one short word of letters, digits and _.")
    if name.casefold() in RESERVED:
        node.refuse(f"the name {name!r} is taken by a part of every model.")
    return name


def _as_written(call: Node) -> list[Node]:
    return sorted(call.sides, key=lambda side: side.start)


def _one_word(text: str) -> str:
    return re.sub(r"\W+", "_", text).strip("_")[:MAX_NAME]


def _meaning(node: Node) -> Any:
    """All that a node says, but for a term's name and the order of a product's sides."""
    value = list(map(_meaning, node.value)) if isinstance(node.value, list) else node.value
    arguments = list(map(_meaning, node.arguments or ()))
    options = {key: _meaning(given) for key, (_, given) in node.options.items() if key != "name"}
    return value, sorted(arguments, key=repr) if len(node.sides) > 1 else arguments, options


def outcomes_of(call: Node, panel: Panel) -> np.ndarray:
    """Marks the outcomes that a term applies to."""
    given = call.option("outcomes")
    if given is None:
        return np.ones(len(panel.outcomes), bool)
    names = [replace(node, value=str(node.value)).choose("outcome", panel.outcomes) for node in given.items]
    return np.isin(panel.outcomes, names)


def groups_of(call: Node) -> list[Node]:
    """The groupings in a term's ``by``."""
    by = call.option("by")
    if by is not None and not by.items:
        by.refuse("by needs a column, or a list of them.")
    return [] if by is None else by.items


def arguments_of(call: Node) -> list[Node]:
    """The arguments of a term that stand for columns: the first of each side, ``by`` and ``times``."""
    times = call.option("times")
    return [*(side.subject for side in call.sides), *groups_of(call), *([] if times is None else [times])]


def rewritten(call: Node, name: str) -> str:
    """A term's text without its ``outcomes``, under a name."""
    sides = []
    for side in _as_written(call):
        arguments = [node.source for node in side.arguments or ()]
        kept = [key for key in side.options if key not in ("outcomes", "name")]
        options = [f"{key}={side.options[key][1].source}" for key in kept]
        if not sides:
            options.append(f"name={name!r}")
        sides.append(f"{side.value}({', '.join([*arguments, *options])})")
    return " * ".join(sides)

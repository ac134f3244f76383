"""The objects in an .rds or .RData file.

`rdata` parses the file. Its conversion to Python takes all objects at once, and fails on some that are
common, such as a function or an array whose sizes have names. So only what is asked for is converted, here.
Nothing in a file is ever run.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ... import limits
from .detection import parsing

KIND = "an R data file"
_ATOMIC = ("LGL", "INT", "REAL", "STR")
_DEEPEST = 6
"""How many lists deep objects are looked for."""


@dataclass(frozen=True, eq=False)
class RValue:
    """One R object: the `node` that `rdata` parsed, and the `encoding` of text that states none."""

    node: Any
    encoding: str

    @property
    def type(self) -> str:
        """How R stores it, such as "INT", "REAL", "STR", "VEC" for a list, or "CLO" for a function."""
        return self.node.info.type.name

    @property
    def is_atomic(self) -> bool:
        return self.type in _ATOMIC

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """Its attributes by name. The slots of an S4 object are among them."""
        return self._pairs(self.node.attributes)

    @property
    def classes(self) -> list[str]:
        return self.labels("class")

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each dimension of an array, or the length of a vector."""
        if "dim" in self.attributes:
            return tuple(int(size) for size in self.attributes["dim"].numbers())
        return (len(self.node.value),)

    def labels(self, attribute: str) -> list[str]:
        """An attribute as text. It is empty if there is no such attribute."""
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    def elements(self) -> list["RValue"]:
        """The elements of a list."""
        return [self._child(node) for node in self.node.value] if self.type == "VEC" else []

    def named_elements(self) -> list[tuple[str, "RValue"]]:
        """The elements of a list with their names, or else their positions from 1."""
        if self.type == "LIST":
            return list(self._pairs(self.node).items())
        elements = self.elements()
        names = self.labels("names") or [""] * len(elements)
        return [(names[k] or str(k + 1), element) for k, element in enumerate(elements)]

    def numbers(self) -> NDArray[np.float64]:
        """The values of a numeric vector or array, in R's order, with NaN for NA."""
        return np.ma.filled(np.ma.asarray(self.node.value).astype(float), np.nan)

    def matrix(self) -> NDArray[np.float64]:
        """The values of a numeric array, in its shape."""
        return self.numbers().reshape(self.shape, order="F")

    def texts(self) -> list[str]:
        """The values of a vector as text, with "" for NA. It is empty for NULL."""
        if self.type == "STR":
            return [self._decoded(node) for node in self.node.value]
        if not self.is_atomic:
            return []
        if "levels" in self.attributes:
            levels = self.labels("levels")
            return ["" if np.isnan(code) else levels[int(code) - 1] for code in self.numbers()]
        return ["" if np.isnan(number) else f"{number:.15g}" for number in self.numbers()]

    def dimension_labels(self) -> list[list[str]]:
        """For each dimension the labels along it, which are empty if it has none."""
        if "dimnames" in self.attributes:
            return [labels.texts() for labels in self.attributes["dimnames"].elements()]
        if len(self.shape) == 1:
            return [self.labels("names")]
        return [[] for _ in self.shape]

    def describe(self) -> str:
        """What a message calls it."""
        if self.classes:
            return self.classes[0]
        if self.is_atomic:
            kind = {1: "vector", 2: "matrix"}.get(len(self.shape), "array")
            return kind if any(self.dimension_labels()) else f"{kind} without names"
        return {"VEC": "list", "CLO": "function", "ENV": "environment"}.get(self.type, "other")

    def _child(self, node: Any) -> "RValue":
        return RValue(node.referenced_object or node, self.encoding)

    def _pairs(self, node: Any) -> dict[str, "RValue"]:
        """The entries of a pairlist, the chain in which R keeps attributes and a file's objects."""
        entries = {}
        while node is not None and node.info.type.name == "LIST":
            value, rest = node.value
            if node.tag is not None:
                symbol = self._child(node.tag).node
                entries[self._decoded(symbol.value)] = self._child(value)
            node = rest
        return entries

    def _decoded(self, node: Any) -> str:
        from rdata.parser import CharFlags

        encoding = self.encoding
        if node.info.gp & CharFlags.UTF8:
            encoding = "utf-8"
        elif node.info.gp & CharFlags.LATIN1:
            encoding = "cp1252"
        try:
            return (node.value or b"").decode(encoding)
        except UnicodeDecodeError:  # Old versions of R on Windows marked no encoding.
            return node.value.decode("cp1252", errors="replace")


def read_objects(name: str, content: bytes, encoding: str | None) -> dict[str, RValue]:
    """A file's objects, with those inside plain lists in place of the lists.

    Each goes by the path that R would write, as "study$counts". The one object of an .rds file has the
    path "". `name` is what messages call the file, and `content` is uncompressed.
    """
    import rdata

    def bounded(expand: Callable[[Any], Any]) -> Callable[[Any], Any]:
        def checked(state: Any) -> Any:  # R stores 1:n as two numbers.
            limits.check(int(state.value[0]), limits.ROWS, f"Rows in {name}")
            return expand(state)

        return checked

    expanders = {
        kind: bounded(expand) if kind.startswith(b"compact") else expand
        for kind, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    with parsing(name, KIND), warnings.catch_warnings(action="ignore"):
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, altrep_constructor_dict=expanders, extension=extension)
        return dict(_unpacked("", RValue(parsed.object, encoding or "utf-8"), 0))


def _unpacked(path: str, value: RValue, depth: int) -> Iterator[tuple[str, RValue]]:
    is_plain_list = value.type in ("VEC", "LIST") and set(value.classes) <= {"list", "AsIs", "by"}
    if not is_plain_list or depth > _DEEPEST:
        yield path, value
        return
    seen = set()
    for position, (name, element) in enumerate(value.named_elements(), 1):
        step = f"{name}.{position}" if name in seen else name  # R lets names repeat.
        seen.add(step)
        yield from _unpacked(f"{path}${step}" if path else step, element, depth + 1)


def inventory(objects: dict[str, RValue]) -> str:
    """A sentence that lists a file's objects and what each is."""
    entries = [f"{listed([path])} ({value.describe()})" for path, value in list(objects.items())[:20] if path]
    if not entries:
        return f"It holds one object ({objects[''].describe()})." if objects else "It is empty."
    more = f" and {len(objects) - len(entries):,} more" if len(objects) > len(entries) else ""
    return f"Its objects are {', '.join(entries)}{more}."


def called(name: str, paths: Sequence[str], chosen: str, what: str) -> list[str]:
    """The `paths` that the user means by `chosen`: the whole path, or else its end or its start.

    `name` is the file's, and `what` says what the paths lead to, for the message if there is none.
    """
    whole = [path for path in paths if path == chosen]
    partial = [path for path in paths if path.endswith(f"${chosen}") or path.startswith(f"{chosen}$")]
    if not whole and not partial:
        others = list(dict.fromkeys(filter(None, paths)))
        advice = f"It has {listed(others, 20)}." if others else "Its only one needs no name."
        raise InputError(f"{name} has no {what} called {chosen!r}. {advice}")
    return whole or partial

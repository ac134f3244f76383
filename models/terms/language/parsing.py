"""The text of terms, such as ``season(month, by=region) + smooth(lag(tmin, 1))``. It is parsed, never run."""

import ast
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ....data import InputError
from ....messages.suggestions import did_you_mean

type Text = str | Sequence[str] | None
_CONSTANTS = {"true": True, "false": False}
MAX_LENGTH = 20_000
PRODUCT = "*"
OF_THE_WHOLE = ("by", "times", "outcomes", "name", "shared_sigma")
"""The options that apply to a whole product, whichever side has them."""


@dataclass(frozen=True)
class Node:
    """A word, a number, a list, a call or a product of two calls, and where it stands in the text."""

    value: Any
    source: str
    start: int
    text: str
    arguments: tuple["Node", ...] | None = None
    """Those of a call, whose `value` is its name."""
    options: dict[str, tuple["Node", "Node"]] = field(default_factory=dict)
    """For each keyword of a call, the keyword's own node and its value."""
    is_dimension: bool = False
    """Whether the word stands for the panel's own areas or periods, even if a column has its name."""

    @property
    def sides(self) -> tuple["Node", ...]:
        """The call itself, or the two of a product.

        The last is drawn, with a copy for each level of the first.
        """
        return self.arguments if self.value == PRODUCT and self.arguments else (self,)

    def option(self, key: str) -> "Node | None":
        """The value of a keyword, if the call has it."""
        return self.options[key][1] if key in self.options else None

    def flag(self, key: str) -> bool | None:
        """The value of a keyword that is True or False, if the call has it."""
        node = self.option(key)
        if node is not None and not isinstance(node.value, bool):
            node.refuse(f"{key} is True or False.")
        return None if node is None else node.value

    @property
    def items(self) -> list["Node"]:
        """The members of a list, or the node itself."""
        return self.value if isinstance(self.value, list) else [self]

    @property
    def subject(self) -> "Node":
        """A call's first argument. That of a product is its last side's."""
        arguments = self.sides[-1].arguments
        assert arguments
        return arguments[0]

    @property
    def place(self) -> str:
        """Where the node stands, as the start of a message."""
        first, last = max(self.start - 30, 0), self.start + 50
        before = "..." if first > 0 else ""
        after = "..." if last < len(self.text) else ""
        shown = before + self.text[first:last] + after
        return f"In the terms at character {self.start + 1} ({shown!r})"

    def refuse(self, problem: str) -> NoReturn:
        """Raise an `InputError` that points to the node."""
        raise InputError(f"{self.place}: {problem}")

    def choose(self, what: str, valid: Collection[str]) -> str:
        """The word, if it is one of those that are valid here."""
        if isinstance(self.value, str) and self.value in valid:
            return self.value
        hint = did_you_mean(self.value, valid, likeness=0.4)
        self.refuse(f"there is no {what} {self.value!r}.{hint} The choices are {', '.join(valid) or 'none'}.")


def joined(terms: Text) -> str:
    """The terms as one line of text, which is empty if there are none."""
    if terms is None:
        return ""
    parts = [terms] if isinstance(terms, str) else terms
    if not isinstance(parts, list | tuple) or not all(isinstance(part, str) for part in parts):
        raise InputError(f"terms is text, such as 'season(month) + iid(year)'; got {terms!r}.")
    return " + ".join(part.replace("\n", " ").replace("\r", " ").strip() for part in parts if part.strip())


def parse(terms: Text) -> list[Node]:
    """A call, or a product of two, for each term."""
    text = joined(terms)
    if not text:
        return []
    if len(text) > MAX_LENGTH:
        raise InputError(f"The terms are over {MAX_LENGTH:,} characters long.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
        calls = []
        while isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Add):
            calls.insert(0, _term(tree.right, text))
            tree = tree.left
        calls.insert(0, _term(tree, text))
    except (SyntaxError, RecursionError, MemoryError) as error:
        start = min((getattr(error, "offset", None) or len(text)), len(text)) - 1
        Node(None, "", start, text).refuse(
            "this cannot be read. Write terms like season(month, by=region) + iid(year), with quotes round "
            "a column whose name is not one plain word."
        )
    return calls


def over(kind: str, dimension: str, **options: Any) -> Node:
    """The call ``kind(dimension, ...)`` that a factory's option stands for."""

    def node(value: Any) -> Node:
        return Node(value, str(value), 0, str(value), is_dimension=True)

    source = f"{kind}({', '.join([dimension, *(f'{key}={value}' for key, value in options.items())])})"
    keywords = {key: (node(key), node(value)) for key, value in options.items()}
    return Node(kind, source, 0, source, (node(dimension),), keywords)


def product(first: Node, second: Node) -> Node:
    """``first * second``, which takes from both the options that apply to the whole."""
    options = {}
    for side in first, second:
        for key in (key for key in OF_THE_WHOLE if key in side.options):
            if key in options:
                side.options[key][0].refuse(f"{key} applies to the whole product. Give it on one side.")
            options[key] = side.options[key]
    source = f"{first.source} * {second.source}"
    return Node(
        PRODUCT, source, first.start, first.text, tuple(sorted((first, second), key=_how_drawable)), options
    )


def _how_drawable(call: Node) -> int:
    """A curve makes the best figure, then a line, then a map."""
    if call.value == "smooth":
        return 3
    if call.value in ("rw1", "rw2", "ar1", "season", "trend"):
        return 2
    return int(call.value != "iid")


def _term(tree: Any, text: str) -> Node:
    """A call, or the product of two."""
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.Mult):
        first, second = _term(tree.left, text), _term(tree.right, text)
        if PRODUCT in (first.value, second.value):
            second.refuse("a product has two sides. Use by= for copies of it.")
        return product(first, second)
    call = _node(tree, text)
    if call.arguments is None:
        call.refuse(f"a term is a kind with its column, such as linear({call.source}).")
    return call


def _node(tree: Any, text: str) -> Node:
    raw = text.encode()
    start = len(raw[: tree.col_offset].decode())
    source = raw[tree.col_offset : tree.end_col_offset].decode()
    match tree:
        case ast.Name():
            return Node(_CONSTANTS.get(source, source), source, start, text)
        case ast.Constant(value=str() | int() | float()):
            return Node(tree.value, source, start, text)
        case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
            return Node(-number, source, start, text)
        case ast.List() | ast.Tuple():
            return Node([_node(item, text) for item in tree.elts], source, start, text)
        case ast.keyword(arg=str()):
            return Node(tree.arg, source, start, text)
        case ast.Call(func=ast.Name(id=name)):
            pairs = [(_node(keyword, text), _node(keyword.value, text)) for keyword in tree.keywords]
            options = {key.value: (key, value) for key, value in pairs}
            if len(options) < len(pairs):
                Node(None, source, start, text).refuse("an option is given twice.")
            return Node(name, source, start, text, tuple(_node(x, text) for x in tree.args), options)
    Node(None, source, start, text).refuse(
        f"{source[:60]!r} is not allowed. Terms are joined by + or *, and take lag(), log() and centred()."
    )

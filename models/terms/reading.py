"""Reading the columns that some terms name, for the command and for studies."""

from collections.abc import Callable, Iterable, Iterator

from ...data import Panel
from ...data.periods.calendar import CALENDAR
from ...data.tables.table import MissingColumns
from ..description.parts import CELLS
from .kinds.registry import check_call
from .language.calls import arguments_of
from .language.parsing import Node, Text, parse


def columns_named(terms: Text) -> dict[str, Node]:
    """Each name that may be a column, with its first mention. It also checks the kinds and their options."""
    found: dict[str, Node] = {}
    for call in parse(terms):
        for side in call.sides:
            check_call(side, in_product=len(call.sides) > 1)
        for node in (leaf for argument in arguments_of(call) for leaf in _leaves(argument)):
            if isinstance(node.value, str) and node.value not in CELLS:
                found.setdefault(node.value, node)
    return found


def _leaves(node: Node) -> Iterator[Node]:
    if node.arguments is None:
        yield node
    elif node.arguments:
        yield from _leaves(node.arguments[0])


def read_with_columns(read: Callable[[list[str]], Panel], texts: Iterable[Text]) -> Panel:
    """Call `read` with the columns. The table may lack those that the periods' labels can give."""
    named = {name: node for text in texts for name, node in columns_named(text).items()}
    try:
        return read(list(named))
    except MissingColumns as error:
        if not set(error.missing) <= named.keys():
            raise
        for name in error.missing:
            if name not in CALENDAR:
                named[name].choose("column", list(dict.fromkeys([*error.present, *CELLS, *CALENDAR])))
        return read([name for name in named if name not in error.missing])

"""Parsers for graphs written as text: GAL files, INLA graph files and edge lists."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from .errors import InputError
from .graph import Graph

_COUNT = re.compile(r"[0-9]{1,9}")
_WORD = re.compile(r'"([^"]+)"|(\S+)')


def parse_neighbour_lists(text: str) -> Graph:
    """Read a GAL or an INLA graph file.

    Both give the number of areas and then, for each area, its id, how many neighbours it has, and
    their ids. They differ only in where the lines break, and in GAL's longer header `0 n name key`.
    """
    lines = [
        (number, [quoted or bare for quoted, bare in _WORD.findall(line)])
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip() and not line.lstrip().startswith("#")
    ]
    if not lines:
        raise InputError("The graph file is empty.")
    start, header = lines[0]
    if header[0] == "0" and len(header) > 1:
        lines[0] = start, header[1:2]
    words = ((number, word) for number, line in lines for word in line)

    def take(what: str, count: bool = False) -> str:
        number, word = next(words, (0, ""))
        if not number:
            raise InputError(f"The graph file ends where {what} should be; is it cut short?")
        if count and not _COUNT.fullmatch(word):
            raise InputError(f"Line {number} of the graph file has {word[:60]!r} where {what} should be.")
        return word

    size = int(take("the number of areas", count=True))
    ids, links = [], []
    for k in range(size):
        area = take(f"area {k + 1} of {size}")
        ids.append(area)
        degree = int(take(f"the number of neighbours of {area!r}", count=True))
        links += [(area, take(f"a neighbour of {area!r}")) for _ in range(degree)]
    if extra := next(words, None):
        raise InputError(f"The graph file declares {size} areas, but goes on after them at line {extra[0]}.")
    return _from_both_directions(ids, links)


def parse_edge_list(rows: Iterable[tuple[int, Sequence[str]]]) -> Graph:
    """Read numbered rows of two ids and an optional weight.

    An id alone, or a weight of 0, names an area without linking it. Links are given once or, all
    of them, in both directions.
    """
    ids: dict[str, None] = {}
    links: dict[tuple[str, str], None] = {}
    for number, row in rows:
        if not 1 <= len(row) <= 3 or not all(row):
            raise InputError(f"Line {number} of the edge list should hold two ids and at most a weight.")
        ids.update(dict.fromkeys(row[:2]))
        if len(row) > 1 and _weight(number, row) > 0 and row[0] != row[1]:
            links[row[0], row[1]] = None
    twice = sum((b, a) in links for a, b in links) // 2
    if twice >= len(links) - 2 * twice:  # Mostly in both directions, so a lone link is a mistake.
        return _from_both_directions(list(ids), list(links))
    return Graph.from_edges(ids, links)


def _weight(number: int, row: Sequence[str]) -> float:
    try:
        weight = float(row[2].replace(",", ".")) if len(row) == 3 else 1.0
    except ValueError:
        weight = np.nan
    if not 0 <= weight < np.inf:
        raise InputError(f"Line {number} of the edge list has {row[2][:60]!r} where a weight should be.")
    return weight


def _from_both_directions(ids: list[str], links: list[tuple[str, str]]) -> Graph:
    position = {area: k for k, area in enumerate(ids)}
    for area, neighbour in links:
        if neighbour not in position:
            raise InputError(f"{area!r} has the neighbour {neighbour!r}, which has no entry in the graph.")
    i, j = np.array([(position[a], position[b]) for a, b in links], dtype=int).reshape(-1, 2).T
    return Graph.from_directed(ids, i, j)

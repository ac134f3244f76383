"""A crosswalk: which units make up each area, and the map of those areas.

Its rows link names. Names that are linked, directly or through others, become one area: the smallest that
holds for all periods. The area is called after the names that lead on to no other.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ....messages.errors import InputError, listed
from ....spatial.graph import Graph
from ...labels import in_order, loose, plain, to_text
from ...tables.headers import Wanted
from ...tables.sources import Source, read_table
from ...tables.table import Table

type Links = Source | Mapping[Any, Any]

UNSETTLED = "unsettled"
"""In the column `status` of a draft, this says that a blank `to` is not yet a decision."""
_MOST_NAMED = 30


@dataclass(frozen=True)
class Crosswalk:
    """The `areas` that names go to, and the names that are `left_out`. All names are `loose`.

    The `successors` are the names that lead on to no other, and the `divided` ones go to several others.
    """

    areas: dict[str, str]
    left_out: frozenset[str]
    successors: frozenset[str]
    divided: frozenset[str]
    name: str = field(compare=False)

    @classmethod
    def read(cls, source: Links, encoding: str | None, notes: list[str]) -> Self:
        """From a table with the columns `from` and `to`, or a dict. A draft's unsettled rows are refused."""
        table = _open(source, encoding, notes)
        pairs = [[plain(to_text(cell)) for cell in table[side]] for side in ("from", "to")]
        origins, targets = (np.array([loose(name) for name in side], object) for side in pairs)
        table.refuse((origins == "") & (targets != ""), "is empty.", "from")
        is_link = targets != ""
        left_out = set(origins[~is_link]) - {""}
        table.refuse(
            np.array([name in left_out for name in origins], bool) & is_link,
            "another row leaves this unit out, with a blank 'to'. Keep one of the two.",
        )

        links = list(zip(origins[is_link], targets[is_link], strict=True))
        leads_to = defaultdict(set)
        for origin, target in links:
            leads_to[origin].add(target)
        spelt = dict(zip(targets[::-1], pairs[1][::-1], strict=True))
        successors = {target for _, target in links if target not in leads_to or target in leads_to[target]}
        areas = {}
        for names in _linked(links):
            ends = in_order(spelt[name] for name in names if name in successors)
            if not ends:
                raise InputError(
                    f"{table.name} sends {listed(spelt[x] for x in names if x in spelt)} round in a circle. "
                    "A name means the same unit in every table and in the map, so names cannot be swapped."
                )
            areas |= dict.fromkeys(names, " + ".join(ends))
            if len(ends) > 1:
                notes.append(
                    f"{table.name} sends a unit to several areas, and no count is shared out. So "
                    f"{listed(ends, _MOST_NAMED)} are one area in all periods."
                )
        passed_on = in_order({spelt[target] for _, target in links if target not in successors})
        if passed_on:
            notes.append(f"In {table.name}, what goes to {listed(passed_on)} goes on to where that is sent.")
        divided = {name for name, ends in leads_to.items() if len(ends) > 1 and name not in ends}
        return cls(areas, frozenset(left_out), frozenset(successors), frozenset(divided), table.name)

    def area_of(self, name: str) -> str:
        """The area that a name belongs to. One that the crosswalk lacks is its own."""
        return self.areas.get(loose(name), name)

    def units_of(self, areas: Sequence[str]) -> list[str]:
        """The other names under which a map may have some areas, or their parts."""
        wanted = set(map(loose, areas))
        return [name for name, area in self.areas.items() if loose(area) in wanted and name not in wanted]

    def drops(self, name: str, *, has_cases: bool) -> bool:
        """Whether a unit is left out. If others go to its name, it loses only its own cases."""
        return loose(name) in self.left_out and (has_cases or loose(name) not in self.areas)

    def merge_map(self, graph: Graph, shapes: Any, notes: list[str]) -> tuple[Graph, Any]:
        """The neighbours and any shapes of the merged areas. An area touches all that its parts do."""
        own_spelling = {loose(name): name for name in graph.ids}
        members: dict[str, list[int]] = defaultdict(list)
        dropped = []
        for k, name in enumerate(graph.ids):
            if self.drops(name, has_cases=False):
                dropped.append(name)
            elif loose(name) in self.areas:
                members[own_spelling.get(loose(self.area_of(name)), self.area_of(name))].append(k)
            else:
                members[name].append(k)
        if not members:
            raise InputError(f"{self.name} leaves out every area of the map.")
        ids, merged = in_order(members), np.full(len(graph.ids), -1)
        for k, area in enumerate(ids):
            merged[members[area]] = k
        ends = merged[graph.edges]
        if dropped:
            notes.append(f"{self.name} leaves out of the map {listed(dropped, _MOST_NAMED)}.")
        self.note_changes("the map", {area: [graph.ids[k] for k in members[area]] for area in ids}, notes)
        merged_graph = Graph.from_positions(ids, *ends[(ends >= 0).all(axis=1)].T)
        return merged_graph, None if shapes is None else _joined(shapes, [members[area] for area in ids])

    def note_changes(self, where: str, units: Mapping[str, Sequence[str]], notes: list[str]) -> None:
        """Say which `units` of each area were merged or renamed."""
        merged, renamed = [], []
        for area in in_order(units):
            if len(units[area]) > 1:
                merged.append(f"{area} from {listed(in_order(units[area]))}")
            elif loose(units[area][0]) != loose(area):
                renamed.append(f"{units[area][0]!r} to {area}")
        for verb, changes in ("merges", merged), ("renames", renamed):
            more = f"; and {len(changes) - _MOST_NAMED:,} more" if len(changes) > _MOST_NAMED else ""
            if changes:
                notes.append(f"In {where}, {self.name} {verb} {'; '.join(changes[:_MOST_NAMED])}{more}.")


def _open(source: Links, encoding: str | None, notes: list[str]) -> Table:
    if isinstance(source, Mapping):
        frame = pd.DataFrame({"from": list(source), "to": pd.Series(list(source.values()), dtype=object)})
        source = frame.explode("to")
    wanted = Wanted(["from", "to"], ["status"])
    table = read_table(source, wanted, notes, name="the crosswalk", encoding=encoding, encoding_is_sure=False)
    table = replace(table, keys=("from",))
    table.refuse_ragged()
    if "status" in table:
        is_blank = table["to"].map(to_text) == ""
        is_unsettled = table["status"].map(to_text).map(loose) == UNSETTLED
        table.refuse(
            (is_blank & is_unsettled).to_numpy(dtype=bool),
            "this row of the draft is still unsettled. Give its area in 'to', or leave the unit and its "
            "cases out by changing its 'status' to 'left out'.",
        )
    return table


def _linked(links: Sequence[tuple[str, str]]) -> list[list[str]]:
    """The sets of names that links join."""
    if not links:
        return []
    graph = Graph.from_edges(dict.fromkeys(name for link in links for name in link), links)
    pieces = defaultdict(list)
    for name, piece in zip(graph.ids, graph.pieces.tolist(), strict=True):
        pieces[piece].append(name)
    return list(pieces.values())


def _joined(shapes: Any, members: Sequence[Sequence[int]]) -> Any:
    import shapely

    joined = np.empty(len(members), dtype=object)
    for k, parts in enumerate(members):
        joined[k] = (
            shapes[parts[0]] if len(parts) == 1 else shapely.normalize(shapely.union_all(shapes[parts]))
        )
    return joined

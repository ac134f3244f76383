"""What the steps of one call of `read_panel` share: its options, its notes, and how it opens a table."""

import os
from dataclasses import dataclass, field, fields, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from ....messages.errors import InputError, listed
from ...account import Account
from ...labels import compound, factorise, respell
from ...maps.files import Layer, holds_shapes, read_map_file
from ...maps.neighbours import MapOptions
from ...tables.formats.text import existing
from ...tables.headers import HEADING, Wanted, is_pattern, passed_over
from ...tables.sources import Source, read_table
from ...tables.table import Table
from ...tables.totals.figures import Figures
from .choices import Filter, Symbols, TimeOptions, pairs
from .roles import Roles, column_names, refuse_shared, stem

DESCRIPTIVE = ("covariates", "reporting_covariates", "columns", "categorical")
WHOLE = "all"
"""The name of the one area of a table that has no column of areas."""


@dataclass
class Reading:
    """The parsed arguments of one call of `read_panel`, and the `notes` that its steps add to.

    `roles` changes as the steps gather and rename columns, so read it afresh after each. `given_roles` stays.
    `unchosen` has the rows of counts that `where` left out.
    """

    roles: Roles
    given_roles: Roles
    time_options: TimeOptions
    symbols: Symbols
    where: Filter
    rename: dict[str, str]
    map_options: MapOptions
    sheet: str | None
    decimal: str | None
    forecast: int
    notes: list[str]
    unchosen: tuple[Table, ...] = ()
    account: Account = field(default_factory=lambda: Account({}))
    has_areas: bool = True
    """If not, every table that is opened gets a column "area" that holds `WHOLE`."""

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From arguments of `read_panel`. Those that are left out have their defaults."""
        roles = Roles(**{role.name: column_names(given.get(role.name)) for role in fields(Roles)})
        has_areas = given.get("has_areas", True)
        if not has_areas:
            roles = replace(roles, area=["area"])
        forecast = given.get("forecast", 0)
        if not isinstance(forecast, Integral) or forecast < 0:
            raise InputError(f"forecast is a whole number of periods; got {forecast!r}.")
        renamed = pairs(given.get("rename"), "rename", "GEOID=county")
        return cls(
            roles=roles,
            given_roles=roles,
            time_options=TimeOptions(
                given.get("date_order"), given.get("time_unit"), sparse=given.get("line_list", False)
            ),
            symbols=Symbols.parse(given.get("suppressed")),
            where=Filter.parse(given.get("where")),
            rename={theirs: str(ours) for theirs, ours in renamed},
            map_options=MapOptions(
                area=roles.area,
                map_id=column_names(given.get("map_id")),
                layer=given.get("layer"),
                graph=given.get("graph"),
                graph_id=given.get("graph_id"),
                contiguity=given.get("contiguity", "queen"),
                snap=given.get("snap", 0.0),
                join_islands=given.get("join_islands", False),
                symmetrise=given.get("symmetrise", False),
                drop_unmatched=given.get("drop_unmatched", False),
                encoding=given.get("encoding"),
            ),
            sheet=given.get("sheet"),
            decimal=given.get("decimal"),
            forecast=int(forecast),
            notes=[],
            has_areas=has_areas,
        )

    def branch(self) -> Self:
        """A copy that a step can add to, leaving this one as it is."""
        return replace(self, notes=list(self.notes))

    @property
    def area(self) -> str:
        """The one column that holds the areas' ids."""
        return ", ".join(self.roles.area)

    @property
    def figures(self) -> Figures:
        """The columns in which a total is the sum of its parts."""
        return Figures(self.roles.cases, self.roles.population, self.roles.expected, self.decimal)

    @property
    def line_list(self) -> bool:
        return self.time_options.sparse

    def open(self, source: Source, wanted: Wanted, name: str, *, main: bool = False) -> Table:
        """The chosen rows of a table, or of a map's table. `sheet` is for the `main` one alone."""
        options = self.map_options
        if isinstance(source, str | os.PathLike) and is_map(source):
            path = existing(source)
            layer = read_map_file(path, (), options.layer, self.notes, encoding=options.encoding)
            assert isinstance(layer, Layer)
            source, name = layer.attributes.set_axis(range(1, len(layer.shapes) + 1)), path.name
        if not self.has_areas:
            wanted = replace(wanted, columns=[name for name in wanted.columns if name != self.area])
        table = read_table(
            source,
            replace(wanted, optional=[*wanted.optional, *self.where.columns]).with_area(self.area),
            self.notes,
            name=name,
            sheet=self.sheet if main else None,
            encoding=options.encoding,
            encoding_is_sure=main,
        )
        if not len(table):
            raise InputError(f"{table.name} has no rows of data.")
        if not self.has_areas:
            table = table.with_columns({self.area: np.full(len(table), WHOLE, dtype=object)})
        if HEADING in table:
            unread = passed_over(wanted, table.header, factorise(table[HEADING])[1])
            if unread:
                self.notes.append(
                    f"In {table.name}, the columns {listed(unread)} were not read. "
                    "If they are periods, head them like the others."
                )
        if len(self.roles.area) > 1 and all(column in table for column in self.roles.area):
            codes, texts = compound([table[column] for column in self.roles.area])
            table = table.with_columns({self.area: np.array(texts, dtype=object)[codes]})
        return self.where.apply(table, self.notes)

    def named(self, table: Table, default: str, *roles: str) -> Table:
        """Give what was gathered from a column for each period or area the name that results use."""
        patterns = [name for role in roles for name in getattr(self.roles, role)]
        new = {name: stem(name, default) for name in patterns if is_pattern(name) and name in table}
        if new:
            refuse_shared([*new.values(), *self.roles.keys, *self.roles.cases])
        self.roles = self.roles.renamed(new, *roles)
        return table.with_columns({name: table[old].array for old, name in new.items()})

    def respelt(self, table: Table, ids: list[str]) -> Table:
        """With ids of several parts as the map spells them."""
        if len(self.roles.area) == 1 or self.area not in table:
            return table
        codes, texts = factorise(table[self.area])
        return table.with_columns({self.area: np.array(respell(texts, ids), dtype=object)[codes]})


def is_one_place(counts: Any, map: Any, area: Any) -> bool:
    """Whether a plain table of counts comes with neither a column of areas nor a map."""
    return not area and map is None and not is_map(counts)


def is_map(source: Any) -> bool:
    """Whether a source is a file of shapes or a GeoDataFrame."""
    if isinstance(source, str | os.PathLike):
        return holds_shapes(existing(source))
    return hasattr(type(source), "crs")

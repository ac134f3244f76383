"""What the user says of a table's cells: which rows to use, how to read periods, and what symbols mean."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ....messages.errors import InputError, listed
from ...labels import factorise, loose, plain, to_text, with_nearest
from ...tables.headers import heading
from ...tables.numerals import bounds
from ...tables.table import Table

type Rules = str | Sequence[str] | Mapping[str, Any]

_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?")


def pairs(rules: Rules | None, option: str, example: str) -> list[tuple[str, Any]]:
    """The names and values of a mapping, or of texts such as "name=value"."""
    if rules is None or isinstance(rules, Mapping):
        return [(to_text(name), value) for name, value in (rules or {}).items()]
    texts = list(rules) if isinstance(rules, list | tuple) else [rules]
    found = [re.fullmatch(r"((?:[<>]=|[^=])*)=(.*)", str(text), re.DOTALL) for text in texts]
    if not all(found):
        raise InputError(f"{option} is written like {example!r}; got {rules!r}.")
    return [(match[1].strip(), match[2].strip()) for match in found if match]


@dataclass(frozen=True)
class TimeOptions:
    """The arguments of `read_panel` that say how periods are read.

    The periods are `sparse` if some are likely to have no row, as in a line list.
    """

    date_order: str | None = None
    unit: str | None = None
    sparse: bool = False


@dataclass(frozen=True)
class Symbols:
    """For each word or symbol, the text of the count that it stands for; blank if that is unobserved."""

    meanings: dict[str, str]
    real: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, rules: Rules | None) -> Self:
        """From the argument ``suppressed``."""
        meanings: dict[str, str] = {}
        real: set[str] = set()
        for word, value in pairs(rules, "suppressed", "Suppressed=1-9"):
            text = "-".join(map(to_text, value)) if isinstance(value, list | tuple) else to_text(value)
            if text.casefold() == "real" and _NUMBER.fullmatch(_key(word)):
                real.add(_key(word))
                continue
            text = "" if text.casefold() in ("unobserved", "na", "missing") else text
            least, most = (0, 0) if not text or re.fullmatch("[0-9]{1,9}", text) else bounds(text)
            if not least <= most:
                raise InputError(
                    f"suppressed gives {word!r} the meaning {text!r}. Give a range such as 1-9 or <5, "
                    "a count such as 0, or unobserved."
                )
            if meanings.setdefault(_key(word), text) != text:
                raise InputError(f"suppressed gives {word!r} two meanings.")
        both = real & meanings.keys()
        if both:
            raise InputError(f"suppressed gives {min(both)!r} two meanings.")
        return cls(meanings, frozenset(real))

    def apply(self, table: Table, cases: Sequence[str], others: Sequence[str], notes: list[str]) -> Table:
        """Rewrite the counts. In the `others`, only what is unobserved applies."""
        for column in dict.fromkeys([*cases, *others]) if self.meanings else ():
            codes, texts = factorise(table[column])
            cells = table[column].to_numpy(dtype=object, copy=True)
            changed = False
            for k, text in enumerate(texts):
                meaning = self.meanings.get(_key(text))
                if meaning is not None and (column in cases or (text and not meaning)):
                    cells[codes == k] = meaning
                    changed = True
                    read_as, rows = meaning or "unobserved", int(np.sum(codes == k))
                    notes.append(f"In {column!r}, {text!r} was read as {read_as} in {rows:,} of the rows.")
            if changed:
                table = table.with_columns({column: cells})
        return replace(table, real=self.real)


def _key(text: str) -> str:
    text = re.sub(r"(?<=\d)\.0+$", "", plain(text).casefold())
    return f"{float(text):.10g}" if _NUMBER.fullmatch(text) else text


@dataclass(frozen=True)
class Filter:
    """Columns, the values that rows must have in each, and whether they must instead not have them."""

    rules: list[tuple[str, list[str], bool]]
    _seen: dict[str, set[str]] = field(default_factory=dict)

    @classmethod
    def parse(cls, rules: Rules | None) -> Self:
        """From the argument ``where``. The name in "age!=NS" comes as "age!"."""
        parsed = []
        for name, value in pairs(rules, "where", "sex=F,M"):
            values = [to_text(x) for x in np.atleast_1d(np.array(value, object))]
            parsed.append((name.removesuffix("!").strip(), values, name.endswith("!")))
        return cls(parsed)

    @property
    def columns(self) -> list[str]:
        return [column for column, _, _ in self.rules]

    @property
    def chosen(self) -> list[str]:
        """The columns whose values are all named."""
        return [column for column, _, negated in self.rules if not negated]

    def overruled(self, other: "Filter") -> Self:
        """With the `other` rules in place of those for the same columns. `check` sees the tables of both."""
        kept = [rule for rule in self.rules if heading(rule[0]) not in map(heading, other.columns)]
        return replace(self, rules=[*kept, *other.rules])

    def apply(self, table: Table, notes: list[str]) -> Table:
        """Apply the rules for the columns that this table has."""
        for column, values, negated in self.rules:
            if column not in table:
                continue
            keep, texts = _meets(table, column, values, negated)
            self._seen.setdefault(column, set()).update(texts)
            if not keep.any():
                raise InputError(
                    f"where leaves no row of {table.name}, whose {column!r} has {listed(texts)}."
                )
            if not keep.all():
                notes.append(
                    f"By their {column!r}, {int(np.sum(~keep)):,} rows of {table.name} were left out."
                )
            table = table.keep(keep | table.ragged)  # A row that has lost a cell is to be refused.
        return table

    def chooses(self, table: Table) -> NDArray[np.bool_]:
        """For each row, whether it meets the rules for the columns that this table has."""
        met = [_meets(table, *rule)[0] for rule in self.rules if rule[0] in table]
        return np.all([np.ones(len(table), bool), *met], axis=0)

    def check(self) -> None:
        """Once every table is read, refuse a column or a value that none had."""
        for column, values, _ in self.rules:
            if column not in self._seen:
                raise InputError(f"where names the column {column!r}, which no table has.")
            texts = sorted(self._seen[column])
            known = set(map(loose, texts))
            absent = [value for value in _split(values, texts) if loose(value) not in known]
            if absent:
                raise InputError(
                    f"where names {with_nearest(absent, texts)}, which {column!r} does not have."
                )


def _meets(
    table: Table, column: str, values: list[str], negated: bool
) -> tuple[NDArray[np.bool_], list[str]]:
    """Which rows meet a rule, and the texts that its column has."""
    codes, texts = factorise(table[column])
    wanted = set(map(loose, _split(values, texts)))
    return np.array([(loose(text) in wanted) != negated for text in texts], dtype=bool)[codes], texts


def _split(values: list[str], texts: list[str]) -> list[str]:
    """Commas part values, unless the column has the whole."""
    known = set(map(loose, texts))
    return [
        part.strip() for value in values for part in ([value] if loose(value) in known else value.split(","))
    ]

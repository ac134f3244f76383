"""What each column is for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from ....messages.errors import InputError, listed
from ...tables.headers import AREA, TIME

type Columns = str | Sequence[str]

NAME_THE_CASES = (
    "Name one column of cases, with or without an outcome column, or several without one. "
    "If each row is one case, set line_list."
)


@dataclass(frozen=True)
class Roles:
    """The arguments of `read_panel` that name columns, each as a list."""

    area: list[str]
    time: list[str]
    outcome: list[str]
    strata: list[str]
    cases: list[str]
    population: list[str]
    expected: list[str]
    covariates: list[str]
    reporting_covariates: list[str]
    columns: list[str]
    categorical: list[str]

    @property
    def keys(self) -> list[str]:
        """The columns that together identify a row."""
        return [*self.area, *self.time, *self.outcome, *self.strata]

    @property
    def exposures(self) -> list[str]:
        """The columns of populations and of expected counts."""
        return list(dict.fromkeys([*self.population, *self.expected]))

    @property
    def explanatory(self) -> list[str]:
        """The covariates of the risk and of reporting."""
        return list(dict.fromkeys([*self.covariates, *self.reporting_covariates]))

    @property
    def descriptive(self) -> list[str]:
        """The columns that describe a cell, other than its keys."""
        return [name for name in dict.fromkeys([*self.explanatory, *self.columns]) if name not in self.keys]

    def renamed(self, new: dict[str, str], *only: str) -> Self:
        """The roles with columns renamed from old to `new`, in every role or `only` in some."""

        def each(role: str) -> list[Any]:
            return [new.get(name, name) if not only or role in only else name for name in getattr(self, role)]

        return type(self)(**{field.name: each(field.name) for field in fields(self)})

    def check(self) -> None:
        """Refuse roles that do not go together."""
        if not self.area or len(self.outcome) > 1:
            raise InputError("Name at least one column for area, and at most one for outcome.")
        if self.outcome and len(self.cases) > 1:
            raise InputError(NAME_THE_CASES)
        for option, columns in {"population": self.population, "expected": self.expected}.items():
            if self.cases and len(columns) not in (0, 1, len(self.cases)):
                raise InputError(
                    f"{option} takes one column, or one for each of the {len(self.cases)} of cases."
                )
        for mark in TIME, AREA:
            if any(mark in name for name in self.keys):
                raise InputError(f"{mark} goes in the names of cases, population, expected or covariates.")
        if len(self.area) > 1 and any(AREA in name for name in [*self.cases, *self.exposures]):
            raise InputError(f"With {AREA}, the headings are the areas' ids. Give area one name for them.")
        unknown = set(self.categorical) - {*self.explanatory, *self.columns}
        if unknown:
            raise InputError(
                f"categorical names {listed(sorted(unknown))}, which is not among the covariates."
            )


def column_names(columns: Any) -> list[str]:
    """An argument that names no column, one or several, as a list."""
    if columns is None:
        return []
    is_list = hasattr(columns, "__iter__") and not isinstance(columns, str)
    found = list(columns) if is_list else [columns]
    if not all(isinstance(name, str) and name.strip() for name in found):
        raise InputError(f"Columns are named by text, not by {columns!r}.")
    return [str(name) for name in found]


def refuse_shared(columns: Sequence[str]) -> None:
    """Refuse a column that is in the list twice."""
    twice = sorted({name for name in columns if columns.count(name) > 1})
    if twice:
        raise InputError(f"The column {listed(twice)} is named for more than one purpose.")


def stem(pattern: str, default: str) -> str:
    """What is measured in columns such as deaths_{time}. R puts an X before a bare year."""
    rest = re.sub(r"\(\)|\[\]", "", pattern.replace(TIME, "").replace(AREA, "")).strip(" _.-,:")
    return default if not rest or re.fullmatch(r"(?:[XYF_]|[Yy][Rr]?)" + re.escape(TIME), pattern) else rest

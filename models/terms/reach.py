"""A fitted term's design with some columns held at one value, from what the fit stored about it.

Arrays are flat over (area, period, outcome), like a stored design's rows.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from ...data import InputError, Panel
from ...data.labels import match, to_text, with_nearest
from ...numerics.row_products import row_products
from ...spatial.bases import Basis
from .kinds.lags import cross_basis
from .language import variables
from .language.calls import arguments_of, groups_of, outcomes_of
from .language.parsing import Node
from .language.variables import Levels
from .shape import indicators

type Held = Mapping[str, Any]


def columns_of(call: Node) -> list[str]:
    """The names in a term's first arguments, ``by`` and ``times``."""
    return list(dict.fromkeys(map(variables.word, arguments_of(call))))


def cells_lacking_a_lag(panel: Panel, call: Node, about: Mapping[str, Any]) -> np.ndarray:
    """Marks, in the panel's shape, the cells in which a term reads a lag that has no value."""
    unknown = np.zeros(panel.cases.size, bool)
    for node in filter(variables.is_lagged, arguments_of(call)):
        unknown |= variables.levels(panel, node).codes < 0
    for lag in about.get("lags", ()):
        if lag > 0:
            unknown |= np.isnan(variables.numbers(panel, call.subject, lag)[0])
    return _like_panel(panel, unknown).reshape(panel.shape) & outcomes_of(call, panel)


def on_term_scale(panel: Panel, node: Node, value: float, name: str) -> float:
    """What an argument such as ``log(x)`` of the term `name` is, where the table's column has `value`."""
    if node.arguments is None:
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{name} needs {node.value!r} as a number; got {value!r}.")
        return float(value)
    inner = on_term_scale(panel, node.subject, value, name)
    if node.value == "centred":
        return inner - float(np.nanmean(fitted_values(panel, node.subject)))
    if node.value == "log" and inner <= 0:
        raise InputError(f"{name} takes {node.source}, so that value must be positive.")
    return float(np.log(inner)) if node.value == "log" else inner


def in_table_units(panel: Panel, node: Node, values: np.ndarray) -> np.ndarray:
    """The inverse of `on_term_scale`: the column's values at which an argument has these `values`."""
    if node.arguments is None:
        return values
    if node.value == "centred":
        values = values + np.nanmean(fitted_values(panel, node.subject))
    elif node.value == "log":
        with np.errstate(over="ignore"):
            values = np.exp(values)
    return in_table_units(panel, node.subject, values)


def is_rescaled(node: Node) -> bool:
    """Whether an argument is on another scale than its column, as ``log(x)`` is and ``lag(x, 1)`` is not."""
    return node.arguments is not None and (node.value != "lag" or is_rescaled(node.subject))


def fitted_values(panel: Panel, node: Node) -> np.ndarray:
    """An argument's values in the cells with a count."""
    return _like_panel(panel, variables.numbers(panel, node)[0])[panel.counted.ravel()]


def _like_panel(panel: Panel, flat: np.ndarray) -> np.ndarray:
    return flat.reshape(len(panel.outcomes), -1).T.ravel()


@dataclass(frozen=True, eq=False)
class Reach:
    """A stored term: its parsed `call`, what its table says `about` it, and the labels of its `copies`."""

    panel: Panel
    name: str
    call: Node
    about: dict[str, Any]
    copies: Sequence[str] | None
    fitted: Any
    """The stored design."""

    def change(self, held: Held) -> Any:
        """The design with the columns `held`, less that with none held, which must be the stored one.

        A column that spatial+ adjusted is the exception. Its coefficient is applied to the whole difference.
        """
        as_fitted = self._design({})
        if self.about.get("spatial_plus"):
            return self._design(held) - as_fitted
        counted = np.flatnonzero(self.panel.counted)
        if abs(as_fitted - self.fitted)[counted].max() > 1e-9 * abs(self.fitted).max():
            raise InputError(f"The fit does not say enough about {self.name} to work it out at other values.")
        return self._design(held) - self.fitted

    def _design(self, held: Held) -> Any:
        weight = 1.0 * np.broadcast_to(outcomes_of(self.call, self.panel), self.panel.shape).ravel()
        times = self.call.option("times")
        if times is not None:
            weight *= self._numbers(times, held)
        copies: Any = sparse.csr_array(sparse.diags_array(weight) @ self._copies(held, weight != 0))
        one = self._one_copy(held, self.fitted.shape[1] // copies.shape[1], weight != 0)
        return row_products(copies, sparse.csr_array(one))

    def _copies(self, held: Held, needed: np.ndarray) -> Any:
        """Each cell's weight on each copy, as (cell, copy). A product has copies along its first side too."""
        if self.copies is None:
            return indicators(np.zeros(len(needed), int), 1)
        others = [side.subject for side in self.call.sides[:-1]]
        if "by_basis" not in self.about:
            return self._groups([*groups_of(self.call), *others], self.copies, held, needed)
        splines = sparse.csr_array(Basis(**self.about["by_basis"])(self._numbers(others[0], held)))
        if not groups_of(self.call):
            return splines
        labels = list(dict.fromkeys(label.rpartition(",")[0] for label in self.copies))
        return row_products(self._groups(groups_of(self.call), labels, held, needed), splines)

    def _groups(self, nodes: list[Node], labels: Sequence[str], held: Held, needed: np.ndarray) -> Any:
        """The indicators of the `labels`, each of which joins a level of every one of the `nodes`."""
        groupings = [Levels(node.source, *self._levels(node, held), None) for node in nodes]
        found = variables.crossed(groupings)
        copy = np.append(match(found.labels, labels), -1)[found.codes]
        unknown = (copy < 0) & (found.codes >= 0) & needed
        if unknown.any() and held.keys() & set(map(variables.word, nodes)):
            raise InputError(
                f"{self.name} was not fitted at {found.name} {found.labels[found.codes[unknown][0]]!r}."
            )
        if unknown.any():  # A season's levels are its own, and the stored design has them.
            entries = self.fitted.tocoo()
            reached = entries.data != 0
            copy[entries.row[reached]] = entries.col[reached] // (self.fitted.shape[1] // len(labels))
        return indicators(copy, len(labels))

    def _one_copy(self, held: Held, size: int, needed: np.ndarray) -> Any:
        subject, about = self.call.subject, self.about
        if about.get("is_coefficient"):
            return self._numbers(subject, held)[:, None]
        if "lags" in about:
            x = [self._numbers(subject, held, lag) for lag in about["lags"]]
            return cross_basis(Basis(**about["basis"]), Basis(**about["lag_basis"]), x, about["lags"])
        if "basis" in about:
            return Basis(**about["basis"])(self._numbers(subject, held))
        # One element for each level: that of any cell which the term reaches at this level.
        labels, codes = self._levels(subject, {})
        entries = self.fitted.tocoo()
        reached = entries.data != 0
        element = np.full(len(labels) + 1, -1)
        element[codes[entries.row[reached]]] = entries.col[reached] % size
        codes = self._levels(subject, held)[1]
        unfitted = (element[codes] < 0) & (codes >= 0) & needed
        if unfitted.any():
            code = codes[unfitted][0]
            raise InputError(f"{self.name} was not fitted at {subject.source} {labels[code]!r}.")
        cells = np.flatnonzero(element[codes] >= 0)
        return sparse.csr_array((np.ones(len(cells)), (cells, element[codes[cells]])), (len(codes), size))

    def _numbers(self, node: Node, held: Held, lag: int = 0) -> np.ndarray:
        if variables.word(node) in held:
            return np.full(self.panel.cases.size, self._value(node, held))
        known, filled = (_like_panel(self.panel, x) for x in variables.numbers(self.panel, node, lag))
        return np.where(np.isnan(filled), np.nanmean(known[self.panel.counted.ravel()]), filled)

    def _value(self, node: Node, held: Held) -> float:
        return on_term_scale(self.panel, node, held[variables.word(node)], self.name)

    def _levels(self, node: Node, held: Held) -> tuple[tuple[str, ...], np.ndarray]:
        found = variables.levels(self.panel, node)
        if found.name not in held:
            return found.labels, _like_panel(self.panel, found.codes)
        value = held[found.name]
        text = f"{self._value(node, held):.15g}" if isinstance(value, Real) else to_text(value)
        code = match([text], found.labels)[0]
        if code < 0:
            raise InputError(f"{self.name} has no level {with_nearest([text], found.labels)}.")
        return found.labels, np.full(self.panel.cases.size, code)

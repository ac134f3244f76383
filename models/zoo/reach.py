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
from ...data.tables.labels import match, to_text, with_nearest
from ...spatial.bases import Basis
from . import variables
from .building import outcomes_of
from .lags import cross_basis
from .text import Node

type Held = Mapping[str, Any]


def _arguments(call: Node) -> list[Node]:
    return [call.subject, *(call.options[key][1] for key in ("by", "times") if key in call.options)]


def columns_of(call: Node) -> list[str]:
    """The names in a term's first argument, ``by`` and ``times``."""
    return list(dict.fromkeys(map(variables.word, _arguments(call))))


def cells_lacking_a_lag(panel: Panel, call: Node, about: Mapping[str, Any]) -> np.ndarray:
    """Marks, in the panel's shape, the cells in which a term reads a lag that has no value."""
    unknown = np.zeros(panel.cases.size, bool)
    for node in filter(variables.is_lagged, _arguments(call)):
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
    panel: Panel
    name: str
    call: Node
    about: dict[str, Any]
    copies: Sequence[str] | None
    fitted: Any
    """The stored design."""

    def at(self, held: Held) -> Any:
        """The design with the columns `held`. With none held it must be the stored one."""
        counted = np.flatnonzero(self.panel.counted)
        if abs(self._design({}) - self.fitted)[counted].max() > 1e-9 * abs(self.fitted).max():
            raise InputError(f"The fit does not say enough about {self.name} to work it out at other values.")
        return self._design(held)

    def _design(self, held: Held) -> Any:
        options = {key: node for key, (_, node) in self.call.options.items()}
        weight = 1.0 * np.broadcast_to(outcomes_of(self.call, self.panel), self.panel.shape).ravel()
        copy, size = np.zeros(len(weight), int), self.fitted.shape[1] // len(self.copies or [None])
        if "times" in options:
            weight *= self._numbers(options["times"], held)
        if self.copies is not None:
            labels, codes = self._levels(options["by"], held)
            copy = np.append(match(labels, self.copies), -1)[codes]
        one: Any = sparse.coo_array(self._one_copy(held, size, weight != 0))
        places = one.row, np.maximum(copy, 0)[one.row] * size + one.col
        return sparse.csr_array((one.data * (weight * (copy >= 0))[one.row], places), self.fitted.shape)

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
        (labels, codes), entries = self._levels(subject, {}), self.fitted.tocoo()
        element, reached = np.full(len(labels) + 1, -1), entries.data != 0
        element[codes[entries.row[reached]]] = entries.col[reached] % size
        codes = self._levels(subject, held)[1]
        for code in codes[(element[codes] < 0) & (codes >= 0) & needed][:1]:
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
        if (code := match([text], found.labels)[0]) < 0:
            raise InputError(f"{self.name} has no level {with_nearest([text], found.labels)}.")
        return found.labels, np.full(self.panel.cases.size, code)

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
from .kinds.lags import cross_basis
from .language import variables
from .language.calls import outcomes_of
from .language.parsing import Node

type Held = Mapping[str, Any]


def columns_of(call: Node) -> list[str]:
    """The names in a term's first argument, ``by`` and ``times``."""
    nodes = [call.subject, *(call.options[key][1] for key in ("by", "times") if key in call.options)]
    return list(dict.fromkeys(map(variables.word, nodes)))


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

    def _like_panel(self, flat: np.ndarray) -> np.ndarray:
        return flat.reshape(len(self.panel.outcomes), -1).T.ravel()

    def _numbers(self, node: Node, held: Held, lag: int = 0) -> np.ndarray:
        if variables.word(node) in held:
            return np.full(self.panel.cases.size, self._value(node, held))
        known, filled = map(self._like_panel, variables.numbers(self.panel, node, lag))
        return np.where(np.isnan(filled), np.nanmean(known[self.panel.counted.ravel()]), filled)

    def _value(self, node: Node, held: Held) -> float:
        if node.arguments is None:
            if not isinstance(value := held[node.value], Real) or not np.isfinite(float(value)):
                raise InputError(f"{self.name} needs {node.value!r} as a number; got {value!r}.")
            return float(value)
        inner = self._value(node.subject, held)
        if node.value == "centred":
            known = self._like_panel(variables.numbers(self.panel, node.subject)[0])
            return inner - float(np.nanmean(known[self.panel.counted.ravel()]))
        if node.value == "log" and inner <= 0:
            raise InputError(f"{self.name} takes {node.source}, so that value must be positive.")
        return float(np.log(inner)) if node.value == "log" else inner

    def _levels(self, node: Node, held: Held) -> tuple[tuple[str, ...], np.ndarray]:
        found = variables.levels(self.panel, node)
        if found.name not in held:
            return found.labels, self._like_panel(found.codes)
        value = held[found.name]
        text = f"{self._value(node, held):.15g}" if isinstance(value, Real) else to_text(value)
        if (code := match([text], found.labels)[0]) < 0:
            raise InputError(f"{self.name} has no level {with_nearest([text], found.labels)}.")
        return found.labels, np.full(self.panel.cases.size, code)

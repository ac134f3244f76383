"""What a fit says about itself. `to_dict` is the content of summary.json, besides the criteria."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from .verdict import ReliabilityWarning, Verdict


@dataclass(frozen=True)
class Model:
    family: str
    options: dict[str, Any]
    """Every option of the factory."""
    reporting_level: float | None
    description: tuple[str, ...]

    @property
    def likelihood(self) -> str:
        return self.options["likelihood"]


@dataclass(frozen=True)
class Record:
    verdict: Verdict
    details: dict[str, Any]
    """The engine's settings and its own figures."""
    model: Model
    notes: tuple[str, ...]
    engine: str
    seconds: dict[str, float]
    priors: dict[str, str]
    seed: int
    versions: dict[str, str]

    @property
    def doubt(self) -> str:
        """What to call this fit if it failed its checks."""
        return "not converged" if self.engine == "nuts" else "unreliable"

    def warn(self, stacklevel: int) -> None:
        if not self.verdict.converged:
            state = "has not converged" if self.engine == "nuts" else "is unreliable"
            text = f"This fit {state}. {' '.join(self.verdict.problems)}"
            warnings.warn(text, ReliabilityWarning, stacklevel=stacklevel + 1)

    def to_dict(self) -> dict[str, Any]:
        own, model = _plain(self), _plain(self.model)
        del own["verdict"]
        own["model"] = {"family": model.pop("family"), **model.pop("options"), **model}
        return {"converged": self.verdict.converged, **_plain(self.verdict), **own.pop("details"), **own}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        rest, options = dict(content), dict(content["model"])
        del rest["model"], rest["converged"]
        verdict, own = Verdict(**_take(rest, Verdict)), _take(rest, cls)
        model = Model(**_take(options, Model), options=options)
        return cls(verdict, rest, model, **own)


def _plain(value: Any) -> dict[str, Any]:
    """A copy of a dataclass's fields, with lists for tuples as in JSON."""
    found = {field.name: getattr(value, field.name) for field in fields(value)}
    return copy.deepcopy({name: list(x) if isinstance(x, tuple) else x for name, x in found.items()})


def _take(content: dict[str, Any], kind: Any) -> dict[str, Any]:
    """Remove and return the entries that are fields of a dataclass, with tuples for lists."""
    found = {field.name: content.pop(field.name) for field in fields(kind) if field.name in content}
    return {name: tuple(x) if isinstance(x, list) else x for name, x in found.items()}

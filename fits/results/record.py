"""What a fit says about itself. `to_dict` is the content of summary.json, besides the criteria."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from ...models.counts.likelihoods import likelihood_named
from .checks.verdict import MisfitWarning, ReliabilityWarning, Verdict
from .summaries.covariates import Covariate

ADDITIONS = "The PyMC model has the user's own additions."
OWN_MODEL = "The PyMC model and its likelihood are the user's own."
FURTHER = "This is a further predictor of that model, on a scale that only its likelihood knows."


@dataclass(frozen=True)
class Model:
    """The model of a fit: its factory's name and options, and its description in words."""

    family: str
    options: dict[str, Any]
    """Every option of the factory."""
    reporting_level: float | tuple[float, ...] | None
    description: tuple[str, ...]

    @property
    def likelihood(self) -> str:
        """The likelihood's name, such as "poisson". It is "own" for one that arealis cannot compute."""
        return self.options["likelihood"]

    @property
    def is_changed(self) -> bool:
        """Whether the user added to the PyMC model, so that its options do not describe all of it."""
        return ADDITIONS in self.description or self.is_own

    @property
    def is_own(self) -> bool:
        """Whether the user wrote the PyMC model, so that the options are its first predictor's."""
        return OWN_MODEL in self.description

    @property
    def ratio(self) -> str:
        """What ``exp(term)`` multiplies."""
        if FURTHER in self.description:
            return "odds or mean"
        return "odds" if likelihood_named(self.likelihood).is_logistic else "risk"


@dataclass(frozen=True)
class Record:
    """What a fit says about itself: its verdict, model, priors, choices, notes, seed and versions."""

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
    choices: tuple[str, ...] = ()
    """What was decided for the user and changes a number."""
    data_notes: tuple[str, ...] = ()
    account: dict[str, Any] | None = None
    """The panel's account of its cases. Hidden fits and earlier releases have none."""
    covariates: tuple[Covariate, ...] = ()
    source: str | None = None
    """The observations' fingerprint, if it is not the panel's: where cells that lack a lag were left out, or
    the likelihood is the user's own."""
    hide_below: int | None = None
    """Counts under this are kept out of the report."""
    hide_in_tables: bool = False
    """Whether they are kept out of the tables on disk and the GeoPackage too."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The arguments of `fit` that the run started with. Earlier releases did not keep them."""
    options_as_given: dict[str, Any] = field(default_factory=dict)
    """``scale`` as it was given, since the model's options have what it came to. Earlier releases lack it."""
    left_out: tuple[str, ...] = ()
    """The tables and measures that cannot be computed, because the likelihood is the user's own."""

    @property
    def table_threshold(self) -> int | None:
        """Counts under this are kept out of the tables on disk."""
        return self.hide_below if self.hide_in_tables else None

    @property
    def is_sampled(self) -> bool:
        """Whether the draws are Markov chains, from our NUTS or nutpie's."""
        return self.engine != "laplace"

    @property
    def doubt(self) -> str:
        """What to call this fit if it failed its checks."""
        return "not converged" if self.is_sampled else "unreliable"

    @property
    def flags(self) -> list[str]:
        """A few words for each kind of doubt about this fit, the gravest first."""
        verdict = self.verdict
        kinds = {
            self.doubt: verdict.problems,
            "should be refitted": verdict.refit,
            "poor fit": verdict.misfit,
        }
        return [words for words, reasons in kinds.items() if reasons]

    @property
    def warning(self) -> str:
        """`flags` for a table's cell or a figure. It is empty if there are none."""
        return "; ".join(self.flags).upper()

    @property
    def refit_advice(self) -> str:
        """Why a fit from an earlier release should be made again. It is empty if there is no need."""
        reasons = " ".join(self.verdict.refit)
        if not reasons:
            return ""
        return f"This fit is from an earlier release and should be refitted. {reasons}"

    def warn(self, stacklevel: int) -> None:
        """Give a `ReliabilityWarning` and a `MisfitWarning`, where the verdict calls for them.

        Parameters
        ----------
        stacklevel : int
            As for `warnings.warn`, counted from this method's caller.
        """
        verdict = self.verdict
        state = "has not converged" if self.is_sampled else "is unreliable"
        for category, opening, reasons in (
            (ReliabilityWarning, f"This fit {state}.", verdict.problems),
            (MisfitWarning, "This model misses the counts.", verdict.misfit),
        ):
            if reasons:
                warnings.warn(" ".join([opening, *reasons]), category, stacklevel=stacklevel + 1)

    def to_dict(self) -> dict[str, Any]:
        """The record in JSON's types.

        Returns
        -------
        dict
            The fields of the record, of its verdict and of its `details`, side by side.
        """
        own, model = _plain(self), _plain(self.model)
        del own["verdict"]
        own["covariates"] = list(map(_plain, self.covariates))
        own["model"] = {"family": model.pop("family"), **model.pop("options"), **model}
        return {"converged": self.verdict.converged, **_plain(self.verdict), **own.pop("details"), **own}

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Parameters
        ----------
        content : dict
            From `to_dict`, of this release or an earlier one.

        Returns
        -------
        Record
            Entries that are no field of the record or of its verdict become its `details`.
        """
        rest, options = dict(content), dict(content["model"])
        del rest["model"], rest["converged"]
        verdict = Verdict(**_take(rest, Verdict))
        own = _take(rest, cls)
        model = Model(**_take(options, Model), options=options)
        own["covariates"] = tuple(Covariate(**entry) for entry in own.get("covariates", ()))
        return cls(verdict, rest, model, **own)


def _plain(value: Any) -> dict[str, Any]:
    """A copy of a dataclass's fields, in JSON's types."""
    return {field.name: _native(getattr(value, field.name)) for field in fields(value)}


def _native(value: Any) -> Any:
    """An argument may be one of NumPy's numbers, as from a table of settings, and JSON refuses those."""
    if isinstance(value, Mapping):
        return {name: _native(x) for name, x in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_native, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


def _take(content: dict[str, Any], kind: Any) -> dict[str, Any]:
    """Remove and return the entries that are fields of a dataclass, with tuples for lists."""
    found = {field.name: content.pop(field.name) for field in fields(kind) if field.name in content}
    return {name: tuple(x) if isinstance(x, list) else x for name, x in found.items()}

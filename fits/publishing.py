"""The fit that may be published: the same model, fitted again with the small counts as ranges."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..data import Panel, PrivacyWarning, hide_counts
from ..data.privacy.hiding import CannotHide
from ..models import FACTORIES
from ..models.spec import Spec
from .fitting import fit
from .results.record import Record
from .results.result import Result


def published(result: Result, announce: Callable[[int], object] | None = None, **options: Any) -> Result:
    """The fit to show in place of one that has a threshold.

    Parameters
    ----------
    result
        Any fit. One without a threshold, or whose counts are hidden already, is returned as it is.
    announce
        Called with the threshold just before a new fit starts.
    **options
        ``cores`` and ``progress``, as in `fit`.

    Returns
    -------
    Result
        A fit of the same model, by the same engine and seed, to the panel from `hide_counts`. If there can
        be none it is `result` itself, with a `PrivacyWarning`.
    """
    record = result.record
    if record.hide_below is None or result._is_hidden:
        return result
    try:
        spec = _hidden_model(result, record.hide_below)
    except CannotHide as error:
        warnings.warn(
            f"DO NOT PUBLISH THIS: the counts below {record.hide_below} are blanked, but they can be worked "
            f"back from the estimates, because the fit cannot be made again without them. {error}",
            PrivacyWarning,
            stacklevel=3,
        )
        return result
    if announce is not None:
        announce(record.hide_below)
    # The settings as asked for. Those that a run ended with depend on how the exact counts made it go.
    options = {"progress": False} | options | record.settings
    refit = fit(spec, engine=record.engine, seed=record.seed, **options)
    if record.source and not refit.record.source:
        notes = (*refit.record.notes, "Cells that lack a lag are left out of the fit.")
        return replace(refit, record=replace(refit.record, notes=notes))
    return refit


def _hidden_model(result: Result, below: int) -> Spec:
    if result.record.model.is_changed:
        raise CannotHide(
            "It has PyMC code of your own. Build that model on hide_counts(panel, below), and fit it."
        )
    return _described(result.record, hide_counts(result._reduction.given, below))


def _described(record: Record, panel: Panel) -> Spec:
    """The model of a record, on another panel.

    A record holds what ``scale`` came to, and under the default priors True is not always the same as
    leaving it unset. The record's choices say which of the two the fit had.
    """
    factory, options = FACTORIES[record.model.family], record.model.options
    with warnings.catch_warnings(action="ignore"):  # The fit repeats them in its notes.
        stated = factory.describe(panel, **options)
        if not (options["scale"] and options["priors"] == "default"):
            return stated
        unset = factory.describe(panel, **options | {"scale": None})
    differences = set(stated.term.choices) ^ set(unset.term.choices)
    was_stated = differences & set(record.choices) == differences & set(stated.term.choices)
    return stated if record.choices and differences and was_stated else unset


Result._published = published

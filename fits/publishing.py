"""The fit that may be published: the same model, fitted again with the small counts as ranges."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..data import PrivacyWarning, hide_counts
from ..data.privacy.hiding import CannotHide
from ..models.spec import Spec
from .fitting import fit
from .results.result import Result
from .results.stored_model import describe_again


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
    """The fit's model on its table with the counts under `below` as ranges. It may raise `CannotHide`."""
    if result.record.model.is_own:
        raise CannotHide(
            "Its likelihood is your own PyMC code. To publish it, give that likelihood the small counts as "
            "ranges yourself, and a panel without them."
        )
    if result.record.model.is_changed:
        raise CannotHide(
            "It has PyMC code of your own. Build that model on hide_counts(panel, below), and fit it."
        )
    return describe_again(result.record, hide_counts(result._reduction.given, below), may_guess=True)

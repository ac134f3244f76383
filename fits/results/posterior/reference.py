"""Keeps "risk 1" at the table's own overall rate when suppression hides what that rate is.

The reader estimates the rate with a simple model. Where the fit finds a total that is c times the reader's,
the expected counts become ``c E`` and the risks ``R / c``. The fitted counts do not change.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from ....data import Panel
from .predictor import Predictor, StoredTerm, listed, listing

TOLERANCE = 0.05
WORK = 2_000_000
"""The totals are means over about this many cells x draws."""


def rebase(predictor: Predictor) -> tuple[Panel, xr.Dataset, list[str]]:
    """The panel, its ``constant_data`` with the term ``reference`` if that is needed, and words for it."""
    seen, constants = predictor.observations, predictor.groups["constant_data"]
    panel, totals = seen.panel, np.nansum(seen.panel.expected, axis=(0, 1))
    # Expected counts that the user has put in the reader's place stay as they are.
    estimated = np.isclose(
        totals, [panel.estimated_totals.get(name, np.nan) for name in panel.outcomes], 1e-9, 0
    )
    if not (estimated.any() and seen.censored):
        return panel, constants, []
    factor = _likely_over_expected(predictor)
    factor = np.where(estimated & (np.abs(np.log(factor)) > TOLERANCE) & np.isfinite(factor), factor, 1)
    if seen.likelihood.is_logistic:
        factor = np.where(factor * seen.exposure.rate[seen.positions].max(axis=(0, 1)) < 1, factor, 1)
    if (factor == 1).all():
        return panel, constants, []

    changed = [
        (name, c, total) for name, c, total in zip(panel.outcomes, factor, totals, strict=True) if c != 1
    ]
    totals = panel.estimated_totals | {name: float(c * total) for name, c, total in changed}
    panel = replace(panel, expected=panel.expected * factor, estimated_totals=totals)
    shift = np.broadcast_to(-np.log(factor), panel.shape)
    if seen.likelihood.is_logistic:
        shift = (seen.exposure.logit_rate - replace(seen, panel=panel).exposure.logit_rate)[seen.positions]
    terms = listing([*listed(predictor.groups), StoredTerm("reference", "reference")])
    words = [
        f"The fit finds {c:.2f} times the cases of {name!r} that the reader estimated from the ranges. "
        "The expected counts were multiplied by that, so that risk 1 is the overall rate. The intercept "
        "still refers to the reader's expected counts."
        for name, c, _ in changed
    ]
    return panel, constants.assign(reference=(panel.dims, shift)).assign_attrs(terms), words


def _likely_over_expected(predictor: Predictor) -> np.ndarray:
    """The table's total, with each censored count at its posterior mean, over the expected total."""
    seen, cells, rng = predictor.observations, predictor.cells(slice(None)), np.random.default_rng(0)
    chosen, likely = predictor.some_draws(max(WORK // len(cells), 100)), np.zeros(len(cells))
    for draws in predictor.in_chunks(chosen):
        likely += seen.fill_counts(rng, cells, *predictor.reported(draws)).sum(axis=1) / len(chosen)
    expected = (seen.exposure.expected * seen.informative)[seen.positions]
    return likely.reshape(seen.panel.shape).sum(axis=(0, 1)) / expected.sum(axis=(0, 1))

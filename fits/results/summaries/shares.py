"""The shares of variability as the papers give them: of the posterior means of the random effects.

    share[term, outcome] = v[term] / sum of v over the random terms,    v = Var over cells of E[term | counts]

The cells are all areas in all periods but the forecast ones, and a term is on the scale of the predictor.
"""

from collections.abc import Iterable

import numpy as np

from ....models.terms.regression import is_in_covariate
from ...engine.spill import PART, release
from ..posterior.predictor import Predictor
from ..posterior.term_tables import about


def of_means(predictor: Predictor, terms: Iterable[str]) -> np.ndarray:
    """The shares as (outcome, term). They are NaN for a regression term, and where nothing varies."""
    panel, terms = predictor.observations.panel, list(terms)
    variances = np.full((len(panel.outcomes), len(terms)), np.nan)
    for k, term in enumerate(terms):
        if not _is_regression(predictor, term):
            past = _mean(predictor, term)[..., : len(panel.periods) - panel.n_future, :]
            variances[:, k] = past.var(axis=tuple(range(past.ndim - 1)))
    total = np.nansum(variances, axis=1, keepdims=True)
    return variances / np.where(total > 0, total, np.nan)


def _is_regression(predictor: Predictor, term: str) -> bool:
    """Whether it is the covariates, or a slope or a curve in one."""
    summary = predictor.groups.get(f"summaries/{term}")
    return term == "covariates" or (summary is not None and is_in_covariate(about(summary)))


def _mean(predictor: Predictor, term: str) -> np.ndarray:
    """A term's posterior mean with the periods and outcomes last, and length one where it is constant."""
    if term not in predictor.fields:
        design, coefficients = predictor.products[term]
        return (design @ coefficients.mean(axis=1)).reshape(predictor.observations.panel.shape)
    field = predictor.fields[term]
    total, step = np.zeros(field.shape[:-1]), max(PART // field[..., 0].nbytes, 1)
    for start in range(0, predictor.n_draws, step):
        total += field[..., start : start + step].sum(axis=-1, dtype=float)
        release(field)
    return total / predictor.n_draws

"""Leave-one-out steps along several directions, against dense algebra."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from scipy import stats

from arealis.fits import fit
from arealis.fits.results.summaries.combination import Combination
from arealis.fits.results.summaries.directions import MappedDirection, common_directions, directions
from arealis.models import knorr_held, m_model

ONLY = {"spatial": "none", "temporal": "none", "interaction": "none", "scale": False}


def moves(spec, direction, values):
    """How far each cell's unit step moves every cell, as (cell, cell)."""
    component, rows = direction.component, []
    groups = component.space.axis.groups
    for cell, (j, i, t) in enumerate(np.ndindex(spec.shape)):
        if isinstance(direction, MappedDirection):
            i, t = np.abs(component.design[[cell]].toarray()).argmax(), 0
        i = min(i, len(groups) - 1)
        in_group = (groups == groups[i]) & (groups >= 0)
        in_space = np.eye(len(groups))[i] - in_group / max(in_group.sum(), 1)
        in_columns = np.linalg.inv(component.matrix(values)[:, : component.columns])[
            0 if component.shared else j
        ]
        x = np.einsum("c,i,t->cit", in_columns, in_space, direction.time[:, t])
        rows.append(component.field(values, x).ravel())
    return np.array(rows)


def test_the_overlap_of_any_two_directions_is_that_of_their_fields(lattice):
    panel = lattice(2, 3, 4, 2, broken=True, forecast=1)
    terms = f"iid(area) + ar1(time) + rw1(time, by=area, outcomes=[{panel.outcomes[1]}])"
    spec, rng = m_model.describe(panel, interaction="IV", terms=terms), np.random.default_rng(0)
    values = spec.constrain(rng.normal(0, 0.3, spec.n_hypers))[0]
    weights = (rng.uniform(1, 9, np.prod(spec.shape)) * spec.observations.informative).reshape(1, *spec.shape)
    every = [*directions(spec), *common_directions(spec)]
    fields = {direction: moves(spec, direction, values) for direction in every}
    combination = Combination(every[0], {every[0]: np.ones_like(weights)}, weights)
    assert len({type(direction) for direction in every}) == 4
    for first, second in combinations_with_replacement(every, 2):
        cells = (first.reaches & second.reaches & (weights[0] > 0)).ravel()
        found = np.broadcast_to(combination._curvature(first, second)(weights), weights.shape).ravel()
        assert found[cells] == pytest.approx(((fields[first] * fields[second]) @ weights.ravel())[cells])
        slope = np.broadcast_to(first.slope(weights), weights.shape).ravel()
        assert slope[cells] == pytest.approx((fields[first] @ weights.ravel())[cells])


@pytest.mark.parametrize("case", ["sums over areas", "off the grid"])
def test_the_log_score_of_large_counts_is_that_of_the_normal_model(lattice, case):
    """Log counts in the thousands are normal with the variance 1 / count, which has a closed form."""
    panel = lattice(2, 3, 5)
    steps = np.diff(np.eye(5), axis=0)
    if case == "sums over areas":
        terms = "iid(time, name=a) + iid(area, by=time, name=b)"
        shape = np.kron(np.ones((6, 6)), np.eye(5) - 1 / 5) + np.kron(np.eye(6) - 1 / 6, np.eye(5))
    else:
        terms = "iid(area, name=a) + rw1(time, by=area, shared_sigma=False, name=b)"
        shape = np.kron(np.eye(6) - 1 / 6, np.ones((5, 5))) + np.kron(
            np.eye(6), np.linalg.pinv(steps.T @ steps)
        )
    rng, expected = np.random.default_rng(0), np.full(panel.shape, 5000.0)
    cases = rng.poisson(5000 * np.exp(rng.multivariate_normal(np.zeros(30), 0.3**2 * shape)))
    panel = replace(panel, cases=1.0 * cases.reshape(panel.shape), expected=expected, population=None)
    known = dict.fromkeys(["sigma_a", "sigma_b"], "uniform(0.299, 0.301)")
    result = fit(knorr_held.describe(panel, **ONLY, terms=terms, prior=known), engine="laplace", seed=1)

    precision = np.linalg.inv(25 + 0.3**2 * shape + np.diag(1 / cases))
    variance = 1 / np.diag(precision)
    residual = precision @ np.log(cases / 5000) * variance
    log_cpo = stats.norm.logpdf(residual, scale=np.sqrt(variance)) - np.log(cases)
    assert result.criteria()["log_score"] == pytest.approx(-log_cpo.mean(), abs=0.01)

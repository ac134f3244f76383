"""Terms over kept strata lie on the grid, and have the distribution that they have off it."""

import numpy as np
import pytest
from scipy import linalg

from arealis.data import read_panel
from arealis.models import knorr_held, m_model
from arealis.models.terms.placing import grid

ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}


def prior(spec, u=0.3):
    """The covariance of the components over the cells."""
    values, total = spec.constrain(np.full(spec.n_hypers, u))[0], 0
    for c in spec.components:
        free = np.kron(c.space.axis.subspace, np.eye(c.shape[2]))
        design = c.unit_design(spec.shape[0]).toarray() @ free
        for weights, loading in zip(c.penalty_weights(values).T, c.matrix(values), strict=True):
            precision = sum(w * p.toarray() for w, p in zip(weights, c.penalties, strict=True))
            own = design * np.repeat(loading, len(design) // len(loading))[:, None]
            total = total + own @ np.linalg.solve(free.T @ precision @ free, own.T)
    return total


@pytest.mark.parametrize(
    "terms",
    [
        "rw2(age)",
        "icar(area) * rw1(age)",
        "rw1(age) * bym2(area, by=sex)",
        "rw1(time) * rw2(age)",
        "ar1(time) * rw1(age, by=[outcome, sex])",
        "ar1(age, by=time)",
        "rw1(age, by=time, shared_sigma=False)",
        "iid(area) * iid(sex)",
    ],
)
def test_a_term_is_the_same_on_the_grid_and_off_it(by_age, monkeypatch, terms):
    panel = by_age(cases=["a", "b"])
    on = m_model.describe(panel, **ONLY, terms=terms)
    monkeypatch.setattr(grid, "fits", lambda *_: False)
    off = m_model.describe(panel, **ONLY, terms=terms)
    assert all(c.is_on_grid for c in on.components)
    assert not any(c.is_on_grid for c in off.components)
    assert np.abs(prior(on) - prior(off)).max() < 1e-8
    assert np.linalg.matrix_rank(np.vstack([on.design, off.design])) == len(on.design)

    def log_det(spec, u):
        values = spec.constrain(np.full(spec.n_hypers, u))[0]
        scales = (c.rank * np.log(c.matrix(values).max(axis=1)).sum() for c in spec.components)
        return sum(c.log_det(values) for c in spec.components) - 2 * sum(scales)

    assert log_det(on, 0.5) - log_det(on, 0) == pytest.approx(log_det(off, 0.5) - log_det(off, 0))


def test_a_map_by_age_has_the_dense_kronecker_covariance(by_age):
    spec = knorr_held.describe(by_age(), **ONLY, terms="icar(area) * rw1(age)", scale=False)
    (sigma,) = spec.constrain(np.full(1, 0.3))[0]["sigma_icar_area_rw1_age"]
    in_a_row, over_age = (linalg.pinv(d.T @ d) for d in (np.diff(np.eye(n), axis=0) for n in (6, 5)))
    assert (
        np.abs(prior(spec) - sigma**2 * np.kron(np.kron(in_a_row, over_age), np.ones((8, 8)))).max() < 1e-10
    )


def test_spatial_plus_in_one_area_removes_the_slowest_modes_of_a_walk(months):
    table = (
        months.query("area == 0")
        .dropna()
        .merge(months[["zone"]].drop_duplicates(), "cross", suffixes=("_", ""))
    )
    roles = {"time": "time", "cases": "a", "population": "people", "strata": "zone", "covariates": "x"}
    with pytest.warns(UserWarning, match="forecast"):
        panel = read_panel(table, **roles, keep_strata=True, forecast=1)
    spec = knorr_held.describe(panel, spatial="none", interaction="none", spatial_plus=2)
    steps = np.diff(np.eye(24), axis=0)
    fast = linalg.eigh(steps.T @ steps)[1][:, 3:]
    wanted = fast @ fast.T @ panel.covariates["x"][0, :24, 0]
    assert spec.design[1].reshape(3, 25)[:, :24] == pytest.approx(np.tile(wanted, (3, 1)))

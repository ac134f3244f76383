"""A term's structure decides how it is laid on the cells, and no form changes its distribution."""

import numpy as np
import pytest

from arealis.models import knorr_held, m_model

ONLY = {"spatial": "none", "temporal": "none", "interaction": "none"}


@pytest.mark.parametrize(
    ("terms", "is_on_grid"),
    [
        ("bym2(area)", True),
        ("rw2(time, by=[area, outcome])", True),
        ("iid(area, by=[time, outcome])", True),
        ("leroux(area) * ar1(time)", True),
        ("season(time, period=24)", True),
        ("rw1(time, by=zone)", False),
        ("icar(area, times=x)", False),
        ("icar(area, centre=False)", False),
        ("rw1(time, outcomes=a)", False),
        ("pcar(area) * ar1(time)", False),
    ],
)
def test_a_term_over_the_panels_own_dimensions_lies_on_the_grid(monthly, terms, is_on_grid):
    spec = m_model.describe(monthly(cases=["a", "b"]), **ONLY, terms=terms)
    assert {component.is_on_grid for component in spec.components} == {is_on_grid}


def test_a_column_that_numbers_the_periods_is_time(monthly, months):
    panel = monthly(months.assign(dose=months.index % 30))
    first, second = (knorr_held.describe(panel, **ONLY, terms=f"rw1({x})") for x in ("dose", "time"))
    assert first.components[0].time.axis.basis == pytest.approx(second.components[0].time.axis.basis)


@pytest.mark.parametrize("options", [{}, {"temporal": "ar1"}, {"temporal": "iid", "interaction": "I"}])
def test_the_banded_form_of_a_long_side_has_the_same_covariance(lattice, options):
    spec = knorr_held.describe(lattice(1, 2, 50, forecast=2), **options)
    values = spec.constrain(np.full(spec.n_hypers, 0.3))[0]
    long = [component.time for component in spec.components if component.time.banded]
    assert len(long) == 2
    for margin in long:
        weights = margin.weight_table(values, 1)[0]
        dense, banded = (axis.covariance(weights, np.eye(52)) for axis in (margin.axis, margin.banded))
        assert banded == pytest.approx(dense, abs=1e-8)
        assert max(penalty.nnz for penalty in margin.banded.penalties) < 6 * 52

"""M-models with fewer factors than outcomes, where an outcome has no pattern."""

from dataclasses import replace

import numpy as np
import pytest

from arealis.fits import fit
from arealis.fits.results.checks.verdict import ReliabilityWarning
from arealis.fits.transport.pilot import settle
from arealis.models import m_model


def test_a_first_outcome_that_cannot_fix_the_sign_is_reported(lattice):
    panel, slope = lattice(6, 6, 1, 3, level=30), np.repeat(np.linspace(-0.6, 0.6, 6), 6)
    means = panel.expected * np.exp(np.outer(slope, [0, 1, 1]))[:, None]
    panel = replace(panel, cases=np.random.default_rng(0).poisson(means).astype(float))
    with pytest.warns(ReliabilityWarning, match="too little of space factor 1 to fix its sign"):
        fit(m_model.describe(panel, factors=1), engine="laplace", seed=1)
    result = fit(m_model.describe(panel.select(list("bca")), factors=1), engine="laplace", seed=1)
    assert result.converged and result.parameters()["sd"]["corr_space[b,a]"] > 0.3


@pytest.mark.parametrize("factors", [1, 2])
def test_the_scale_does_not_collapse_without_a_pattern(lattice, factors):
    anchor = settle(m_model.describe(lattice(5, 5, 1, 3, level=5), factors=factors)).anchor
    assert 0.01 < anchor.values["sigma_space"][0] < 0.5

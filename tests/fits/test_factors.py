"""M-models with fewer factors than outcomes, where an outcome has no pattern."""

from dataclasses import replace

import numpy as np
import pytest

from arealis.fits import fit
from arealis.fits.results.checks.verdict import ReliabilityWarning
from arealis.fits.transport.modes.starts import ModeCauses
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import m_model


def test_a_first_outcome_that_cannot_fix_the_sign_gives_two_modes(lattice, monkeypatch):
    panel, slope = lattice(6, 6, 1, 3, level=30), np.repeat(np.linspace(-0.6, 0.6, 6), 6)
    means = panel.expected * np.exp(np.outer(slope, [0, 1, 1]))[:, None]
    panel = replace(panel, cases=np.random.default_rng(0).poisson(means).astype(float))
    both = fit(m_model.describe(panel, factors=1), engine="laplace", seed=1)
    assert both.converged and both.summary()["mode_shares"] == pytest.approx([0.85, 0.15], abs=0.04)
    monkeypatch.setattr(ModeCauses, "starts", lambda *_: iter(()))  # A changed PyMC model is not searched.
    with pytest.warns(ReliabilityWarning, match="too little of space factor 1 to fix its sign"):
        fit(m_model.describe(panel, factors=1), engine="laplace", seed=1)
    result = fit(m_model.describe(panel.select(list("bca")), factors=1), engine="laplace", seed=1)
    assert result.converged and result.parameters()["sd"]["corr_space[b,a]"] > 0.3


@pytest.mark.filterwarnings("ignore::arealis.fits.MisfitWarning", "ignore::arealis.fits.ReliabilityWarning")
@pytest.mark.parametrize("sizes", [(0.3, 0.34), (0.34, 0.3)])
def test_one_factor_for_two_patterns_takes_the_stronger(lattice, sizes):
    panel, (row, column) = lattice(6, 6, 1, 4, level=200), np.divmod(np.arange(36), 6)
    patterns = np.column_stack([row - 2.5, column - 2.5]) / 2.5 * sizes
    expected = np.full(panel.shape, 200.0)
    cases = np.round(expected * np.exp(patterns.repeat(2, axis=1))[:, None])
    result = fit(
        m_model.describe(replace(panel, cases=cases, expected=expected), factors=1), engine="laplace", seed=1
    )
    loading = result.parameter_draws()["loading_space[1,d]"].abs().mean()
    assert (loading > result.parameters()["mean"]["sd_space[a]"]) == (sizes[1] > sizes[0])


@pytest.mark.parametrize("factors", [1, 2])
def test_the_scale_does_not_collapse_without_a_pattern(lattice, factors):
    expansion = fit_pilot(m_model.describe(lattice(5, 5, 1, 3, level=5), factors=factors)).expansion
    assert 0.01 < expansion.values["sigma_space"][0] < 0.5

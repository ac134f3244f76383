import pytest

from arealis.fits import fit
from arealis.fits.engine.interface import Run
from arealis.fits.nuts import engine as nuts
from arealis.models import knorr_held


@pytest.mark.filterwarnings("ignore::arealis.fits.ReliabilityWarning")
def test_a_run_that_falls_short_is_extended_up_to_the_limit(lattice, monkeypatch):
    monkeypatch.setattr("arealis.fits.results.verdict.MIN_ESS", 10**6)
    summary = fit(knorr_held.describe(lattice(2, 3, 1)), chains=1, seed=1, progress=False).summary()
    assert (summary["thin"], summary["converged"], summary["seed"]) == (nuts.MAX_THIN, False, 1)


def test_a_divergence_shortens_the_steps_three_times_at_most(lattice):
    engine, run = nuts.Nuts(knorr_held.describe(lattice(2, 3, 1))), Run(4, 1000, 200, 1, 1, False, 0.9)
    targets = []
    while run := engine.retry(run, shortfall=0.5, diverged=True):
        targets.append((run.thin, run.target_accept))
    assert targets == [(1, 0.975), (1, 0.9938), (1, 0.9985)]

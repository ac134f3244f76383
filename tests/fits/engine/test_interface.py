import numpy as np
import pytest

from arealis.data import InputError
from arealis.fits import fit
from arealis.fits.engine.interface import plan
from arealis.fits.fitting import open_engine
from arealis.models import knorr_held


@pytest.mark.parametrize("name", ["nuts", "laplace"])
def test_an_engine_hands_over_the_draws_that_were_planned(lattice, name):
    spec = knorr_held.describe(lattice(2, 3, 3, level=100))
    engine = open_engine(name, spec)
    run = plan(engine, 2, 50, None, 1, 1, False, None)
    engine.prepare(run)
    draws = engine.draw(run)
    assert np.prod(draws.shape) == 100 and draws.is_markov == (name == "nuts") and engine.work_space(run) > 0
    assert draws.values.keys() == {hyper.name for hyper in spec.term.hypers}
    assert draws.coefficients.mean() == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    "bad",
    [{"engine": "inla"}, {"chains": None}, {"draws": 5}, {"seed": -1}, {"cores": 0}, {"target_accept": 1}],
)
def test_bad_settings_are_named(lattice, bad):
    with pytest.raises(InputError, match=f"{min(bad)} must"):
        fit(knorr_held.describe(lattice(2, 3, 1)), **bad)

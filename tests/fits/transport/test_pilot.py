"""The pilot fit of a model that has no fields."""

import numpy as np
import pytest

from arealis.fits.transport import pilot
from arealis.fits.transport.sequential import SequentialTransport
from arealis.models import knorr_held
from arealis.models.counts.likelihoods import LIKELIHOODS

NO_FIELDS = dict.fromkeys(["spatial", "temporal", "interaction"], "none")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("likelihood", "dispersion"),
    [("poisson", None), ("negative-binomial", "overdispersion"), ("negative-binomial", None)],
)
def test_a_plain_regression_has_both_transports(lattice, monkeypatch, likelihood, dispersion):
    monkeypatch.setattr(type(LIKELIHOODS[likelihood]), "dispersion", dispersion)
    spec = knorr_held.describe(lattice(3, 3, 4, covariates=["x"]), likelihood=likelihood, **NO_FIELDS)
    assert isinstance(pilot.fit_pilot(spec), SequentialTransport)

    # A restart after a divergence takes the joint one. Its coefficients must be nearly standard normal.
    joint = pilot._fit_joint(spec)
    z = np.array([1.0, -1.0])
    gradient = joint.density.value_and_gradient(np.append(np.zeros(joint.n_leading), z))[1]
    assert gradient[joint.n_leading :] == pytest.approx(-z, abs=0.2)

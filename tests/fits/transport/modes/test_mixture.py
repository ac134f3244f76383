import numpy as np
import pytest
from scipy import special

from arealis.fits.transport.modes.mixture import Mixture, Peak
from arealis.models import knorr_held


def test_the_weights_of_the_parts_are_shares_of_normal_kernels(lattice):
    bym = knorr_held.describe(lattice(3, 3, 1), spatial="bym")
    centres, sds = np.array([[0.0, -4], [-4, 0], [0, 0]]), np.array([[0.1, 0.5], [0.5, 0.2], [0.3, 0.3]])
    mixture = Mixture(bym, [Peak(u, np.diag(sd**2), 0) for u, sd in zip(centres, sds, strict=True)])
    for u in np.random.default_rng(0).normal(-1, 2, (5, 2)):
        plain = special.log_softmax(-(((u - centres) / sds) ** 2).sum(axis=1) / 2)
        assert [mixture.log_weight(k, u) for k in range(3)] == pytest.approx(plain, abs=1e-9)

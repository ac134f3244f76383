from dataclasses import replace

import numpy as np

from arealis.fits.transport.pilot import fit_pilot
from arealis.models import m_model


def test_well_informed_fields_stay_put_as_the_loadings_move(lattice, sparse_path):
    panel, rng = lattice(6, 6, 1, 2, level=10_000), np.random.default_rng(1)
    cases = rng.poisson(panel.expected * rng.lognormal(0, 0.4, panel.shape)).astype(float)
    spec = m_model.describe(replace(panel, cases=cases))
    transport, etas = fit_pilot(spec), []
    for sign in 1, -1:
        x = np.zeros(transport.size)
        x[: spec.n_hypers] = sign
        point = transport.point.run(x).outputs()
        etas.append(spec.predictor(spec.constrain(point["u"])[0], point["coefficients"], point))
    assert np.std(etas[0] - etas[1]) < 0.003  # Each has a posterior sd near 0.01.

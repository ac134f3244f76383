"""Fields without their sum-to-zero constraint."""

import numpy as np
import pytest

from arealis.fits import fit
from arealis.fits.transport.pilot import fit_pilot
from arealis.models import knorr_held, m_model, simulate

pytestmark = pytest.mark.filterwarnings("ignore::arealis.data.DataWarning")


@pytest.mark.parametrize(
    ("factory", "outcomes", "options"),
    [
        (knorr_held, 1, {"spatial": "pcar", "temporal": "ar1", "interaction": "leroux-ar1"}),
        (knorr_held, 1, {"spatial": "bym2", "temporal": "iid", "interaction": "I"}),
        (m_model, 2, {"spatial": "leroux", "interaction": "none"}),
    ],
)
def test_the_density_is_the_dense_one(lattice, factory, outcomes, options):
    spec = factory.describe(lattice(1, 3, 3, outcomes, broken=True, forecast=1), constrained=False, **options)
    transport, gaps = fit_pilot(spec), []

    def place(z):
        point = transport.point.run(z).outputs()
        inside = [(c.space.axis.subspace.T @ point[c.name]).ravel() for c in spec.components]
        return np.concatenate([point["u"], point["coefficients"], *inside])

    for z in 0.7 * np.random.default_rng(1).standard_normal((3, transport.size)):
        point = transport.point.run(z).outputs()
        values, dense = spec.constrain(point["u"])
        dense += spec.observations.log_likelihood(
            spec.predictor(values, point["coefficients"], point), values
        )
        dense -= point["coefficients"] ** 2 @ spec.effect_prior[1] / 2
        for c in spec.components:
            inside = np.kron(c.space.axis.subspace, np.eye(c.shape[2]))
            for k, x in enumerate(point[c.name].reshape(c.columns, -1)):
                q = np.kron(
                    *(
                        m.axis.precision(m.weight_table(values, c.columns)[k]).toarray()
                        for m in (c.space, c.time)
                    )
                )
                dense += (np.linalg.slogdet(inside.T @ q @ inside)[1] - x @ q @ x) / 2
        jacobian = [(place(z + step) - place(z - step)) / 2e-5 for step in 1e-5 * np.eye(len(z))]
        gaps.append(transport.density.value_and_gradient(z)[0] - dense - np.linalg.slogdet(jacobian)[1])
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("large", [False, True])
def test_the_intercept_widens_and_the_risks_stay(lattice, request, large):
    truth = {"intercept": 0, "sigma_space": 0.4, "mixing": 0.9}
    panel = simulate(knorr_held.describe(lattice(6, 6, 1, level=100), spatial="leroux"), truth, seed=1).panel
    if large:
        request.getfixturevalue("sparse_path")
    tied, free, approximate = (
        fit(
            knorr_held.describe(panel, spatial="leroux", constrained=flag),
            engine=engine,
            draws=1000,
            seed=1,
            progress=False,
        )
        for flag, engine in ((True, "nuts"), (False, "nuts"), (False, "laplace"))
    )
    assert free.converged and "No sum-to-zero constraint holds for: space" in repr(free)
    widths = [np.ptp(r.parameters().loc["intercept", ["q025", "q975"]]) for r in (tied, free, approximate)]
    assert widths[1] > 5 * widths[0] and widths[2] == pytest.approx(widths[1], rel=0.25)
    assert ((free.risks()["mean"] - tied.risks()["mean"]) / tied.risks()["sd"]).abs().max() < 0.1

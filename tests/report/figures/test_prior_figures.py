import numpy as np
import pytest

from arealis import report
from arealis.data import InputError


def test_pc_densities_are_exponential_in_the_dense_distance(lattice):
    panel = lattice(3, 4, 1)
    w = panel.graph.adjacency.toarray()
    degrees, eye = np.diag(w.sum(axis=1)), np.eye(12)
    smooth = np.linalg.pinv(degrees - w)
    covariances = {
        "pcar": lambda m: np.linalg.inv(degrees - m * w),
        "leroux": lambda m: np.linalg.inv(m * (degrees - w) + (1 - m) * eye),
        "bym2": lambda m: m * smooth / np.exp(np.log(np.diag(smooth)).mean()) + (1 - m) * eye,
    }

    def distance(covariance, m):
        ratio = np.linalg.solve(covariance(0), covariance(m))
        return np.sqrt(np.trace(ratio) - 12 - np.linalg.slogdet(ratio)[1])

    figure = report.plot_pc_priors(panel, "pc(0.6, 0.9)", scale=False)
    for ax, covariance in zip(figure.axes, covariances.values(), strict=True):
        rate = np.log(10) / distance(covariance, 0.6)
        for m, density in ax.lines[1].get_xydata()[20:480:60]:
            low, high = (distance(covariance, m + step) for step in (-1e-5, 1e-5))
            assert density == pytest.approx(rate * np.exp(-rate * low) * (high - low) / 2e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("priors", "spatial", "message"),
    [
        ("beta(2, 2)", "bym2", "no PC prior"),
        ("pc(0.5, 0.5)", "icar", "'mixing'"),
        ([], "bym2", "at least one"),
    ],
)
def test_mistakes(lattice, priors, spatial, message):
    with pytest.raises(InputError, match=message):
        report.plot_pc_priors(lattice(2, 2, 1), priors, spatial)

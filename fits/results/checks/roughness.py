"""Whether a smooth surface over the map is being asked to follow differences that are not smooth.

To pass through areas that differ sharply from their neighbours, a spline inflates its scale. Its prior then
expects a far larger surface than the one fitted, and the small areas between get intervals that are too
narrow. Their own counts are too few to show it, so the surface is compared with its prior instead. With C
the prior covariance of the centred surface f, ``f'f`` is a sum of chi-squares weighted by C's eigenvalues.
"""

import numpy as np
from scipy import linalg

from ....models.spec import Spec
from ...engine.draws import Draws
from ..posterior.predictor import Predictor
from .residuals import DRAWS


def surface_size(spec: Spec, draws: Draws, predictor: Predictor) -> tuple[np.ndarray, np.ndarray] | None:
    """For each outcome, the surface's sd over what its prior expects, and a z-score. None without one."""
    for component in spec.components:
        axis = component.space.axis
        if axis.basis is None or axis.is_white or component.varies != (True, False):
            continue
        values = {name: np.median(value, axis=(0, 1)) for name, value in draws.values.items()}
        precision = axis.precision(component.space.weight_table(values, component.columns)[0]).toarray()
        basis = axis.basis - axis.basis.mean(axis=0)
        weights = linalg.eigvalsh(basis.T @ basis, precision).clip(0)
        field = predictor.fields[component.term][..., predictor.some_draws(DRAWS)]
        field = field.reshape(len(field), -1, *field.shape[-2:])[:, 0]
        expected = np.square(component.matrix(values)).sum(axis=0) * weights.sum()
        ratios = len(field) * field.var(axis=0).mean(axis=-1) / expected
        return np.sqrt(ratios), np.array([lower_score(weights / weights.sum(), ratio) for ratio in ratios])
    return None


def lower_score(weights: np.ndarray, q: float) -> float:
    """The normal score of ``P(sum of weights x chi-square <= q)``, and 0 unless q is well below the mean 1.

    It is the saddlepoint approximation r* (Barndorff-Nielsen 1986), with ``K(t) = -sum log(1 - 2 t w) / 2``.
    """
    if not 0 < q < 0.5:
        return 0.0
    t = 0.0
    for _ in range(100):  # Newton's method on 1 / K'(t) = 1 / q, which is nearly linear
        tilted = weights / (1 - 2 * t * weights)
        t += (1 - tilted.sum() / q) * tilted.sum() / (2 * tilted @ tilted)
    r = -np.sqrt(2 * t * q + np.log1p(-2 * t * weights).sum())
    return float(r + np.log(t * np.sqrt(2 * np.square(weights / (1 - 2 * t * weights)).sum()) / r) / r)

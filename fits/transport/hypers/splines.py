"""Linear splines with rounded corners, which can be traced and differentiated.

Through values at the `KNOTS` k, with the first slope a and a change of slope b[j] at each inner knot,

    f(s) = f(k[0]) + a (s - k[0]) + sum over j of  b[j] ramp(s - k[j]) / 2
    ramp(g) = g + sqrt(g^2 + r^2),      which is twice a rounded max(g, 0)

Beyond the outer knots they go on as straight lines.
"""

import numpy as np

from ....models import ops
from ....models.ops import Array

KNOTS = np.arange(-3.5, 3.6, 0.5)
ROUNDING = 0.2
"""r"""


class LinearSplines:
    """Each output is a sum of one spline for each input. `values` is (output, input, knot)."""

    def __init__(self, values: np.ndarray) -> None:
        slopes = np.diff(values) / np.diff(KNOTS)
        self.first_slopes = slopes[..., 0]
        self.slope_changes = np.diff(slopes)
        self.intercepts = (values[..., 0] - self.first_slopes * KNOTS[0]).sum(axis=1)

    @classmethod
    def elementwise(cls, values: np.ndarray, n: int) -> "LinearSplines":
        """The one curve through `values`, applied to each of n inputs."""
        return cls(np.eye(n)[:, :, None] * values)

    def evaluate(self, s: Array) -> tuple[Array, Array]:
        """The outputs at the inputs `s`, and the slope of output k in input k."""
        curved, own_slopes = self.curved_part(s, np.eye(len(self.intercepts)))
        return self.first_slopes @ s + curved + self.intercepts, own_slopes

    def curved_part(self, s: Array, matrix: np.ndarray) -> tuple[Array, Array]:
        """`matrix` times the ramps' part of the outputs, and the whole slope of output k in input k."""
        gaps = s.reshape((-1, 1)) - KNOTS[1:-1]
        lengths = ops.sqrt(gaps * gaps + ROUNDING**2)
        ramps = gaps + lengths
        curved = (matrix @ self.slope_changes.reshape(len(self.intercepts), -1) / 2) @ ramps.reshape((-1,))
        own = np.arange(s.size)
        ramp_slopes = ramps / lengths
        own_slopes = (ramp_slopes * (self.slope_changes[own, own] / 2)).sum(axis=1) + self.first_slopes[
            own, own
        ]
        return curved, own_slopes

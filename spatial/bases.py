"""Spline bases in one variable that can be evaluated anywhere, and stored as plain values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Basis:
    """Functions over `knots`, which include both ends. Beyond the ends each goes on as a straight line.

    A "natural" basis has the natural cubic spline that is 1 at one knot and 0 at the others. A "bspline"
    has the B-splines of a `degree`, with the end knots repeated, and a "uniform" one continues the knots at
    equal steps, as P-splines do. All the functions add up to 1, and the first `skip` are left out.
    """

    kind: Literal["natural", "bspline", "uniform"]
    knots: list[float]
    degree: int = 3
    skip: int = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """A row for each of `x`."""
        from scipy.interpolate import BSpline, CubicSpline

        knots, inside = np.array(self.knots), np.clip(x, self.knots[0], self.knots[-1])
        if len(knots) == 1:
            return np.ones((len(x), 1))
        if self.kind == "natural":
            spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        else:
            steps = np.arange(1, self.degree + 1) * (knots[1] - knots[0]) * (self.kind == "uniform")
            padded = np.concatenate([knots[0] - steps[::-1], knots, knots[-1] + steps])
            spline = BSpline(padded, np.eye(len(knots) + self.degree - 1), self.degree)
        return (spline(inside) + (x - inside)[:, None] * spline(inside, 1))[:, self.skip :]

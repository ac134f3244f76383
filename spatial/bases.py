"""Spline bases in one variable that can be evaluated anywhere, and stored as plain values."""

from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Basis:
    """Functions over `knots`, which include both ends. Beyond the ends each goes on as a straight line.

    A "natural" basis has the natural cubic spline that is 1 at one knot and 0 at the others. A "bspline"
    has the B-splines of a `degree`, with the end knots repeated, and a "uniform" one continues the knots at
    the steps of its two end intervals, as P-splines do. All the functions add up to 1, and the first `skip`
    are left out.
    """

    kind: Literal["natural", "bspline", "uniform"]
    knots: list[float]
    degree: int = 3
    skip: int = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The functions at the points `x`, as (points, functions)."""
        from scipy.interpolate import BSpline, CubicSpline

        knots, inside = np.array(self.knots), np.clip(x, self.knots[0], self.knots[-1])
        if len(knots) == 1:
            return np.ones((len(x), 1))
        if self.kind == "natural":
            spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
        else:
            spline = BSpline(self._padded(), np.eye(len(knots) + self.degree - 1), self.degree)
        return (spline(inside) + (x - inside)[:, None] * spline(inside, 1))[:, self.skip :]

    def centres(self) -> np.ndarray:
        """The Greville abscissae of B-splines: the coefficients with which they add up to x itself."""
        return np.convolve(self._padded()[1:-1], np.ones(self.degree) / self.degree, "valid")

    def _padded(self) -> np.ndarray:
        """The knots with the `degree` more at each end that B-splines need."""
        knots = np.array(self.knots)
        steps = np.arange(1, self.degree + 1) if self.kind == "uniform" else np.zeros(self.degree)
        before, after = steps[::-1] * (knots[1] - knots[0]), steps * (knots[-1] - knots[-2])
        return np.concatenate([knots[0] - before, knots, knots[-1] + after])

"""P-spline bases in space and time (Eilers and Marx 1996; Vicente, Goicoa and Ugarte 2021).

A smooth is B-splines times coefficients that have a difference penalty K. It is split into the polynomial
trends that K leaves free, as (points, trends), and a penalised part whose basis is (points, coefficients).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..messages.errors import InputError
from .axis import Axis
from .bases import Basis
from .walks import differences, extension, root, typical_sd


@dataclass(frozen=True, eq=False)
class Spline:
    """The penalised part of a smooth, and the polynomial trends (columns) that its penalty leaves free."""

    axis: Axis
    trends: np.ndarray


def b_splines(x: np.ndarray, n_fitted: int, intervals: int | None, degree: int) -> tuple[np.ndarray, int]:
    """B-splines on equal intervals over ``x[:n_fitted]``, and how many of them cover that range.

    The knots go on at the same spacing to cover the rest of `x`.
    """
    fitted = x[:n_fitted]
    if np.ptp(fitted) == 0:
        raise InputError("A P-spline needs the areas' centroids to differ in both coordinates.")
    intervals = intervals or math.ceil(min(len(np.unique(fitted)) / 4, 40))
    unit = (x - fitted.min()) / np.ptp(fitted)
    pad = 0.05 / intervals
    position = (unit + pad) / (1 + 2 * pad) * intervals
    knots = np.arange(max(intervals, math.ceil(position.max())) + 1.0)
    return Basis("uniform", knots.tolist(), degree)(position), intervals + degree


def _check_size(n_coefficients: int, order: int) -> None:
    if n_coefficients <= order:
        raise InputError(
            f"A penalty of order {order} needs more than {order} B-splines along each axis; "
            "raise the degree or the number of intervals."
        )


def time_spline(
    n_fitted: int, n_future: int, order: int, intervals: int | None, degree: int, centre: bool, scale: bool
) -> Spline:
    """A smooth of time. `centre` centres the function; otherwise its coefficients sum to zero."""
    design, size = b_splines(np.arange(n_fitted + n_future, dtype=float), n_fitted, intervals, degree)
    _check_size(size, order)
    covers_fitted = np.arange(design.shape[1]) < size
    follow, innovations = extension(differences(design.shape[1], order), covers_fitted)
    basis = design @ np.hstack([follow @ root(differences(size, order), order), innovations])
    linear = np.arange(design.shape[1]) - (size - 1) / 2
    trends = design @ linear[:, None][:, : order - 1]  # A penalty of order 1 leaves no trend free.
    basis, trends = _separate_trends(basis, trends, n_fitted, centre, scale)
    return Spline(Axis.from_basis(basis), trends)


def space_spline(
    points: np.ndarray, order: int, intervals: int | None, degree: int, centre: bool, scale: bool
) -> Spline:
    """A smooth surface with penalty ``lambda (I x K_1) + (K_2 x I)``, in the basis where it is diagonal."""
    n = len(points)
    margins = []
    for coordinate in points.T:
        design, size = b_splines(coordinate, n, intervals, degree)
        _check_size(size, order)
        values, vectors = _penalty_eigenbasis(size, order)
        margins.append((values, design @ vectors))
    (values_1, design_1), (values_2, design_2) = margins
    surface = (design_2[:, :, None] * design_1[:, None, :]).reshape(n, -1)
    first, second = np.tile(values_1, len(values_2)), np.repeat(values_2, len(values_1))
    total = first + second
    kept = total > 0
    basis, trends = _separate_trends(
        surface[:, kept] / np.sqrt(total[kept]), surface[:, ~kept][:, 1:], n, centre, scale
    )
    penalties = [np.diag(part[kept] / total[kept]) for part in (first, second)]
    return Spline(Axis.from_basis(basis, penalties), trends)


def _penalty_eigenbasis(length: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of K. The first `order` are the constant and the linear trend."""
    values, vectors = linalg.eigh(differences(length, order))
    values[:order] = 0
    vectors[:, :order] = np.linalg.qr(np.vander(np.arange(length), order, increasing=True))[0]
    return values, vectors


def _separate_trends(
    basis: np.ndarray, trends: np.ndarray, n_fitted: int, centre: bool, scale: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Standardise the trends and take them out of the penalised part, where they would be confounded.

    Under flat priors on the trends, the smooth is the same either way.
    """
    past = slice(n_fitted)
    trends = trends / trends[past].std(axis=0, ddof=1)
    plain = trends - trends[past].mean(axis=0)
    basis = basis - trends @ np.linalg.lstsq(plain[past], basis[past])[0]
    centred = basis - basis[past].mean(axis=0)
    sd = typical_sd(centred[past]) if scale else 1
    return (centred / sd, plain) if centre else (basis / sd, trends)

"""Multivariate P-spline models (Vicente, Goicoa and Ugarte 2021)."""

from ..spatial.splines import space_spline, time_spline
from .description.parts import Term
from .description.setting import Setting, check_choice, check_count
from .factory import Factory
from .priors import Flat, Wishart
from .terms.loadings import Correlated, Independent
from .terms.shorthand import check_periods, smooth_curve, smooth_surface, space_time


@Factory
def p_spline(
    setting: Setting,
    spatial: str = "rw1",
    temporal: str = "rw1",
    interaction: str = "II",
    correlated_time: bool = True,
    centre: str = "functions",
    space_intervals: int | None = None,
    time_intervals: int | None = None,
    degree: int = 3,
    shared_sigma: bool = False,
    correlated_interaction: bool = False,
) -> Term:
    """A P-spline model of one or more outcomes: smooth surfaces over the centroids, and curves in time.

    ``log R[i, t, j] = intercept[j] + x'beta + (B_s psi_j)[i] + (B_t gamma_j)[t] + interaction[i, t, j]``

    Parameters
    ----------
    panel : Panel
        The counts, on a map with shapes.
    spatial, temporal : {"rw1", "rw2"}
        The order of each penalty.
    interaction : str
        As in `knorr_held`.
    correlated_time : bool
        Whether the outcomes' temporal curves are correlated.
    centre : {"functions", "coefficients"}
        What sums to zero.
    space_intervals, time_intervals : int, optional
        The number of equal intervals between knots, along each coordinate. By default it is a quarter of
        the distinct values, and at most 40.
    degree : int
        Of the B-splines.
    shared_sigma, correlated_interaction : bool
        As in `m_model`.
    """
    check_choice("spatial", spatial, ("rw1", "rw2"))
    check_choice("temporal", temporal, ("rw1", "rw2"))
    check_choice("centre", centre, ("functions", "coefficients"))
    check_count("degree", degree, 1, 5)
    for name, intervals, most in ("space", space_intervals, 60), ("time", time_intervals, 400):
        check_count(f"{name}_intervals", 1 if intervals is None else intervals, 1, most)
    check_periods(setting, temporal)
    several, df = setting.n_outcomes > 1, 2 * setting.n_outcomes + 1
    shape = degree, centre == "functions", setting.scale

    order = {"rw1": 1, "rw2": 2}
    surface = space_spline(setting.panel.centroids(), order[spatial], space_intervals, *shape)
    term = smooth_surface(setting, surface, (Correlated if several else Independent)(Wishart(df, 1)))
    if setting.span[0] > 1:
        curve = time_spline(*setting.span, order[temporal], time_intervals, *shape)
        coupling = Correlated if several and correlated_time else Independent
        term += smooth_curve(setting, curve, coupling(Wishart(df, 0.1)))
    sigma = Correlated(Flat()) if correlated_interaction else Independent(Flat(), shared_sigma)
    return term + space_time(setting, interaction, temporal, sigma)

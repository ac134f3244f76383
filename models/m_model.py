"""M-models of several outcomes (Botella-Rocamora et al. 2015; Vicente, Goicoa and Ugarte 2020)."""

from .description.parts import Term
from .description.setting import Setting, check_choice, check_count
from .factory import Factory
from .priors import Flat, Uniform
from .terms.loadings import Correlated, Independent
from .terms.shorthand import space, space_time, time


@Factory
def m_model(
    setting: Setting,
    spatial: str = "icar",
    temporal: str = "rw1",
    interaction: str = "II",
    effects: str = "random",
    factors: int | None = None,
    shared_mixing: bool = False,
    shared_sigma: bool = False,
    correlated_interaction: bool = False,
) -> Term:
    """An M-model of several outcomes, whose spatial and temporal patterns are correlated.

    ``log R[i, t, j] = intercept[j] + x'beta + (Phi_s M_s)[i, j] + (Phi_t M_t)[t, j] + interaction[i, t, j]``

    Parameters
    ----------
    panel : Panel
        The counts and their map, from `read_panel`.
    spatial, temporal, interaction : str
        As in `knorr_held`.
    effects : {"random", "fixed"}
        Whether the cells of each M have a common estimated scale, or ``M'M`` a fixed prior.
    factors : int, optional
        The number of columns of Phi, by default one for each outcome.
    shared_mixing : bool
        One mixing parameter for all columns of ``Phi_s``.
    shared_sigma : bool
        One interaction sigma for all outcomes.
    correlated_interaction : bool
        Give the interaction an M of its own.
    """
    check_choice("effects", effects, ("fixed", "random"))
    if factors is not None:
        check_count("factors", factors, 1, setting.n_outcomes)
    random, vague = effects == "random", Uniform(0, 100)
    m = Correlated(vague if random else Flat(), random, factors)
    sigma = Correlated(m.published, random) if correlated_interaction else Independent(vague, shared_sigma)
    return (
        space(setting, spatial, m, shared_mixing)
        + time(setting, temporal, m)
        + space_time(setting, interaction, temporal, sigma)
    )

"""Knorr-Held models of one outcome (Knorr-Held 2000; Goicoa et al. 2018)."""

from ..data import InputError
from .description.parts import Term
from .description.setting import Setting
from .factory import Factory
from .priors import PC, Flat
from .terms.loadings import Independent
from .terms.shorthand import space, space_time, time


@Factory
def knorr_held(
    setting: Setting, spatial: str = "icar", temporal: str = "rw1", interaction: str = "II"
) -> Term:
    """A Knorr-Held model of one outcome.

    ``log R[i, t] = intercept + x'beta + space[i] + time[t] + interaction[i, t]``

    Parameters
    ----------
    panel : Panel
        The counts and their map, from `read_panel`.
    spatial : {"icar", "leroux", "pcar", "dean", "bym2", "bym", "iid", "none"}
        The prior of the spatial effect.
    temporal : {"rw1", "rw2", "ar1", "iid", "linear", "none"}
        The prior of the temporal effect.
    interaction : {"none", "I", "II", "III", "IV", "linear", "leroux-ar1"}
        The structure of each area's departures from the common course.
    """
    if setting.outcomes:
        raise InputError(
            f"A Knorr-Held model has one outcome, and this panel has {', '.join(setting.outcomes)}. "
            "Select one, or use an M-model."
        )
    sigma = Independent(published=Flat())
    sigma_space = Independent(published=PC(1, 0.01)) if spatial in ("dean", "bym2") else sigma
    return (
        space(setting, spatial, sigma_space)
        + time(setting, temporal, sigma)
        + space_time(setting, interaction, temporal, sigma)
    )

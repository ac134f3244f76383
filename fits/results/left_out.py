"""What a fit leaves out because its likelihood is the user's own, by the names in `Record.left_out`."""

from collections.abc import Collection

from ...data import InputError

NEED_A_LIKELIHOOD = ("predictions", "count", "count_draws", "hubverse", "checks", "pit", "integrated CPO")
"""These need the distribution of a count. "count" is the measure of `pool` and `contrast`."""
NEED_A_MEAN = ("rate", "cases", "excess", "attributable")
"""These need a count's mean to be ``expected x risk``, which a user states by defining the risk."""
SCORED_ON = "The criteria are of"
"""How a note begins that says which part of a model its criteria are of."""


def require(name: str, left_out: Collection[str]) -> None:
    """Refuse something that the fit has `left_out`, with the cause and what to do instead."""
    if name not in left_out:
        return
    if name == "criteria":
        cause = "the model has no observed variable"
    elif name == "risk":
        cause = (
            "a field alone does not say what the risks are. State them as a Deterministic "
            '"risk" with a value for each area, or read parameters(), effects() or the trace'
        )
    elif name == "attributable":
        cause = 'it needs a mean of expected x exp(predictor), stated as a Deterministic "risk"'
    elif name in NEED_A_MEAN:
        cause = (
            "it needs a mean of expected x risk on a panel, and the likelihood is your own. State that with "
            'a Deterministic "risk"'
        )
    else:
        cause = (
            "the likelihood is your own. pm.sample_posterior_predictive(result.trace, model) draws from it"
        )
    raise InputError(f"This fit leaves out {name!r}: {cause}.")

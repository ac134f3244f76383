"""The model of a fit, described again from its record."""

import warnings

from ...data import Panel
from ...models import FACTORIES
from ...models.fields import FIELD, describe_field
from ...models.spec import Spec
from .record import Record


def describe_again(record: Record, panel: Panel, *, may_guess: bool = False) -> Spec:
    """The model of a fit on `panel`, which may have other counts than the fit had.

    Earlier releases kept only what ``scale`` came to, which is not always enough (see `models.replay`).
    Then the record's choices show whether it was given. If they do not, this raises a `ValueError`, or with
    `may_guess` leaves ``scale`` unset.
    """
    options = record.model.options | record.options_as_given
    if record.model.family == FIELD:
        return describe_field(panel.graph, *(options[key] for key in ("spatial", "sigma", "mixing", "scale")))
    factory = FACTORIES[record.model.family]
    if record.model.is_own:
        with warnings.catch_warnings(action="ignore"):
            return factory._describe_priors(panel, options | {"likelihood": "poisson"})
    may_have_been_unset = options["scale"] and options["priors"] == "default"
    with warnings.catch_warnings(action="ignore"):  # The fit has them in its notes.
        stated = factory.describe(panel, **options)
        if "scale" in record.options_as_given or not may_have_been_unset:
            return stated
        unset = factory.describe(panel, **options | {"scale": None})

    only_if_stated = set(stated.term.choices) - set(unset.term.choices)
    only_if_unset = set(unset.term.choices) - set(stated.term.choices)
    recorded = set(record.choices) & (only_if_stated | only_if_unset)
    if recorded == only_if_unset:
        return unset
    if recorded == only_if_stated and record.choices:  # Format 1 kept no choices.
        return stated
    if may_guess:
        return unset
    raise ValueError("the fit does not say whether its structure was scaled")

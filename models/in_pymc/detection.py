"""Whether a model has PyMC code of the user's own. It imports PyMC only if the user has."""

import sys
from typing import Any

from ..spec import Spec


def composition_of(model: Any, even_if_unchanged: bool = False) -> Any:
    """The `Composition` of a PyMC model that the user has built or changed.

    A factory's own model, or its description, has none unless that is asked for.
    """
    is_unchanged = isinstance(model, Spec) or getattr(model, "is_changed", None) is False
    if (is_unchanged or "pymc" not in sys.modules) and not even_if_unchanged:
        return None
    from .composition import read_model
    from .factory_model import build
    from .observed import observed_variables

    composition = read_model(build(model, None) if isinstance(model, Spec) else model)
    if not composition.is_factorys:
        observed_variables(composition)  # What cannot be scored is refused now, and not after sampling.
    return composition

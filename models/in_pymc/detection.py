"""Whether a model has PyMC code of the user's own. It imports PyMC only if the user has."""

import sys
from typing import Any

from ..spec import Spec


def composition_of(model: Any) -> Any:
    """The `Composition` of a PyMC model that the user has built or changed.

    A factory's own model has none.
    """
    if isinstance(model, Spec) or getattr(model, "is_changed", None) is False or "pymc" not in sys.modules:
        return None
    from .composition import read_model

    return read_model(model)

"""The options that describe a model again, as on other counts.

`Spec.options` holds what ``scale`` came to. Left unset under the default priors it comes to True, but leaves
``dean`` unscaled, whereas an explicit True scales it. So those options alone may describe another model.
"""

from typing import Any
from warnings import catch_warnings

from . import FACTORIES
from .spec import Spec


def given_options(spec: Spec) -> dict[str, Any]:
    """Every option of the factory that made `spec`, with ``scale`` as it was given."""
    return spec.options | {"scale": spec.scale_option}


def job_options(spec: Spec) -> dict[str, Any]:
    """The options of a job that fits `spec` again: `Spec.options`, unless those describe another model.

    A job's key is made from its options, and finished jobs have ``scale`` as it came out.
    """
    if spec.scale_option is not None or not spec.options["scale"]:
        return spec.options
    with catch_warnings(action="ignore"):
        scaled = FACTORIES[spec.family].describe(spec.given or spec.panel, **spec.options)
    is_same_model = scaled.term.choices == spec.term.choices
    return spec.options if is_same_model else given_options(spec)

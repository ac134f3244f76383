"""`arealis demo`: a whole analysis of the simulated example."""

from argparse import Namespace
from pathlib import Path

from ...data import InputError, hide_counts, load_example
from ...fits import load
from ...fits.results.store.staging import recover
from ...models import m_model
from ...models.spec import Spec
from ..console import Status
from ..output.places import check_fit_folder
from ..output.writers import save_risk_maps
from .fit import fit_and_write


def run(arguments: Namespace) -> Status:
    spec = m_model.describe(load_example("simulated"))
    recover(arguments.out)
    arguments.overwrite |= _holds(arguments.out, spec)
    check_fit_folder(arguments.out, [], overwrite=arguments.overwrite)
    return fit_and_write(spec, arguments, {"risks.png": save_risk_maps})


def _holds(folder: Path, spec: Spec) -> bool:
    """Whether the fit there is the demo's own model of its own counts, which it may replace unasked."""
    try:
        earlier = load(folder / "fit.nc")
    except (InputError, OSError):
        return False
    model = earlier.summary()["model"]
    same_model = all(
        model.get(key) == value for key, value in {"family": spec.family, **spec.options}.items()
    )
    below = earlier.panel.hidden_below
    panel = spec.panel if below is None else hide_counts(spec.panel, below)
    return same_model and earlier.panel.fingerprint() == panel.fingerprint()

"""The log density of each named prior at every draw, for power-scaling.

Only the priors that a user can set are here: those of hyperparameters and coefficients. The density of a
field given its sigma, or of M given its scale, is the model itself, and a power of it is another model.
Each density is, up to a constant, that of the variable in the PyMC model: under a gamma prior, the precision.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from ....models.priors import laws
from ....models.priors.pc_mixing import PCMixing
from ....models.spec import Spec
from ...engine.draws import Draws
from .fields import named_parameters
from .layout import SAMPLE

GROUP, POINTS = "log_prior", "mixture_points"
_OF_M = ("sd", "partial", "loading")


def log_priors(spec: Spec, draws: Draws) -> dict[str, xr.Dataset]:
    """The group ``log_prior``, which goes with the reported draws.

    Laplace reports smoothed hyperparameters, drawn apart from the fields. So it gets a second group, with the
    points of its mixture that each draw of the fields came from, and the priors there.
    """
    coords = {dim: np.arange(n) for dim, n in zip(SAMPLE, draws.shape, strict=True)}
    fixed = dict(_of_coefficients(spec, draws))
    reported = fixed | _of_hypers(spec, draws.smooth_values or draws.values)
    groups = {GROUP: xr.Dataset({name: (SAMPLE, x) for name, x in reported.items()}, coords)}
    if draws.smooth_values:
        effects, n = spec.split_effects(draws.coefficients[0]), draws.shape[1]
        vectors = named_parameters(spec, draws.values | effects, n)
        points = spec.name_elements({name: x for name, x in vectors.items() if name not in effects})
        priors = _of_hypers(spec, draws.values)
        groups[POINTS] = xr.Dataset(
            {
                "draws": (("parameter", "draw"), np.reshape(list(points.values()), (-1, n))),
                "log_prior": (("prior", "draw"), np.reshape(list(priors.values()), (-1, n))),
            },
            {"parameter": np.array(list(points), str), "prior": np.array(list(priors), str)},
        )
    return groups


def _of_coefficients(spec: Spec, draws: Draws) -> Iterator[tuple[str, np.ndarray]]:
    effects = spec.split_effects(draws.coefficients)
    for effect in spec.term.effects:
        yield effect.name, log_density(effect.law, effects[effect.name]).sum(axis=-1)
    for table in spec.term.tables:
        # With by=, a term's coefficients are its last component, in units of their prior's sd.
        name = f"beta_{table.name}"
        if name in spec.priors and name not in effects:
            last = [c for c in spec.term.components if c.term == table.name][-1]
            x = np.array([latent[last.name] for latent in draws.latent], float).reshape(*draws.shape, -1)
            yield name, log_density(laws.Gaussian(0.0, None if last.flat else 1.0), x).sum(axis=-1)


def _of_hypers(spec: Spec, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = {}
    names = {hyper.name for hyper in spec.term.hypers}
    for hyper in spec.term.hypers:
        part, _, field = hyper.name.partition("_")
        if hyper.name in spec.priors:
            name = hyper.name
        elif part in _OF_M and field in spec.priors and f"sigma_{field}" not in names:
            name = field
        else:
            continue
        density = log_density(hyper.law(values), values[hyper.name]).sum(axis=-1)
        found[name] = found.get(name, 0) + density * (spec.priors[name] != "flat")
    return found


def log_density(law: laws.Law, x: np.ndarray) -> np.ndarray:
    """A prior's log density at each element of `x`, up to a constant. It is 0 for a flat prior."""
    match law:
        case laws.Gaussian(mean, sd) if sd is not None:
            return -0.5 * ((x - mean) / sd) ** 2
        case laws.PowerGamma(shape, power, scale):  # g = (x / scale)^power has density g^(shape - 1) e^-g
            g, is_half_normal = (x / scale) ** power, (shape, power) == (0.5, 2)
            return -g if is_half_normal else (shape - 1) * np.log(g) - g
        case laws.StretchedBeta(a, b, (lower, upper)):
            return (a - 1) * np.log(x - lower) + (b - 1) * np.log(upper - x)
        case PCMixing():  # Its variable is a standard logistic score.
            scores = np.linspace(-20, 20, 4001)
            return law.log_density(np.interp(x, np.maximum.accumulate(law.value(scores)), scores))
    return np.zeros(x.shape)

"""Chooses each prior from a preset or the user's overrides, and checks that it suits its parameter."""

import math
from collections.abc import Mapping

from ...messages.errors import InputError
from ...messages.suggestions import did_you_mean
from ...spatial.axis import Axis
from . import laws
from .kinds import (
    LKJ,
    PC,
    Beta,
    Flat,
    Gamma,
    HalfNormal,
    InverseGamma,
    Normal,
    Prior,
    Uniform,
    Wishart,
    parse,
)
from .pc_mixing import PCMixing

PRESETS = ("default", "published")


def unsuitable(name: str, prior: Prior, choices: str) -> InputError:
    return InputError(f"The prior {prior} does not suit {name}, which takes {choices}.")


class PriorBook:
    """Terms ask for a prior by name, giving their ``default`` and ``published`` choices."""

    def __init__(self, preset: str, overrides: Mapping[str, str | Prior]) -> None:
        self.preset = preset
        self.overrides = {name: parse(prior) for name, prior in overrides.items()}
        self.used: dict[str, str] = {}
        self.choices: list[str] = []
        """What the text of a prior leaves unsaid."""
        self._names: set[str] = set()

    def override(self, name: str) -> Prior | None:
        """The user's prior for `name`, if there is one. Asking makes the name a valid one."""
        self._names.add(name)
        return self.overrides.get(name)

    def choose(self, name: str, default: Prior, published: Prior) -> Prior:
        """The user's prior, else the preset's. It is recorded in `used`."""
        prior = self.override(name)
        if prior is None:
            prior = default if self.preset == "default" else published
        self.used[name] = str(prior)
        return prior

    def is_default(self, name: str) -> bool:
        """Whether `name` has the prior of the ``default`` preset."""
        return self.preset == "default" and name not in self.overrides

    def check_names(self) -> None:
        """Refuse a user's prior that no term has asked for."""
        for name in self.overrides:
            if name not in self._names:
                hint = did_you_mean(name, self._names)
                names = ", ".join(sorted(self._names))
                raise InputError(f"This model has no prior named {name!r}.{hint} Its priors are {names}.")

    def effect(self, name: str, default: Prior, published: Prior) -> laws.Gaussian:
        """The law of regression coefficients."""
        prior = self.choose(name, default, published)
        match prior:
            case Flat():
                return laws.Gaussian(0.0, None)
            case Normal(mean, sd):
                return laws.Gaussian(float(mean), float(sd))
        raise unsuitable(name, prior, "flat or normal(mean, sd)")

    def sd(self, name: str, default: Prior, published: Prior, modes: int) -> laws.Law:
        """The law of a standard deviation that governs `modes` free values."""
        prior = self.choose(name, default, published)
        match prior:
            case Flat() if modes < 2:
                raise InputError(
                    f"A flat prior on {name} makes the posterior improper here: too few free values "
                    f"({modes}) depend on it. Choose a proper prior, such as {name}=half-normal(1)."
                )
            case Flat():
                return laws.HalfFlat()
            case Uniform(lower, upper) if lower >= 0:
                return laws.StretchedBeta(1, 1, (lower, upper))
            case HalfNormal(sd):
                return laws.chi(1, float(sd))
            case Wishart(df, scale):
                return laws.chi(df, scale**0.5)
            case Gamma(shape, rate) | InverseGamma(shape, rate):
                on = f"precision, 1 / {name}^2" if isinstance(prior, Gamma) else f"variance, {name}^2"
                self.choices.append(f"The prior {prior} is on the {on}.")
                return laws.PowerGamma(shape, -2, rate**0.5)
            case PC(value, probability):
                return laws.PowerGamma(1, 1, float(-value / math.log(probability)))
        raise unsuitable(
            name, prior, "flat, uniform above 0, half-normal, gamma, inverse-gamma, wishart or pc"
        )

    def bounded(self, name: str, default: Prior, published: Prior, lower: float = 0) -> laws.Law:
        """The law of a parameter between `lower` and 1."""
        prior = self.choose(name, default, published)
        match prior:
            case Flat():
                return laws.StretchedBeta(1, 1, (lower, 1))
            case Uniform() if lower <= prior.lower and prior.upper <= 1:
                return laws.StretchedBeta(1, 1, (prior.lower, prior.upper))
            case Beta(a, b):
                return laws.StretchedBeta(a, b, (lower, 1))
        raise unsuitable(
            name, prior, f"beta, uniform within ({lower:g}, 1) or, if it is a mixing parameter, pc"
        )

    def mixing(self, name: str, published: Prior, axis: Axis, mixes_covariances: bool) -> laws.Law:
        """The law of a mixing parameter. A PC prior depends on the two penalties of the `axis`."""
        prior = self.choose(name, Uniform(), published)
        if isinstance(prior, PC):
            return PCMixing.build(prior, axis, mixes_covariances)
        return self.bounded(name, prior, prior)

    def covariance(self, name: str, default: Prior, published: Prior) -> Flat | Wishart | LKJ:
        """The prior on ``M'M``."""
        prior = self.choose(name, default, published)
        if isinstance(prior, Flat | Wishart | LKJ):
            return prior
        raise unsuitable(name, prior, "flat, wishart(df, scale) or lkj(eta, sd)")

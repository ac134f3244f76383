"""Priors as small printable values, and the text form that the command line takes."""

import math
import re
from dataclasses import astuple, dataclass, fields
from typing import ClassVar

from ...messages.errors import InputError


@dataclass(frozen=True)
class Prior:
    """A prior. ``str(prior)`` is text that `parse` reads back."""

    label: ClassVar[str]
    signed: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, int | float) or not math.isfinite(value):
                raise InputError(f"The {field.name} of a {self.label} prior must be a finite number.")
            if value <= 0 and field.name not in self.signed:
                raise InputError(f"In the prior {self}, {field.name} must be positive.")

    def __str__(self) -> str:
        numbers = ", ".join(f"{value:.6g}" for value in astuple(self))
        return f"{self.label}({numbers})" if numbers else self.label


@dataclass(frozen=True)
class Flat(Prior):
    """Improper and flat: on an effect, on a standard deviation, or on the cells of M."""

    label = "flat"


@dataclass(frozen=True)
class Normal(Prior):
    """A normal prior with this `mean` and `sd`, for intercepts, slopes and covariate effects.

    Parameters
    ----------
    mean : float
        The centre.
    sd : float
        The standard deviation, above 0.
    """

    label = "normal"
    signed = ("mean",)
    mean: float
    sd: float


@dataclass(frozen=True)
class Uniform(Prior):
    """Uniform from `lower` to `upper`: on a standard deviation, a mixing parameter or a rho.

    Parameters
    ----------
    lower, upper : float
        The ends, which must lie within the parameter's own range.
    """

    label = "uniform"
    signed = ("lower", "upper")
    lower: float = 0
    upper: float = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lower >= self.upper:
            raise InputError(f"In the prior {self}, lower must be less than upper.")


@dataclass(frozen=True)
class HalfNormal(Prior):
    """On a standard deviation: the positive half of a normal with mean 0 and this `sd`.

    Parameters
    ----------
    sd : float
        That of the whole normal. 95% of the prior lies below ``1.96 sd``.
    """

    label = "half-normal"
    sd: float


@dataclass(frozen=True)
class Gamma(Prior):
    """A gamma prior on the precision ``1 / sigma^2``, with mean ``shape / rate``.

    Parameters
    ----------
    shape, rate : float
        Both above 0.
    """

    label = "gamma"
    shape: float
    rate: float


@dataclass(frozen=True)
class InverseGamma(Prior):
    """A prior on the variance ``sigma^2``. It equals ``Gamma(shape, scale)`` on the precision.

    Parameters
    ----------
    shape, scale : float
        Both above 0.
    """

    label = "inverse-gamma"
    shape: float
    scale: float


@dataclass(frozen=True)
class Beta(Prior):
    """A beta prior on a mixing parameter or a reporting rate, with mean ``a / (a + b)``.

    For the autocorrelation of ``ar1`` it is stretched over (-1, 1).

    Parameters
    ----------
    a, b : float
        The two shapes, above 0. The larger their sum, the narrower the prior.
    """

    label = "beta"
    a: float
    b: float


@dataclass(frozen=True)
class Wishart(Prior):
    """``M'M ~ Wishart(df, scale I)``, with mean ``df scale I``. On a sigma, the law of one cell.

    Parameters
    ----------
    df : float
        The degrees of freedom, above the number of outcomes less 1.
    scale : float
        The variance of a cell of M.
    """

    label = "wishart"
    df: float
    scale: float = 1


@dataclass(frozen=True)
class LKJ(Prior):
    """On ``M'M``: ``LKJ(eta)`` correlations, and a ``half-normal(sd)`` sd for each outcome.

    Parameters
    ----------
    eta : float
        At 1 all correlation matrices are equally likely. Larger values favour weak correlations.
    sd : float
        The scale of the half-normal.
    """

    label = "lkj"
    eta: float
    sd: float = 1


@dataclass(frozen=True)
class PC(Prior):
    """A penalised-complexity prior (Simpson et al. 2017).

    On a standard deviation ``P(sigma > value) = probability``; on a mixing parameter
    ``P(m <= value) = probability``. Those for the mixing of multivariate models are due to Cefalo, Pollice,
    Calculli and Battagliese (2025).

    Parameters
    ----------
    value : float
        A standard deviation, or a mixing parameter below 1.
    probability : float
        That of lying above such a standard deviation, or at or below such a mixing parameter.
    """

    label = "pc"
    value: float
    probability: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.probability >= 1:
            raise InputError(f"In the prior {self}, the probability must be below 1.")


def parse(text: str | Prior) -> Prior:
    """Read a prior such as ``wishart(8, 1)`` or ``pc(0.5, 2/3)``."""
    if isinstance(text, Prior):
        return text
    kinds = {kind.label.replace("-", ""): kind for kind in Prior.__subclasses__()}
    match = re.fullmatch(r"\s*([a-z_-]+)\s*(?:\((.*)\))?\s*", str(text).lower())
    kind = kinds.get(re.sub("[-_]", "", match[1])) if match else None
    if match is None or kind is None:
        known = ", ".join(kind.label for kind in kinds.values())
        raise InputError(f"Cannot read the prior {text!r}. The priors are {known}.")
    try:
        parts = [part.partition("/") for part in (match[2] or "").split(",") if part.strip()]
        return kind(*(float(top) / float(bottom or 1) for top, _, bottom in parts))
    except InputError:
        raise
    except (TypeError, ValueError, ZeroDivisionError):
        form = f"{kind.label}({', '.join(field.name for field in fields(kind))})"
        raise InputError(f"Cannot read the prior {text!r}. Write it as {form}, with numbers.") from None

"""Priors: the values that users write, the densities behind them, and the presets."""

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

__all__ = [
    "LKJ",
    "PC",
    "Beta",
    "Flat",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "Prior",
    "Uniform",
    "Wishart",
    "parse",
]

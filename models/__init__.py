"""Model factories, priors and simulation."""

from .factory import Factory
from .fields import field
from .induced import induced_correlation
from .knorr_held import knorr_held
from .m_model import m_model
from .p_spline import p_spline
from .priors import LKJ, PC, Beta, Flat, Gamma, HalfNormal, InverseGamma, Normal, Uniform, Wishart
from .simulation import draw_prior, simulate

FACTORIES: dict[str, Factory] = {factory.family: factory for factory in (knorr_held, m_model, p_spline)}

__all__ = [
    "FACTORIES",
    "LKJ",
    "PC",
    "Beta",
    "Flat",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "Normal",
    "Uniform",
    "Wishart",
    "draw_prior",
    "field",
    "induced_correlation",
    "knorr_held",
    "m_model",
    "p_spline",
    "simulate",
]

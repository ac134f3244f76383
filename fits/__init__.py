"""The NUTS and Laplace engines, their results, and batch studies."""

from .comparison import compare
from .engines import compare_engines
from .fitting import Interrupted, fit
from .results.result import Result, load
from .results.verdict import MisfitWarning, ReliabilityWarning
from .studies.batch import run_study

__all__ = [
    "Interrupted",
    "MisfitWarning",
    "ReliabilityWarning",
    "Result",
    "compare",
    "compare_engines",
    "fit",
    "load",
    "run_study",
]

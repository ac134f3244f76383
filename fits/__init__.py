"""The NUTS and Laplace engines, their results, and batch studies."""

from . import publishing as publishing  # It gives `Result.hiding` the means to refit.
from .comparison.engines import compare_engines
from .comparison.models import compare, compare_estimates
from .comparison.separate import compare_separate
from .fitting import Interrupted, fit
from .results.checks.verdict import MisfitWarning, ReliabilityWarning
from .results.result import Result, load
from .studies.batch import run_study
from .studies.validation.validate import validate

__all__ = [
    "Interrupted",
    "MisfitWarning",
    "ReliabilityWarning",
    "Result",
    "compare",
    "compare_engines",
    "compare_estimates",
    "compare_separate",
    "fit",
    "load",
    "run_study",
    "validate",
]

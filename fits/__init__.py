"""The NUTS and Laplace engines, their results, and batch studies."""

from .comparison.engines import compare_engines
from .comparison.ranking import compare
from .comparison.separate import compare_separate
from .comparison.side_by_side import compare_estimates
from .fitting import Interrupted, fit
from .publishing import published
from .results.checks.verdict import MisfitWarning, ReliabilityWarning
from .results.result import Result, load
from .studies.batch import run_study
from .studies.validation.validate import validate

# `fit` makes a `Result`, and `Result.hiding` fits again. Their modules cannot import each other, so the two
# are joined here.
Result._published = published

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

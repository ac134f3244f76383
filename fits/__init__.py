"""The NUTS and Laplace engines, their results, and batch studies."""

from .comparison import compare
from .engines import compare_engines
from .fitting import fit
from .result import Result, load
from .study import run_study
from .verdict import ReliabilityWarning

__all__ = ["ReliabilityWarning", "Result", "compare", "compare_engines", "fit", "load", "run_study"]

"""The Laplace approximation's checks on itself."""

import numpy as np

from .integration import Integral
from .search import Search

MAX_BIAS = 0.25
"""In posterior sds, the most that the approximation's next term may move a hyperparameter."""
MAX_SPREAD = 0.8
"""The posterior sd of log risk that nine cells in ten must stay below."""


def check(search: Search, integral: Integral | None) -> tuple[dict[str, float | None], list[str]]:
    """The figures for the summary, and the reasons not to trust the approximation."""
    seen, problems = search.marginal.spec.observations, []
    spread = float(np.sqrt(np.quantile(search.slope.variance[seen.informative], 0.9)))
    details: dict[str, float | None] = {"hyper_bias": search.bias, "log_risk_sd": spread}
    if search.unsettled:
        problems.append("The search for the hyperparameters' mode did not settle.")
    if integral:
        k, count = integral.pareto_k, len(integral.weights)
        details |= {
            "pareto_k": k if np.isfinite(k) else None,
            "importance_ess": integral.ess,
            "hyper_points": count,
        }
        if integral.ess < integral.wanted / 2 or integral.heavy_tailed:
            problems.append(
                f"The hyperparameters are unreliable: their importance weights have Pareto k {k:.2f} and "
                f"are worth {integral.ess:.0f} of {count} points. Use NUTS for them."
            )
    if any(c.rotation and c.columns > 2 for c in search.marginal.spec.components):
        problems.append(
            "The hyperparameters are unreliable: with three or more mixing parameters their posterior has "
            "many modes, and the approximation sees one. Use NUTS, or shared_mixing."
        )
    if search.bias > MAX_BIAS:
        problems.append(
            f"The counts are too sparse for the Laplace approximation: it is estimated to shift a "
            f"hyperparameter by {search.bias:.2f} posterior sd. Use NUTS."
        )
    if spread > MAX_SPREAD:
        problems.append("The counts leave many risks too uncertain for a Gaussian approximation. Use NUTS.")
    return details, problems

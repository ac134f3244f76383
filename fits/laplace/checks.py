"""The Laplace approximation's checks on itself."""

import numpy as np

from .integration import Integral
from .search import Search

MAX_BIAS = 0.25
"""In posterior sds, the most that the approximation's next term may move a hyperparameter."""
MAX_SPREAD = 0.8
"""The posterior sd of log risk that nine cells in ten must stay below."""
MAX_SKEW = 0.35
"""How far from 1 `skewness` may find the ratio for a coefficient."""


type Findings = tuple[dict[str, float | None], list[str]]
"""The figures for the summary, and the reasons not to trust the approximation."""


def check(modes: list[tuple[Search, Integral | None]]) -> Findings:
    """The findings at the first of these modes that fails, or else at the first."""
    each = [_check_mode(search, integral) for search, integral in modes]
    for details, problems in each:
        if problems:
            return details, problems
    return each[0]


def _check_mode(search: Search, integral: Integral | None) -> Findings:
    observations, problems = search.marginal.spec.observations, []
    spread = float(np.sqrt(np.quantile(search.slope.variance[observations.informative], 0.9)))
    details: dict[str, float | None] = {"hyper_bias": search.bias, "log_risk_sd": spread}
    if not search.has_converged:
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
    effects = search.marginal.spec.term.effects
    names = [name for effect in effects for name in effect.elements]
    latent = search.marginal.latent
    skews = skewness(search, np.eye(len(names), latent.size, latent.effects.start))
    details["coefficient_skew"] = float(skews.max())
    skewed = [name for name, skew in zip(names, skews, strict=True) if skew > MAX_SKEW]
    if skewed:
        problems.append(
            f"The posterior of {', '.join(skewed)} is far from normal, as when a category has next to no "
            "cases, so the approximation gets its interval wrong. Use NUTS."
        )
    return details, problems


def skewness(search: Search, functionals: np.ndarray) -> np.ndarray:
    """How far from normal each ``a' x`` is, for rows a. It is 0 for a normal.

    The latent vector moves by two sds either way, along its conditional mean. A normal's log density then
    falls by 2. The true fall adds what the likelihood has beyond its quadratic, and the measure is
    ``|sqrt(fall / 2) - 1|``, the error of the signed root of the deviance.
    """
    mode, latent, observations = search.mode, search.marginal.latent, search.marginal.spec.observations
    hypers = mode.gaussian.hypers
    score = observations.derivatives(mode.eta, hypers.values)[0]
    base = observations.log_likelihood(mode.eta, hypers.values)
    found = np.zeros(len(functionals))
    for k, a in enumerate(functionals):
        step = mode.gaussian.solve(a[None])
        shift = 2 * latent.predictor(hypers, step)[0] / np.sqrt(step[0] @ a) * observations.informative
        for move in shift, -shift:
            quadratic = base + score @ move - mode.gaussian.weights @ move**2 / 2
            fall = 2 + quadratic - observations.log_likelihood(mode.eta + move, hypers.values)
            fall = np.clip(np.nan_to_num(fall, nan=1e6), 0, 1e6)
            found[k] = max(found[k], abs(np.sqrt(fall / 2) - 1))
    return found

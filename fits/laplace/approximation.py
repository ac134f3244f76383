"""The nested Laplace engine (Rue, Martino and Chopin 2009), and its checks on itself."""

import numpy as np
from scipy import linalg

from ...data import InputError
from ...models.spec import Spec
from ..engine.draws import Draws, constrained, empty_latent
from ..engine.optimise import minimise
from ..nuts.sampler import Run
from ..transport.pilot import settle
from .integration import Axes, Integral, integrate
from .marginal import Marginal, Mode, Slope

TIGHT, LOOSE = 0.01, 0.3
"""How far the predictor may move between factorisations: for gradients, and for values alone."""
MIXTURE = 100
"""The latent field is a mixture over this many resampled points."""
KEPT_BYTES = 2e8
MAX_BIAS = 0.25
"""In posterior sds, the most that the approximation's next term may move a hyperparameter."""
MAX_SPREAD = 0.8
"""The posterior sd of log risk that nine cells in ten must stay below."""
MAX_COUPLED = 40_000
"""The most coefficients in a component that is linked across both areas and periods."""


def check(spec: Spec) -> float:
    """Refuse what this engine cannot do, and estimate its work space in bytes."""
    if spec.observations.reporting_level is not None:
        raise InputError(
            "The Laplace engine cannot fit under-reporting, whose predictor is not linear. Use NUTS."
        )
    cells, dense, entries = int(np.prod(spec.shape)), len(spec.design), 0
    for c in spec.components:
        size, axis = int(np.prod(c.shape)), c.space.axis
        if axis.basis is not None:
            dense += size
            continue
        dense += c.columns * c.shape[2] * (axis.size - axis.rank)
        entries += size * c.shape[2] * (1 if c.independent else c.columns)
        if c.shape[2] > 1 and axis.penalties[0].nnz > axis.size and size > MAX_COUPLED:
            raise InputError(
                f"This interaction links {size:,} coefficients across areas and periods, and the Laplace "
                f"engine factorises at most {MAX_COUPLED:,}. Use NUTS, or interaction I or II."
            )
    return 8.0 * (10 * cells * dense + 6 * dense**2 + 25 * entries) + 4000 * sum(
        int(np.prod(c.shape)) for c in spec.components
    )


class _Search:
    """The hyperparameters' mode and the curvature there."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, transport = marginal, settle(marginal.spec)
        self._kept: dict[bytes, Mode] = {}
        anchor, scale = transport.anchor, transport.hyper_scale
        self.near = marginal.spec.predictor(anchor.values, anchor.coefficients, anchor.latent)

        def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
            try:
                mode, slope = self._at(anchor.u + scale @ step)
            except np.linalg.LinAlgError:
                return np.inf, step
            return -mode.log_density, -slope.gradient @ scale

        u = anchor.u + scale @ minimise(loss, np.zeros(len(scale)), steps=100, tolerance=0.03)
        self.mode, self.slope = self._at(u)
        self.near, step = self.mode.eta, 0.3
        moved = [self._at(u + step * row, keep=False)[1] for row in scale.T]
        marginal.variance = self.slope.variance
        hessian = np.reshape(
            [(self.slope.gradient - s.gradient) @ scale / step for s in moved], (len(u), len(u))
        )
        values, vectors = linalg.eigh((hessian + hessian.T) / 2)
        values = np.maximum(values, np.square(scale @ vectors).sum(axis=0) / 9)
        self.covariance = scale @ (vectors / values @ vectors.T) @ scale.T
        sd = np.sqrt(np.diag(self.covariance))
        self.unsettled = np.abs(self.covariance @ self.slope.gradient / sd).max(initial=0) > 1
        tilt = np.linalg.solve(scale.T, [(s.next_term - self.slope.next_term) / step for s in moved])
        self.bias = float(np.abs(self.covariance @ tilt / sd).max(initial=0))

    def _at(self, u: np.ndarray, keep: bool = True) -> tuple[Mode, Slope]:
        mode = self.marginal.mode(u, self.near, TIGHT)
        self.near = mode.eta if keep else self.near
        return mode, self.marginal.slope(mode)

    def mode_at(self, u: np.ndarray) -> Mode:
        """The latent mode, remembered while that takes little memory."""
        key = u.round(9).tobytes()
        mode = self._kept.get(key) or self.marginal.mode(u, self.near, LOOSE)
        if len(self._kept) * mode.gaussian.nbytes < KEPT_BYTES:
            self._kept[key] = mode
        return mode

    def log_density(self, u: np.ndarray) -> float:
        try:
            value = self.mode_at(u).log_density
        except np.linalg.LinAlgError:
            return -np.inf
        return value if np.isfinite(value) else -np.inf


def approximate(marginal: Marginal, run: Run) -> Draws:
    """Independent draws from a mixture, over the hyperparameters, of skew-corrected Gaussians."""
    try:
        with np.errstate(all="ignore"):
            return _approximate(marginal, run)
    except np.linalg.LinAlgError as error:
        raise InputError(f"The Laplace approximation fails on this model: {error}. Use NUTS.") from error


def _approximate(marginal: Marginal, run: Run) -> Draws:
    spec, rng, search = marginal.spec, np.random.default_rng(run.seed), _Search(marginal)
    pairs, integral = -(-run.chains * run.draws // 2), None
    chosen, points = np.zeros(pairs, int), search.mode.u[None]
    if spec.n_hypers:
        integral = integrate(
            search.log_density, Axes.probe(search.log_density, search.mode.u, search.covariance), rng
        )
        chosen = rng.permutation(np.resize(integral.resample(min(pairs, MIXTURE), rng), pairs))
        points = integral.axes.place(integral.scores)[0]
    latent, coefficients = empty_latent(spec, 2 * pairs), np.empty((2 * pairs, len(spec.design)))
    # Giving each coordinate's noise a mean square of exactly 1 removes most of the Monte Carlo error of DIC.
    noise = rng.standard_normal((pairs, marginal.latent.size), dtype=np.float32)
    noise /= np.sqrt(np.einsum("ij,ij->j", noise, noise) / pairs)
    for index in np.unique(chosen):
        mode, slots = search.mode_at(points[index]), np.flatnonzero(chosen == index)
        for some in np.array_split(slots, -(-len(slots) // 32)):
            x, rows = (
                marginal.draw(mode, noise[some]).reshape(2 * len(some), -1),
                (2 * some[:, None] + [0, 1]).ravel(),
            )
            coefficients[rows] = x[:, marginal.latent.effects]
            for component in spec.components:
                latent[component.name][rows] = marginal.latent.part(component, x)
    chosen = np.repeat(chosen, 2)
    details, problems = _checks(search, integral)
    return Draws(
        constrained(spec, points[chosen][None]),
        coefficients[None],
        [latent],
        details=details | {"draws": 2 * pairs},
        problems=problems,
        smooth_values=constrained(spec, integral.spread(integral.resample(2 * pairs, rng), rng)[None])
        if integral
        else None,
    )


def _checks(search: _Search, integral: Integral | None) -> tuple[dict[str, float | None], list[str]]:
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

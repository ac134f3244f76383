"""The Laplace approximation to the hyperparameters' posterior, and its exact gradient.

    log p(u | y) = log p(u) + log p(y | x) + log p(x | u) - log det(H) / 2

at the latent mode x, where ``H = P + A'W A`` (see `latent`). Below, l1 to l4 are the log likelihood's
derivatives in each cell's predictor, ``W = -l2``, and v is the predictor's variance, ``diag(A H^-1 A')``.
"""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from ...models.counts.base import Parameter
from ...models.spec import Spec
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import variable
from .gaussian import Gaussian
from .latent import Hypers, Latent

NEWTON_STEPS = 60


@dataclass(frozen=True, eq=False)
class Mode:
    """The latent mode at one point. `gaussian` is its curvature there."""

    u: np.ndarray
    x: np.ndarray
    eta: np.ndarray
    gaussian: Gaussian
    log_density: float


@dataclass(frozen=True, eq=False)
class Slope:
    """The `gradient` of ``log p(u | y)`` at a latent mode, and what is found on the way to it."""

    gradient: np.ndarray
    variance: np.ndarray
    """Of the predictor in each cell."""
    next_term: float
    """An estimate of the first term that the Laplace approximation leaves out."""


def _mean_shift(gaussian: Gaussian, skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the mode to the mean, to first order: ``d = H^-1 A' skew`` as a row, and ``A d``.

    `skew` is ``v l3 / 2``, the slope of ``-log det(H) / 2`` in the predictor.
    """
    shift = gaussian.solve(gaussian.latent.project(gaussian.hypers, skew[None]))
    return shift, gaussian.latent.predictor(gaussian.hypers, shift)[0]


class Marginal:
    """``log p(u | y)`` by the Laplace approximation. Its methods may run on several threads at once."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.latent = spec, Latent(spec.banded)
        source = variable(spec.n_hypers)
        values, log_prior = spec.constrain(source)
        outputs = {f"value {name}": value for name, value in values.items()}
        for c in spec.components:
            outputs |= {f"matrix {c.name}": c.matrix(values), f"weights {c.name}": c.penalty_weights(values)}
            log_prior = log_prior + c.log_det(values) / 2
        self._program = Program(source, outputs | {"prior": log_prior})
        self._lock = Lock()
        self.variance = np.zeros(int(np.prod(spec.shape)))
        """The predictor's variance at the hyperparameters' mode, once `Search` has found that."""

    def _hypers(self, u: np.ndarray) -> tuple[Hypers, float]:
        with self._lock:
            found = self._program.run(u).outputs()
        prior = float(found.pop("prior"))
        groups = {"value": {}, "matrix": {}, "weights": {}}
        for key, array in found.items():
            kind, name = key.split(" ", 1)
            groups[kind][name] = array
        return Hypers(groups["value"], groups["matrix"], groups["weights"]), prior

    def _joint(self, hypers: Hypers, x: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log joint density, the predictor, and ``P (x - prior mean)``."""
        eta, penalty = self.latent.predictor(hypers, x[None])[0], self.latent.penalise(hypers, x)
        energy = x @ penalty - self.spec.effect_prior[0] @ penalty[self.latent.effects]
        return self.spec.observations.log_likelihood(eta, hypers.values) - energy / 2, eta, penalty

    def _gaussian(self, hypers: Hypers, curvature: np.ndarray) -> Gaussian:
        return Gaussian(self.latent, hypers, np.maximum(-curvature, 0))

    def mode(self, u: np.ndarray, near: np.ndarray, tolerance: float) -> Mode:
        """Newton's method from the predictor `near`. Raises LinAlgError if it finds no mode.

        A factorisation serves until the predictor has moved by `tolerance`; the log determinant is
        corrected to first order for what remains.
        """
        latent, observations = self.latent, self.spec.observations
        hypers, prior = self._hypers(u)
        score, curvature, third = observations.derivatives(near, hypers.values)
        gaussian = self._gaussian(hypers, curvature)
        # The first step is one of IRLS: x = H^-1 (A' (l1 + W near) + P prior mean).
        target = latent.project(hypers, (score + gaussian.weights * near)[None])
        target[0, latent.effects] += np.multiply(*self.spec.effect_prior)
        x = gaussian.solve(target)[0]
        joint, eta, penalty = self._joint(hypers, x)
        for _ in range(NEWTON_STEPS):
            score, curvature, new_third = observations.derivatives(eta, hypers.values)
            if np.abs(eta - near)[observations.informative].max() > tolerance:
                gaussian = self._gaussian(hypers, curvature)
                near, third = eta, new_third
            gradient = latent.project(hypers, score[None]) - penalty
            step = gaussian.solve(gradient)[0]
            gain = gradient[0] @ step
            if gain < 1e-2 * tolerance**2 + 1e-9:
                # The step not taken would add gain / 2, and a fresh H would lower log det(H) by the drift.
                drift = self.variance * third @ (eta - near)
                return Mode(u, x, eta, gaussian, prior + joint + (gain + drift - gaussian.log_det) / 2)
            for length in 0.5 ** np.arange(20):
                trial = self._joint(hypers, x + length * step)
                if trial[0] > joint - 1e-7:
                    x = x + length * step
                    joint, eta, penalty = trial
                    break
            else:
                break
        raise np.linalg.LinAlgError("Newton's method found no mode")

    def slope(self, mode: Mode) -> Slope:
        """The gradient, including the change in the curvature as the mode moves.

        The joint density is flat in x at the mode, so x matters only through W in ``log det(H)``. With d the
        `_mean_shift`, differentiating the mode's equation gives, for changes dA and dP,

            (l1 + v l3 / 2 - W A d)' dA x + l1' dA d - (x / 2 + d)' dP x - trace(H^-1 dH) / 2

        where dH holds W still. The traced program adds ``log p(u) + log det(P) / 2``, and carries all to u.
        """
        latent, gaussian, values = self.latent, mode.gaussian, mode.gaussian.hypers.values
        variance, matrix_traces, weight_traces = gaussian.traces()
        score, _, third = self.spec.observations.derivatives(mode.eta, values)
        skew = variance * third / 2
        shift, moved = _mean_shift(gaussian, skew)
        vectors = np.concatenate([mode.x[None], shift])
        cells = np.array([score + skew - gaussian.weights * moved, score])
        seeds = {"prior": np.ones(())}
        for c in latent.components:
            both = latent.part(c, vectors)
            x, d = both[:1], both[1:]
            seeds[f"matrix {c.name}"] = latent.loading_forms(c, both, cells) - matrix_traces[c.name]
            seeds[f"weights {c.name}"] = -latent.quadratic_forms(c, x / 2 + d, x) - weight_traces[c.name]
        for parameter in self.spec.observations.likelihood.parameters:
            seeds[f"value {parameter.name}"] = self._likelihood_slope(parameter, mode, variance, moved)
        with self._lock:
            gradient = self._program.run(mode.u).pull_back(seeds)
        return Slope(gradient, variance, self._next_term(mode, variance, third, moved))

    def _next_term(self, mode: Mode, variance: np.ndarray, third: np.ndarray, moved: np.ndarray) -> float:
        """``sum(l4 v^2) / 8 + (v l3)' A d / 4 + sum(l3^2 v^3) / 12``, the next term of Laplace's expansion.

        The last sum should run over pairs of cells, with their covariance cubed. It keeps the diagonal.
        """
        fourth, skew = self._fourth(mode, third), variance * third / 2
        return float(fourth @ variance**2 / 8 + skew @ moved / 2 + third**2 @ variance**3 / 12)

    def _fourth(self, mode: Mode, third: np.ndarray) -> np.ndarray:
        """l4, by a forward difference."""
        values = mode.gaussian.hypers.values
        return (self.spec.observations.derivatives(mode.eta + 1e-4, values)[2] - third) / 1e-4

    def _likelihood_slope(
        self, parameter: Parameter, mode: Mode, variance: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        """A central difference of ``log p(y | x) + l1' A d + l2' v / 2``, with x, d and v held still."""
        seen, at_mode = self.spec.observations, mode.gaussian.hypers.values
        value = at_mode[parameter.name]
        step = parameter.step(value)

        def at(changed: np.ndarray) -> float:
            values = {**at_mode, parameter.name: changed}
            score, curvature, _ = seen.derivatives(mode.eta, values)
            return seen.log_likelihood(mode.eta, values) + score @ moved + curvature @ variance / 2

        return (at(value + step) - at(value - step)) / (2 * step)

    def draw(self, mode: Mode, z: np.ndarray) -> np.ndarray:
        """A pair of opposite latent draws for each row of normal numbers, corrected for skew.

        A quadratic map gives a Gaussian draw the third cumulants, and with the variance term the mean,
        that the likelihood's third derivative implies. A linear one adds the next order's change in
        variance, leaving out the terms that link two cells. For a Gaussian deviation e, and ``c = A e``,

            draw = x + quadratic +- (e + linear)
            quadratic = H^-1 A' (l3 c^2 / 6 + l3 v / 3)    whose mean is the `_mean_shift` d
            linear = H^-1 A' (k c / 2),                    k = l4 v / 2 + l3 A d + 4 (l3 v)^2 / 9
        """
        latent, gaussian, hypers = self.latent, mode.gaussian, mode.gaussian.hypers
        deviation = gaussian.colour(z)
        third = self.spec.observations.derivatives(mode.eta, hypers.values)[2]
        cells, skew = latent.predictor(hypers, deviation), third * self.variance
        moved = _mean_shift(gaussian, skew / 2)[1]
        k = self._fourth(mode, third) * self.variance / 2 + third * moved + 4 / 9 * skew**2
        in_cells = np.concatenate([third * cells**2 / 6 + skew / 3, k * cells / 2])
        quadratic, linear = np.split(gaussian.solve(latent.project(hypers, in_cells)), 2)
        centre, deviation = mode.x + quadratic, deviation + linear
        return np.stack([centre + deviation, centre - deviation], axis=1)

"""Draws from the nested Laplace approximation."""

import math
from functools import partial

import numpy as np
from scipy import special

from ..engine.draws import Draws, constrained, empty_latent
from ..engine.interface import Run
from ..transport.modes.starts import ModeCauses
from ..transport.pilot import fit_pilot
from .checks import check
from .integration import Axes, Integral, integrate
from .marginal import Marginal
from .modes import Modes, find_modes
from .search import Search, start_at

MIXTURE = 100
"""Around each mode, the latent field is a mixture over this many resampled points."""
CHECKED = 0.1
"""The approximation must pass its checks at the heaviest mode, and at any with this share."""


def approximate(marginal: Marginal, run: Run) -> Draws:
    """Independent draws from a mixture, over the hyperparameters, of skew-corrected Gaussians."""
    spec = marginal.spec
    rng = np.random.default_rng(run.seed)
    pairs = math.ceil(run.chains * run.draws / 2)  # The draws come in antithetic pairs.
    modes = _modes(marginal, run.cores)
    integrals = [_integral(modes, k, rng) for k in range(len(modes.searches))]
    shares = special.softmax([integral.log_mass if integral else 0 for integral in integrals])
    mode_of_pair = np.zeros(pairs, int)
    if modes.mixture:
        quantiles = rng.permutation(np.arange(pairs) + 0.5) / pairs
        mode_of_pair = np.searchsorted(np.cumsum(shares)[:-1], quantiles)

    u, smooth_u = np.empty((pairs, spec.n_hypers)), np.empty((2 * pairs, spec.n_hypers))
    latent, coefficients = empty_latent(spec, 2 * pairs), np.empty((2 * pairs, len(spec.design)))
    for k in np.unique(mode_of_pair):
        search, integral, slots = modes.searches[k], integrals[k], np.flatnonzero(mode_of_pair == k)
        if integral:
            chosen = integral.resample(min(len(slots), MIXTURE), rng)
            u[slots] = integral.points[rng.permutation(np.resize(chosen, len(slots)))]
        _draw_fields(search, u, slots, latent, coefficients, rng)
        if integral:
            smooth_u[_rows(slots)] = integral.spread(integral.resample(2 * len(slots), rng), rng)

    checked = [k for k in np.argsort(-shares) if shares[k] >= min(CHECKED, shares.max())]
    details, problems = check([(modes.searches[k], integrals[k]) for k in checked])
    return Draws(
        constrained(spec, u.repeat(2, axis=0)[None]),
        coefficients[None],
        [latent],
        details=details | {"draws": 2 * pairs, "mode_shares": shares.tolist()},
        problems=modes.problems + problems,
        smooth_values=constrained(spec, smooth_u[None]) if spec.n_hypers else None,
        notes=[modes.mixture.note(shares)] if modes.mixture else [],
    )


def _modes(marginal: Marginal, cores: int) -> Modes:
    """Every mode that a search from the pilot fit finds."""
    pilot = fit_pilot(marginal.spec)
    start, causes = start_at(pilot), ModeCauses(marginal.spec, pilot.expansion)
    del pilot  # A large model's transport should not be in memory beside its factorisations.
    return find_modes(Search(marginal, cores, start), causes)


def _integral(modes: Modes, k: int, rng: np.random.Generator) -> Integral | None:
    """Over the hyperparameters, if there are any, of mode k's part of the posterior."""
    search, mixture = modes.searches[k], modes.mixture
    if not len(search.mode.u):
        return None

    def log_densities(points: np.ndarray, keep: bool = False) -> np.ndarray:
        log_weights = [mixture.log_weight(k, u) for u in points] if mixture else 0
        return search.log_densities(points, keep) + log_weights

    axes = Axes.probe(log_densities, search.mode.u, search.covariance)
    return integrate(partial(log_densities, keep=k == 0), axes, rng)


def _rows(slots: np.ndarray) -> np.ndarray:
    """The draws of these pairs."""
    return (2 * slots[:, None] + [0, 1]).ravel()


def _draw_fields(
    search: Search,
    u: np.ndarray,
    slots: np.ndarray,
    latent: dict[str, np.ndarray],
    coefficients: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill the pairs `slots` of `latent` and `coefficients` with opposite draws, given their rows of `u`."""
    marginal = search.marginal
    # Giving each coordinate's noise a mean square of exactly 1 removes most of the Monte Carlo error of DIC.
    noise = rng.standard_normal((len(slots), marginal.latent.size), dtype=np.float32)
    noise /= np.sqrt(np.einsum("ij,ij->j", noise, noise) / len(slots))
    points, point_of_slot = np.unique(u[slots], axis=0, return_inverse=True)

    def draw_at(index: int) -> None:
        mode = search.mode_at(points[index])
        own = np.flatnonzero(point_of_slot == index)
        for some in np.array_split(own, math.ceil(len(own) / 32)):
            x = marginal.draw(mode, noise[some]).reshape(2 * len(some), -1)
            rows = _rows(slots[some])
            coefficients[rows] = x[:, marginal.latent.effects]
            for component in marginal.spec.components:
                latent[component.name][rows] = component.from_banded(marginal.latent.part(component, x))

    list(search.each(draw_at, range(len(points))))

"""Draws from the nested Laplace approximation."""

from functools import partial

import numpy as np

from ..engine.draws import Draws, constrained, empty_latent
from ..engine.interface import Run
from .checks import check
from .integration import Axes, integrate
from .marginal import Marginal
from .search import Search

MIXTURE = 100
"""The latent field is a mixture over this many resampled points."""


def approximate(marginal: Marginal, run: Run) -> Draws:
    """Independent draws from a mixture, over the hyperparameters, of skew-corrected Gaussians."""
    spec, rng, search = marginal.spec, np.random.default_rng(run.seed), Search(marginal, run.cores)
    pairs, integral = -(-run.chains * run.draws // 2), None
    chosen, points = np.zeros(pairs, int), search.mode.u[None]
    if spec.n_hypers:
        axes = Axes.probe(search.log_densities, search.mode.u, search.covariance)
        integral = integrate(partial(search.log_densities, keep=True), axes, rng)
        chosen = rng.permutation(np.resize(integral.resample(min(pairs, MIXTURE), rng), pairs))
        points = integral.points
    latent, coefficients = empty_latent(spec, 2 * pairs), np.empty((2 * pairs, len(spec.design)))
    # Giving each coordinate's noise a mean square of exactly 1 removes most of the Monte Carlo error of DIC.
    noise = rng.standard_normal((pairs, marginal.latent.size), dtype=np.float32)
    noise /= np.sqrt(np.einsum("ij,ij->j", noise, noise) / pairs)

    def draw_at(index: int) -> None:
        mode, slots = search.mode_at(points[index]), np.flatnonzero(chosen == index)
        for some in np.array_split(slots, -(-len(slots) // 32)):
            x, rows = (
                marginal.draw(mode, noise[some]).reshape(2 * len(some), -1),
                (2 * some[:, None] + [0, 1]).ravel(),
            )
            coefficients[rows] = x[:, marginal.latent.effects]
            for component in spec.components:
                latent[component.name][rows] = marginal.latent.part(component, x)

    list(search.each(draw_at, np.unique(chosen)))
    details, problems = check(search, integral)
    return Draws(
        constrained(spec, points[chosen.repeat(2)][None]),
        coefficients[None],
        [latent],
        details=details | {"draws": 2 * pairs},
        problems=problems,
        smooth_values=constrained(spec, integral.spread(integral.resample(2 * pairs, rng), rng)[None])
        if integral
        else None,
    )

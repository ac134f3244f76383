"""Intercepts and covariate effects, and the two treatments of spatial confounding."""

import numpy as np
from scipy import linalg, sparse

from ...data import InputError
from ...spatial import Graph, areas
from ...spatial.constraints import centre
from ...spatial.spectrum import is_large
from ..parts import Effect, Term, by_outcome
from ..priors import Flat, Normal
from ..setting import Setting, check_choice, check_count


def intercept(setting: Setting) -> Term:
    labels, design = setting.per_outcome(None, np.ones((1, 1, 1, 1)))
    law = setting.book.effect("intercept", Normal(0, 5), Flat())
    return Term(effects=[Effect("intercept", labels, design, law, "intercept")])


def covariates(setting: Setting, effects: str, spatial_plus: int) -> Term:
    check_choice("covariate_effects", effects, ("shared", "separate"))
    check_count("spatial_plus", spatial_plus, 0, max(min(setting.n_areas - 3, 2000), 0))
    names = list(setting.panel.covariates)
    if not names:
        if spatial_plus:
            raise InputError("spatial_plus alters covariates, and this panel has none.")
        return Term()
    design = by_outcome(np.stack(list(setting.panel.covariates.values())))
    words = [f"Log risk is linear in {', '.join(names)}."]
    if spatial_plus:
        rough = without_smooth_modes(design, setting.panel.graph, spatial_plus)
        for name, before, after in zip(names, design, rough, strict=True):
            if after.std() < 1e-8 * before.std():
                raise InputError(f"Nothing is left of {name!r} without its {spatial_plus} smoothest modes.")
        design = rough
        words.append(f"Each covariate's {spatial_plus} smoothest spatial modes are removed (spatial+).")
    labels = names
    if effects == "separate":
        labels, design = setting.per_outcome(names, design)
    law = setting.book.effect("beta", Normal(0, 2.5), Normal(0, 1000**0.5))
    return Term(effects=[Effect("beta", labels, design, law, "covariates")], words=words)


def without_smooth_modes(x: np.ndarray, graph: Graph, count: int) -> np.ndarray:
    """Remove the `count` smoothest non-constant eigenvectors of Q from each map in `x`.

    This is simplified spatial+ (Urdangarin, Goicoa, Kneib and Ugarte 2024). Units stay as they were.
    """
    structure, groups = areas.laplacian(graph), areas.piece_groups(graph)
    linked = np.flatnonzero(groups >= 0)
    structure, skip = structure[linked][:, linked], groups.max() + 1
    if count + skip >= len(linked):
        raise InputError(f"spatial_plus must be below {len(linked) - skip} on this map.")
    if is_large(len(linked)):
        from scipy.sparse.linalg import eigsh

        start = np.random.default_rng(0).standard_normal(len(linked))
        values, vectors = eigsh(sparse.csc_array(structure), count + skip, sigma=-1e-6, v0=start)
    else:
        values, vectors = linalg.eigh(structure.toarray())
    smooth = np.zeros((len(groups), count))
    smooth[linked] = vectors[:, np.argsort(values)[skip : skip + count]]
    smooth = centre(smooth, groups)
    return x - smooth @ (smooth.T @ x)


def restricted_shift(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that regresses random effects on the rows of `design`, by weighted least squares.

    Adding that regression to the coefficients gives restricted spatial regression (Adin et al. 2023).
    """
    weighted = design * weights
    return np.linalg.lstsq(weighted @ design.T, weighted)[0]

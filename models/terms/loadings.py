"""How unit-scale fields become the outcomes' fields: by a scale each, or through a matrix M.

A Wishart on ``M'M`` equals independent chi standard deviations and LKJ correlations, and LKJ equals
independent beta partial correlations (Lewandowski, Kurowicka and Joe 2009). So M is sampled as its
triangular factor, through scalars with independent priors, and no unidentified rotation is left.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

import numpy as np

from ...data import InputError
from .. import ops
from ..description.parts import Derived, Hyper, Spectra, Term
from ..description.setting import Setting
from ..ops import Array, Values
from ..priors import LKJ, Flat, HalfNormal, Prior, Wishart, laws

DEFAULT_SD = HalfNormal(1)


@dataclass(frozen=True, eq=False)
class Loading:
    """M as a function of the hyperparameters in `term`, or its diagonal if outcomes are `independent`."""

    term: Term
    compute: Callable[[Values], Array]
    columns: int
    independent: bool
    rotation: Callable[[Values], Array] | None = None
    spectra: Spectra | None = None

    def __call__(self, values: Values) -> Array:
        return self.compute(values)

    def times(self, factor: Callable[[Values], Array]) -> "Loading":
        """Multiply each column's field by a factor."""
        shape = (-1,) if self.independent else (-1, 1)
        return replace(self, compute=lambda values: self.compute(values) * factor(values).reshape(shape))


def multiplied(
    scale: Callable[[Values], Array], factor: Callable[[Values], Array]
) -> Callable[[Values], Array]:
    """A sigma or a loading, times a function of the hyperparameters."""
    if isinstance(scale, Loading):
        return scale.times(factor)
    return lambda values: scale(values) * factor(values)


class Coupling(Protocol):
    """A rule for tying outcomes together."""

    def columns(self, setting: Setting) -> int:
        """The number of unit-scale fields, which is that of the rows of M."""
        ...

    def build(self, setting: Setting, name: str, modes: int, *, rotate: bool = False) -> Loading:
        """The loading of a field with `modes` free values, rotated if its columns differ in distribution."""
        ...


@dataclass(frozen=True)
class Independent:
    """A standard deviation for each outcome, or one for all."""

    published: Prior
    shared: bool = False

    def columns(self, setting: Setting) -> int:
        return setting.n_outcomes

    def build(self, setting: Setting, name: str, modes: int, *, rotate: bool = False) -> Loading:
        name, n = f"sigma_{name}", setting.n_outcomes
        law = setting.book.sd(name, DEFAULT_SD, self.published, modes * (n if self.shared else 1))
        hyper = Hyper(name, None if self.shared else setting.outcomes, law)
        return Loading(Term([hyper]), lambda values: values[name] * np.ones(n), n, True)


@dataclass(frozen=True)
class Fixed:
    """A standard deviation that is given, and not estimated."""

    sigma: float

    def columns(self, setting: Setting) -> int:
        return setting.n_outcomes

    def build(self, setting: Setting, name: str, modes: int, *, rotate: bool = False) -> Loading:
        sigmas = np.full(setting.n_outcomes, self.sigma)
        return Loading(Term(), lambda values: sigmas, setting.n_outcomes, True)


@dataclass(frozen=True)
class Correlated:
    """A matrix M with `factors` rows. If `random`, its cells are normal with an estimated scale."""

    published: Prior
    random: bool = False
    factors: int | None = None

    def columns(self, setting: Setting) -> int:
        return self.factors or setting.n_outcomes

    def build(self, setting: Setting, name: str, modes: int, *, rotate: bool = False) -> Loading:
        rows, outcomes = self.columns(setting), setting.panel.outcomes
        term, df, sd_law, cell_law = self._laws(setting, name, modes)
        pairs = list(combinations(range(rows), 2))
        shapes = np.array([(df - 1 - i) / 2 for i, _ in pairs])
        free = [f"{i + 1},{outcome}" for outcome in outcomes[rows:] for i in range(rows)]
        hypers = [
            Hyper(f"sd_{name}", outcomes[:rows], sd_law),
            _sines(f"partial_{name}", pairs, shapes),
            Hyper(f"loading_{name}", free, cell_law),
            _sines(f"rotation_{name}", pairs if rotate else [], np.array([(j - i) / 2 for i, j in pairs])),
        ]

        def factor(values: Values) -> Array:
            square = _correlation_factor(values.get(f"partial_{name}"), rows) * values[f"sd_{name}"]
            if not free:
                return square
            return ops.concatenate([square.T, values[f"loading_{name}"].reshape((-1, rows))]).T

        def rotation(values: Values) -> Array:
            return givens(values[f"rotation_{name}"], rows)

        def correlations(values: Values) -> Array:
            columns = factor(values)
            columns = columns / ops.sqrt((columns * columns).sum(axis=0))
            return (columns.T @ columns)[np.triu_indices(len(outcomes), 1)]

        def invert(wanted: np.ndarray) -> dict[str, np.ndarray]:
            return {f"partial_{name}": _partial_correlations(wanted, rows)}

        labels = [f"{a},{b}" for a, b in combinations(outcomes, 2)]
        derived = [Derived(f"corr_{name}", labels, correlations, None if free else invert)] if labels else []
        term += Term([hyper for hyper in hypers if hyper.size], derived)
        if rotate and pairs:
            return Loading(term, lambda values: rotation(values) @ factor(values), rows, False, rotation)
        return Loading(term, factor, rows, False)

    def _laws(
        self, setting: Setting, name: str, modes: int
    ) -> tuple[Term, float, laws.Law | Callable[[Values], laws.Law], laws.Law | Callable[[Values], laws.Law]]:
        """The prior's hyperparameters, its Wishart df, and the laws of sds and free cells."""
        book, rows, n = setting.book, self.columns(setting), setting.n_outcomes
        if self.random and book.override(name) is None:
            scale = f"sigma_{name}"
            hyper = Hyper(scale, None, book.sd(scale, DEFAULT_SD, self.published, min(modes, rows) * n))
            book.used[name] = f"cells of M normal(0, {scale})"
            # Free cells are non-centred below the variance that an outcome's counts can show. Otherwise
            # the density has no bound as they and their scale vanish together.
            unseen = n / (1 + float(np.nansum(setting.panel.cases)))
            return (
                Term([hyper]),
                rows,
                lambda v: laws.chi(rows, v[scale]),
                lambda v: laws.Gaussian(0, v[scale], step=1 / ops.sqrt(1 + unseen / (v[scale] * v[scale]))),
            )
        prior = book.covariance(name, LKJ(2) if rows == n else Wishart(rows), self.published)
        if isinstance(prior, Flat):
            if modes < rows + n:
                raise InputError(
                    f"A flat prior on M makes the posterior improper here: the {name} effect has {modes} "
                    f"free values for each outcome and needs {rows + n}. Use effects='random', or a "
                    f"proper prior such as {name}=wishart({rows}, 1)."
                )
            return Term(), rows, laws.HalfFlat(rows), laws.Gaussian(0, None)
        if rows < n and not (isinstance(prior, Wishart) and prior.df == rows):
            raise InputError(f"With {rows} factors, the prior on {name} is flat or wishart({rows}, scale).")
        if isinstance(prior, LKJ):
            return Term(), 2 * prior.eta + n - 1, laws.chi(1, float(prior.sd)), laws.Gaussian(0, None)
        if prior.df <= rows - 1:
            raise InputError(f"The prior {prior} on {name} is improper: df must be above {rows - 1}.")
        return Term(), prior.df, laws.chi(prior.df, prior.scale**0.5), laws.Gaussian(0, prior.scale**0.5)


def _sines(name: str, pairs: list[tuple[int, int]], shapes: np.ndarray) -> Hyper:
    """Unreported numbers in (-1, 1), one for each pair, with symmetric beta priors of these `shapes`."""
    labels = [f"{i + 1},{j + 1}" for i, j in pairs]
    return Hyper(name, labels, laws.StretchedBeta(shapes, shapes, (-1, 1)), reported=False)


def _correlation_factor(partial: Array, n: int) -> Array:
    """The upper triangular ``U`` whose ``U'U`` has these partial correlations."""
    entries: list[list[Array]] = [[float(i == j) for j in range(n)] for i in range(n)]
    cosine = ops.sqrt(1 - partial * partial) if n > 1 else np.ones(0)
    for k, (i, j) in enumerate(combinations(range(n), 2)):
        entries[i][j] = partial[k : k + 1] * entries[j][j]
        entries[j][j] = cosine[k : k + 1] * entries[j][j]
    return ops.matrix(entries)


def _partial_correlations(correlations: np.ndarray, n: int) -> np.ndarray:
    """The inverse of `_correlation_factor`, from the correlations above the diagonal."""
    upper = np.triu_indices(n, 1)
    matrix = np.eye(n)
    matrix[upper] = correlations
    try:
        factor = np.linalg.cholesky(matrix + np.triu(matrix, 1).T).T
    except np.linalg.LinAlgError:
        raise InputError("The correlations given do not form a positive definite matrix.") from None
    return factor[upper] / np.sqrt(1 - np.cumsum(factor**2, axis=0) + factor**2)[upper]


def givens(sine: Array, n: int) -> Array:
    """A product of Givens rotations. With beta-distributed sines it is uniform up to its rows' signs."""
    rows: list[Array] = list(np.eye(n)[:, None, :])
    cosine = ops.sqrt(1 - sine * sine)
    for k, (i, j) in enumerate(combinations(range(n), 2)):
        s, c = sine[k : k + 1], cosine[k : k + 1]
        rows[i], rows[j] = c * rows[i] + s * rows[j], c * rows[j] - s * rows[i]
    return ops.concatenate(rows)


def givens_sines(rotation: Array) -> Array:
    """The sines from which `givens` makes a rotation, up to the signs of its rows."""
    found = []
    for n in range(rotation.shape[0], 1, -1):
        row = rotation[0] * (rotation[0, :1] / ops.sqrt(rotation[0, :1] * rotation[0, :1]))
        heads = np.tri(n) @ (row * row)
        found.append(row[1:] / ops.sqrt(heads[1:]))
        # The first row's rotations take e[j] to a multiple of e[j] heads[j - 1] - row[j] row[:j].
        basis = np.eye(n)[1:] * heads[:-1].reshape((-1, 1))
        basis = basis - row[1:].reshape((-1, 1)) * row * np.tri(n - 1, n)
        rotation = rotation[1:] @ basis.T / ops.sqrt(heads[1:] * heads[:-1])
    return ops.concatenate(found)

"""Small terms off the grid, whitened together with the fixed effects, ahead of the large components.

Let y be their coefficients in the predictor's units, ``y = S x``, where S holds each one's sigma. With the
large components collapsed out, the log likelihood around the expansion point is ``g'(y - y0) - (y - y0)'G (y
- y0) / 2``. With P the prior precision and m the prior mean, x then has the Gaussian posterior

    H = S G S + P = L D L',      x = H^-1 (S (G y0 + g) + P m) + L'^-1 D^-1/2 z

H is dense, of a few dozen rows, and is factorised at every step, so the map follows these terms' own
hyperparameters exactly. G stays as it is at the expansion point.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from ...models import ops
from ...models.description.parts import Component
from ...models.ops import Array, Values
from ...models.spec import Spec
from ...numerics.autodiff.factor import Factorisation
from ...numerics.autodiff.program import Program
from ...numerics.autodiff.tracing import lift, variable
from .expansion import ExpansionPoint
from .joint import draw, field_of, log_prior


class Border:
    """The coefficients run through each component's, within its constraints, and then the effects'."""

    def __init__(self, spec: Spec, components: list[Component], expansion: ExpansionPoint) -> None:
        self.spec, self.components, self.expansion = spec, components, expansion
        self.subspaces = [np.kron(c.space.axis.subspace, np.eye(c.shape[2])) for c in components]
        sizes = [subspace.shape[1] for subspace in self.subspaces] + [len(spec.design)]
        self.size, self.ends = sum(sizes), np.cumsum(sizes)
        self.owner = np.repeat(np.arange(len(sizes)), sizes)
        """The component that each coefficient is in. The last stands for the effects."""
        within = [
            s.T @ expansion.latent[c.name].ravel() for c, s in zip(components, self.subspaces, strict=True)
        ]
        self.at_expansion = np.concatenate([*within, expansion.coefficients])

    def _sigmas(self, values: Values) -> Array:
        """The diagonal of S."""
        each = [component.matrix(values)[0, :1] for component in self.components]
        return ops.concatenate([*each, np.ones(1)])[self.owner]

    def split(self, x: Array) -> dict[str, Array]:
        """Each component's coefficients, and the effects' under "coefficients"."""
        starts, found = [0, *self.ends], {}
        for k, (component, subspace) in enumerate(zip(self.components, self.subspaces, strict=True)):
            own = x[starts[k] : starts[k + 1]]
            is_free = subspace.shape[0] == subspace.shape[1]
            found[component.name] = (own if is_free else subspace @ own).reshape(component.shape)
        return found | {"coefficients": x[starts[-2] :]}

    def fields(self, found: dict[str, Array], values: Values) -> list[Array]:
        """The components' parts of the predictor."""
        return [field_of(component, found[component.name], values) for component in self.components]

    def log_prior(self, found: dict[str, Array], values: Values) -> Array:
        """Of the components, without the effects."""
        return sum(log_prior(component, found[component.name], values) for component in self.components)

    def collapse(self, quadratic: Callable[[dict[str, Array], list[Array]], Array], is_shifted: bool) -> None:
        """Find G and g from a `quadratic` log density of the coefficients, which lacks their prior.

        Its second argument lists shifts of the predictor. If the model `is_shifted`, g follows them.
        """
        n, sigmas = self.size, self._sigmas(self.expansion.values)
        source = variable(n + is_shifted * int(np.prod(self.spec.shape)))
        shifts = [source[n:].reshape(self.spec.shape)] if is_shifted else []
        program = Program(source, {"value": quadratic(self.split(source[:n] / sigmas), shifts)})
        at_expansion = np.append(self.at_expansion * sigmas, np.zeros(source.size - n))
        slope = program.value_and_gradient(at_expansion)[1]
        rows = np.array(
            [slope - program.value_and_gradient(at_expansion + step)[1] for step in np.eye(n, source.size)]
        )
        self.information = (rows[:, :n] + rows[:, :n].T) / 2
        self.with_shift = rows[:, n:]
        """How far g falls for a unit shift of each cell."""
        self.target = self.information @ at_expansion[:n] + slope[:n]

    def forward(self, z: Array, values: Values, shifts: list[Array]) -> tuple[dict[str, Array], Array]:
        """The coefficients from standard normal numbers, and the log Jacobian."""
        n, (mean, precision) = self.size, self.spec.effect_prior
        lengths = np.arange(n - 1, -1, -1)
        columns, rows = np.triu_indices(n, 1)
        factorise = Factorisation(np.arange(n), np.append(0, np.cumsum(lengths)), rows)
        rows, columns = np.append(np.arange(n), rows), np.append(np.arange(n), columns)

        # H is a constant table times the products of two sigmas, and the penalties' weights.
        blocks = len(self.ends)
        pairs = np.arange(len(rows)), self.owner[rows] * blocks + self.owner[columns]
        from_counts = sparse.csr_array((self.information[rows, columns], pairs), (len(rows), blocks**2))
        fixed_part = np.diag(np.append(np.zeros(n - len(precision)), precision) + 1e-9)
        penalties = np.column_stack([penalty[rows, columns] for penalty in (*self._penalties(), fixed_part)])
        table = sparse.hstack([from_counts, sparse.csr_array(penalties)], "csr")

        sigmas = self._sigmas(values)
        of_block = sigmas[self.ends - 1]
        products = (of_block.reshape((-1, 1)) * of_block.reshape((1, -1))).reshape((-1,))
        weights = [component.penalty_weights(values)[:, 0] for component in self.components]
        features = ops.concatenate([products, *weights, np.ones(1)])
        # Without hyperparameters these are plain numbers, which the factorisation takes only as traced ones.
        entries = ops.sparse_dot(table, lift(features))
        target = self.target - sum(self.with_shift @ shift.reshape((-1,)) for shift in shifts)
        target = sigmas * target + np.append(np.zeros(n - len(mean)), mean * precision)
        x, log_jacobian = draw(factorise, entries, target, z)
        return self.split(x), log_jacobian

    def _penalties(self) -> list[np.ndarray]:
        """Each penalty of each component, over all the coefficients."""
        found = []
        for component, subspace, end in zip(self.components, self.subspaces, self.ends, strict=False):
            before, after = np.zeros((end - subspace.shape[1],) * 2), np.zeros((self.size - end,) * 2)
            for penalty in component.penalties:
                within = subspace.T @ (penalty @ subspace)
                found.append(linalg.block_diag(before, np.where(np.abs(within) > 1e-12, within, 0), after))
        return found

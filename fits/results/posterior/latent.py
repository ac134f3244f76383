"""The little that a fit keeps so that PyMC can work from its trace, and the coefficients that follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from ....models.description.parts import CELLS, Component, sandwich
from ....models.description.summands import Summand, on_cells, on_grid
from ....models.spec import Spec
from ....models.terms.loadings import givens_sines
from ....numerics.autodiff.program import Program
from ....numerics.autodiff.tracing import variable
from ...engine.draws import Draws, evaluate
from ...engine.latent import bases, readable, unreadable

GROUP = "latent"


def keep(spec: Spec, draws: Draws) -> xr.Dataset:
    """The group `GROUP`: the hyperparameters and the ``Y = M'X`` that the posterior does not show."""
    (chains, length), total = draws.shape, int(np.prod(draws.shape))
    given = draws.smooth_values or draws.values
    values = {h.name: given[h.name] for h in spec.term.hypers if h.exchangeable or not h.reported}
    if any(c.columns < spec.shape[0] and not c.shared for c in spec.components):
        # With fewer factors than outcomes, only the very M that made a field can give it.
        values |= {name: x for name, x in draws.values.items() if name not in spec.observations.parameters}
    found: dict[str, np.ndarray] = {name: x.reshape(total, -1) for name, x in values.items()}
    for component in unreadable(spec):
        matrix = _matrices(spec, component, draws.values, total).reshape(
            chains, length, component.columns, -1
        )
        y = np.empty((chains, length, matrix.shape[-1], *component.shape[1:]), np.float32)
        for chain, latent in enumerate(draws.latent):
            np.einsum(
                "ncj,ncst->njst", matrix[chain], latent[component.name], out=y[chain], casting="same_kind"
            )
        found[_scaled(component)] = y.reshape(total, *y.shape[2:])
    return xr.Dataset(
        {name: (("sample", *(f"{name}_{k}" for k in range(1, x.ndim))), x) for name, x in found.items()}
    )


def _scaled(component: Component) -> str:
    return f"{component.name}_scaled"


def _matrices(spec: Spec, component: Component, values: Mapping[str, np.ndarray], n: int) -> np.ndarray:
    """M for each draw. Outcomes that share a field need only one column of it."""
    matrix = evaluate(spec, lambda v: {"M": component.matrix(v)}, dict(values), n)["M"]
    return matrix[..., :1] if component.shared else matrix


@dataclass(frozen=True, eq=False)
class Latent:
    """A stored fit in its model's own terms. Arrays have a row for each draw, with chains end to end."""

    spec: Spec
    groups: Mapping[str, xr.Dataset]

    @property
    def n_draws(self) -> int:
        return self.groups["posterior"].sizes["chain"] * self.groups["posterior"].sizes["draw"]

    def _stored(self, name: str) -> np.ndarray:
        """Raises a `KeyError` if the fit is from before `GROUP`, and needs it."""
        if name in self.groups.get(GROUP, ()):
            return self.groups[GROUP][name].to_numpy()
        return self.groups["posterior"][name].to_numpy().reshape(self.n_draws, -1)

    @cached_property
    def effects(self) -> dict[str, np.ndarray]:
        return self.spec.from_units({e.name: self._stored(e.name) for e in self.spec.term.effects})

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        """The hyperparameters, with the latent fields in the order in which their mixing is reported."""
        spec = self.spec
        values = {hyper.name: self._stored(hyper.name) for hyper in spec.term.hypers}
        for hyper in (hyper for hyper in spec.term.hypers if hyper.exchangeable and hyper.size > 1):
            turn = next(c for c in spec.components if c.rotation is not None)
            rotation = evaluate(spec, lambda v, c=turn: {"R": c.rotation(v)}, values, self.n_draws)["R"]  # pyright: ignore
            order = np.argsort(values[hyper.name])
            values[hyper.name] = np.take_along_axis(values[hyper.name], order, 1)
            rows, source = np.take_along_axis(rotation, order[..., None], 1), variable(hyper.size**2)
            sines = Program(source, {f"rotation_{turn.term}": givens_sines(source.reshape(rows.shape[1:]))})
            values |= sines.run_many(rows.reshape(self.n_draws, -1))
        return values

    def coefficients(self, component: Component, draws: np.ndarray) -> np.ndarray:
        """X, as (draw, column, space, time). It is zero in a column that reaches no outcome."""
        summand = next(summand for summand in self.spec.summands if component in summand.components)
        y = self._read(summand, component, draws)
        values = {name: x[draws] for name, x in self.values.items()}
        inverse = np.linalg.pinv(_matrices(self.spec, component, values, len(draws)).swapaxes(1, 2), 1e-12)
        return (inverse @ y.reshape(*y.shape[:2], -1)).reshape(len(draws), *component.shape)

    @cached_property
    def _inverses(self) -> dict[Component, tuple[np.ndarray | None, np.ndarray]]:
        """For each component that its field gives back, the left inverses of B_s and B_t."""
        found = {}
        for summand in self.spec.fields:
            pairs = {component: bases(summand, component) for component in readable(summand)}
            times = [time for _, time in pairs.values()]
            rows = np.linalg.pinv(np.hstack(times)) if times else np.empty(0)
            for component, (space, time) in pairs.items():
                own, rows = np.split(rows, [time.shape[1]])
                found[component] = None if space is None else np.linalg.pinv(space), own
        return found

    def _read(self, summand: Summand, component: Component, draws: np.ndarray) -> np.ndarray:
        """Y, as (draw, outcome, space, time)."""
        if component not in self._inverses:
            return self._unreadable(summand, component)[draws].astype(float)
        stored = self._stored(summand.variable)[draws].astype(float)
        field = on_grid(on_cells(stored, summand.grid_dims or (), summand.sizes), summand.sizes)
        for effect in summand.effects:
            field = field - effect.field(self.effects[effect.name][draws])
        for other in (other for other in summand.components if other not in self._inverses):
            field = field - sandwich(self._read(summand, other, draws), *bases(summand, other))
        return sandwich(field, *self._inverses[component])

    def _unreadable(self, summand: Summand, component: Component) -> np.ndarray:
        """A component's stored Y.

        Format 2 held that of any term in ``terms=`` as one vector, copy after copy.
        """
        y = self._stored(_scaled(component))
        shape: dict[str, int] = dict(zip(("outcome", "area", "time"), component.shape, strict=True))
        if (
            self.spec.panel.kept_strata
            or summand.table is None
            or summand.table.dims is None
            or y.shape[1:] == tuple(shape.values())
        ):
            return y
        sizes = {dim: shape[dim] for dim in CELLS}
        return on_cells(y.reshape(len(y), -1), summand.table.dims, sizes).transpose(3, 2, 0, 1)

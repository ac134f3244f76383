"""Array functions that work on NumPy arrays, PyTensor variables and the engines' traced arrays.

The maths of a term is written once with these and ordinary arithmetic. PyMC and both engines
evaluate that same code.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

type Array = Any
type Values = Mapping[str, Array]
"""Hyperparameters by name, each a vector."""


def _backend(*arrays: Array) -> Any:
    """The namespace that can work on these arrays, or None for plain numbers."""
    for array in arrays:
        if hasattr(array, "namespace"):
            return array.namespace
        if hasattr(array, "owner"):
            import pytensor.tensor as pt

            return pt
    return None


def _elementwise(name: str, plain: Callable[[Array], Array]) -> Callable[[Array], Array]:
    def function(x: Array) -> Array:
        backend = _backend(x)
        return plain(x) if backend is None else getattr(backend, name)(x)

    return function


exp = _elementwise("exp", np.exp)
log = _elementwise("log", np.log)
sqrt = _elementwise("sqrt", np.sqrt)
softplus = _elementwise("softplus", lambda x: np.logaddexp(0, x))
gammaln = _elementwise("gammaln", special.gammaln)


def sigmoid(x: Array) -> Array:
    return exp(-softplus(-x))


def concatenate(arrays: Sequence[Array]) -> Array:
    """Join along the first axis."""
    return (_backend(*arrays) or np).concatenate(list(arrays))


def matrix(rows: Sequence[Sequence[Array]]) -> Array:
    """A matrix from entries that are numbers or vectors of length one."""
    entries = [np.full(1, float(x)) if isinstance(x, int | float) else x for row in rows for x in row]
    return concatenate(entries).reshape((len(rows), len(rows[0])))


def sparse_dot(left: Any, right: Array) -> Array:
    """A constant SciPy sparse matrix times a dense one."""
    if hasattr(right, "namespace"):
        return right.namespace.sparse_dot(left, right)
    if hasattr(right, "owner"):
        from pytensor import sparse as symbolic
        from scipy.sparse import csr_matrix

        return symbolic.structured_dot(symbolic.as_sparse_variable(csr_matrix(left)), right)
    return left @ right

"""Variables of a trace that are computed when they are read, and only for the draws that are asked for.

xarray has no public way to make such a variable without Dask. This follows its guide to writing a backend,
which uses ``xarray.core.indexing``, so pyproject.toml caps xarray. Run the trace's tests to raise the cap.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ....data import InputError
from ...engine.limits import available_memory
from ...engine.resources import BLOCK

type Compute = Callable[[np.ndarray], np.ndarray]
"""From the positions of some draws, with chains end to end, to a row for each."""


def lazy(dims: tuple[str, ...], shape: tuple[int, ...], dtype: type, compute: Compute) -> xr.Variable:
    """A variable whose first two dimensions are the chain and the draw."""
    array = indexing.LazilyIndexedArray(_Computed(shape, np.dtype(dtype), compute))
    return xr.Variable(dims, indexing.MemoryCachedArray(array))


@dataclass(eq=False)
class _Computed(BackendArray):
    shape: tuple[int, ...]  # pyright: ignore[reportIncompatibleMethodOverride]
    dtype: np.dtype  # pyright: ignore[reportIncompatibleMethodOverride]
    compute: Compute

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        axes = [np.arange(n)[index] for n, index in zip(self.shape, key, strict=True)]
        chains, within, *others = map(np.atleast_1d, axes)
        draws, shape = (chains[:, None] * self.shape[1] + within).ravel(), tuple(map(len, others))
        size = len(draws) * np.prod(shape) * self.dtype.itemsize
        if size > available_memory():
            raise InputError(
                f"This variable of the trace needs {size / 1e9:.1f} GB, which is more than the free memory. "
                "Take fewer draws, as with trace.isel(draw=slice(0, None, 20), missing_dims='ignore')."
            )
        found = np.empty((len(draws), *shape), self.dtype)
        step = max(4 * BLOCK // max(np.prod(self.shape[2:]), 1), 1)
        for start in range(0, len(draws), step):
            found[start : start + step] = self.compute(draws[start : start + step])[:, *np.ix_(*others)]
        return found.reshape([len(axis) for axis in axes if axis.ndim])

    def __deepcopy__(self, memo: Any) -> "_Computed":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A model's description cannot be pickled, so the values are."""
        return indexing.NumpyIndexingAdapter, (self._read((slice(None),) * len(self.shape)),)

"""The row-wise Kronecker (face-splitting) product of two sparse matrices. SciPy's is for dense ones.

For A with the shape (n, p) and B with the shape (n, q), it has the shape (n, p q):

    C[i, a q + b] = A[i, a] B[i, b]
"""

from typing import Any

import numpy as np
from scipy import sparse


def row_products(left: Any, right: Any) -> sparse.csr_array:
    """Each row of `left` times each entry of the same row of `right`. Both are in compressed rows."""
    right_widths = np.diff(right.indptr).astype(np.int64)
    widths = np.diff(left.indptr) * right_widths
    starts = np.append(0, np.cumsum(widths))
    rows = np.repeat(np.arange(len(widths)), widths)
    in_left, in_right = np.divmod(np.arange(starts[-1]) - starts[rows], right_widths[rows])
    in_left, in_right = in_left + left.indptr[rows], in_right + right.indptr[rows]
    columns = left.indices[in_left].astype(np.int64) * right.shape[1] + right.indices[in_right]
    shape = len(widths), left.shape[1] * right.shape[1]
    return sparse.csr_array((left.data[in_left] * right.data[in_right], columns, starts), shape)

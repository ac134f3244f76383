"""Sorts many rows of draws, in a time proportional to their number.

A double's bits, read as an integer, rise with its size. Two passes of a radix sort order a row by the
leading bits of each draw's distance from the least. That leaves few neighbours out of place, and an
insertion sort finishes exactly.
"""

import numpy as np

from .autodiff.kernels import compiled

_BITS = 10
"""Each pass of the radix sort takes this many bits."""
_MOVES = 8
"""A row whose insertion sort needs more moves a draw than this is left to NumPy."""
_SIZE = 2**63 - 1
"""Every bit but the sign."""
_INFINITY = 0x7FF << 52


@compiled
def _sort(rows: np.ndarray, bits: np.ndarray, ordered: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Fill `ordered` and `orders`, and return which rows are done. Unsigned indices spare a test of sign."""
    n, mask = rows.shape[1], np.uint32(2**_BITS - 1)
    keys, halfway = np.empty(n, np.uint32), np.empty(n, np.uint32)
    low, high = np.empty(2**_BITS, np.uint32), np.empty(2**_BITS, np.uint32)
    done = np.empty(len(rows), np.bool_)
    for row in range(len(rows)):
        x, raw, out, order = rows[row], bits[row], ordered[row], orders[row]
        least, most = _SIZE, -_SIZE
        for i in range(n):
            rank = raw[i] ^ (raw[i] >> 63 & _SIZE)
            least, most = min(least, rank), max(most, rank)
        done[row] = False
        if least < -_INFINITY - 1 or most > _INFINITY:  # a NaN
            continue
        shift = 1
        while (most >> shift) - (least >> shift) >= 4**_BITS:
            shift += 1
        for i in range(n):
            keys[i] = ((raw[i] ^ (raw[i] >> 63 & _SIZE)) >> shift) - (least >> shift)
        for k in range(2**_BITS):
            low[k] = high[k] = 0
        for i in range(n):
            low[keys[i] & mask] += 1
            high[keys[i] >> np.uint32(_BITS)] += 1
        below = above = 0
        for k in range(2**_BITS):
            low[k], below = below, below + low[k]
            high[k], above = above, above + high[k]
        for i in range(n):
            digit = keys[i] & mask
            halfway[low[digit]] = i
            low[digit] += 1
        for k in range(n):
            source = halfway[k]
            digit = keys[source] >> np.uint32(_BITS)
            place = high[digit]
            out[place], order[place], high[digit] = x[source], source, place + 1
        moves = 0
        for k in range(1, n):
            if out[k] < out[k - 1]:
                value, source, j = out[k], order[k], k
                while j and value < out[j - 1]:
                    out[j], order[j] = out[j - 1], order[j - 1]
                    j -= 1
                out[j], order[j] = value, source
                moves += k - j
                if moves > _MOVES * n:
                    break
        done[row] = moves <= _MOVES * n
    return done


def ascending(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``np.sort(rows)`` and ``np.argsort(rows)``, for a matrix."""
    rows = np.require(rows, float, ["C", "WRITEABLE"])
    ordered, order = np.empty(rows.shape), np.empty(rows.shape, np.uint32)
    for row in np.flatnonzero(~_sort(rows, rows.view(np.int64), ordered, order)):
        order[row] = np.argsort(rows[row])
        ordered[row] = rows[row, order[row]]
    return ordered, order

"""Sorting and medians for kernels. Numba's own allocate, and take seconds to compile."""

import numpy as np

from rtlfp.jit import kernel

_U = np.uint64  # an unsigned index spares Numba's test for a negative one


@kernel
def sort(values: np.ndarray) -> None:
    """Sort in place, by Batcher's merge exchange (Knuth's algorithm 5.2.2M). No value may be NaN.

    No branch depends on the values, so on noise it is faster than quicksort.
    """
    count, top = len(values), 1
    while 2 * top < count:
        top *= 2
    p = top
    while p:
        q, r, distance = 2 * top, 0, p
        while q > p:
            i, k = r, 0
            while i < count - distance:
                a, b = values[_U(i)], values[_U(i + distance)]
                values[_U(i)], values[_U(i + distance)] = a if a < b else b, a if a > b else b
                k += 1
                i = k + (k & -p) + r  # the k-th number whose bit p is r
            q, r, distance = q // 2, p, q // 2 - p
        p //= 2


@kernel
def median(values: np.ndarray) -> float:
    """The median of at least one value. It sorts them."""
    sort(values)
    return (values[(len(values) - 1) // 2] + values[len(values) // 2]) / 2

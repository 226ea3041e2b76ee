"""The loop between a gradient's matrix products. Import this late: small fits do without it."""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numba import njit

from fenxr.numerics.passes import Array


@njit(nogil=True, fastmath={"reassoc", "contract"})
def subtract_observed(fitted: Array, values: Array, start: int) -> float:
    """Turn `fitted` into its errors, with 0 in the gaps, and return the sum of their squares.

    It stands for the columns of `values` from `start`. A slice of them would not be vectorised.
    """
    total, zero = 0.0, fitted.dtype.type(0)
    for i in range(len(fitted)):
        row, given = fitted[i], values[i, start : start + fitted.shape[1]]
        for j in range(len(row)):
            error = row[j] - given[j] if given[j] == given[j] else zero
            row[j] = error
            total += np.float64(error) ** 2
    return total


# Where no folder can be written, each process compiles the loop for itself.
with suppress(RuntimeError):
    subtract_observed.enable_caching()

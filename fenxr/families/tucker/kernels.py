"""The loop between a gradient's matrix products. Import this late: small fits do without it."""

from __future__ import annotations

from contextlib import suppress

from numba import njit

from fenxr.numerics.passes import Array


@njit(nogil=True)
def subtract_observed(fitted: Array, values: Array, start: int) -> None:
    """Turn `fitted` into its errors, with 0 in the gaps.

    It stands for the columns of `values` from `start`. A slice of them would not be vectorised.
    """
    zero = fitted.dtype.type(0)
    for i in range(len(fitted)):
        row, given = fitted[i], values[i, start : start + fitted.shape[1]]
        for j in range(len(row)):
            error = row[j] - given[j]
            row[j] = error if error == error else zero


# Where no folder can be written, each process compiles the loop for itself.
with suppress(RuntimeError):
    subtract_observed.enable_caching()

"""Handing freed memory back to the system.

glibc keeps a heap for each thread, and each heap stays at its own peak. Over a fit of a large store
that adds up to more than the fit ever holds at once.
"""

from __future__ import annotations

import ctypes
import sys

from fenxr.numerics.passes import Array, Pieces, T, add

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release() -> None:
    """Release what this process has freed. It costs faults when the memory is next needed."""
    if _trim:
        _trim(0)


def add_and_release(left: T, right: T) -> T:
    release()
    return add(left, right)


def join_and_release(pieces: Pieces) -> Array:
    whole = pieces.join()
    release()
    return whole

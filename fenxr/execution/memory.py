"""When freed memory goes back to the system.

glibc keeps a heap for each thread, and each heap stays at its own peak. Over a fit of a large store
that adds up to more than the fit ever holds at once.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fenxr.numerics.passes import Array, Pieces

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_trim, _mallopt = (getattr(_libc, name, None) for name in ("malloc_trim", "mallopt"))
#: For each setting of glibc's, its number, its default, and a value that keeps a tile's arrays.
_SETTINGS = {
    "MALLOC_TRIM_THRESHOLD_": (-1, 2**17, 2**27),
    "MALLOC_TOP_PAD_": (-2, 2**17, 2**26),
    "MALLOC_MMAP_THRESHOLD_": (-3, 2**17, 2**25),
}
_lock = threading.Lock()
_reusers: set[object] = set()


@contextmanager
def reusing(wanted: bool = True) -> Iterator[None]:
    """Keep freed memory for the next block, in a process that was started to hand it all back.

    Dask starts its workers so, and each array's pages are then faulted in anew. Other processes
    tune these settings by themselves, which could not be turned on again.
    """
    if not (wanted and _mallopt and "MALLOC_TRIM_THRESHOLD_" in os.environ):
        yield
        return
    with _lock:
        _reusers.add(user := object())
        for number, _, value in _SETTINGS.values():
            _mallopt(number, value)
    try:
        yield
    finally:
        with _lock:
            _reusers.remove(user)
            for name, (number, default, _) in () if _reusers else _SETTINGS.items():
                given = os.environ.get(name, "")
                _mallopt(number, min(int(given), 2**31 - 1) if given.isdigit() else default)
        release()


def release() -> None:
    """Release what this process has freed. It costs faults when the memory is next needed."""
    if _trim:
        _trim(0)


def join_and_release(pieces: Pieces) -> Array:
    whole = pieces.join()
    release()
    return whole

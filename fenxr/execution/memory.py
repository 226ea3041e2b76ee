"""Handing freed memory back to the system.

glibc keeps a heap for each thread, and each heap stays at its own peak. Over a fit of a large store
that adds up to more than the fit ever holds at once.
"""

from __future__ import annotations

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


@contextmanager
def trimmed(wanted: bool) -> Iterator[None]:
    """Release what the driver has freed before a pass, and what its threads have freed after."""
    if wanted and _trim:
        _trim(0)
    yield
    if wanted and _trim:
        _trim(0)

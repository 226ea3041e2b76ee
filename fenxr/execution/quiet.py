"""Silencing a library's remarks for a while."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


@contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Ignore the user warnings whose message and module begin so.

    `catch_warnings` swaps the whole list of filters, and two threads put back the wrong ones.
    """
    entry = ("ignore", re.compile(message), UserWarning, re.compile(module), 0)
    filters: Any = warnings.filters
    try:
        filters.insert(0, entry)
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)

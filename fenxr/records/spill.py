"""Rows as small integers, kept by day in a temporary file until the axes are known."""

from __future__ import annotations

import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator
from typing import IO

import numpy as np

from fenxr.numerics.passes import Array

#: Up to this much stays in memory.
MEMORY_BYTES = 2**26
_PIECE_ROWS = 2**20


class Spill:
    """Rows have the fields `origin`, `destination`, `tick`, and `value` if there are values."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.size = file, 0
        self._lock = threading.Lock()
        #: For each day: the offset, rows and layout of its runs.
        self._runs: dict[int, list[tuple[int, int, np.dtype]]] = defaultdict(list)

    def add(self, days: Array, fields: dict[str, Array]) -> None:
        if not len(days):
            return
        rows = np.empty(len(days), [(name, _narrowest(v)) for name, v in fields.items()])
        order = np.argsort((days - days.min()).astype(_narrowest(days - days.min())), kind="stable")
        for name, values in fields.items():
            rows[name] = values[order]
        days = days[order]
        starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
        for start, count in zip(starts, np.diff(starts, append=len(days)), strict=True):
            run = self.size + int(start) * rows.itemsize, int(count), rows.dtype
            self._runs[int(days[start])].append(run)
        try:
            self.size += self._file.write(rows.tobytes())
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot keep the rows in {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with more room.",
            ) from error

    def rewind(self, size: int) -> None:
        """Forget the rows that were added since the spill had this size."""
        for runs in self._runs.values():
            while runs and runs[-1][0] >= size:
                runs.pop()
        self.size = self._file.seek(size)

    def read(self, day: int) -> Iterator[Array]:
        """Yield a day's rows in pieces of bounded size. Threads may do so at once."""
        parts: list[bytes] = []
        runs, held = self._runs.get(day, []), 0
        for index, (offset, count, layout) in enumerate(runs, 1):
            with self._lock:
                self._file.seek(offset)
                parts.append(self._file.read(count * layout.itemsize))
            held += count
            if index == len(runs) or runs[index][2] != layout or held >= _PIECE_ROWS:
                yield np.frombuffer(b"".join(parts), layout)
                parts, held = [], 0


def values_of(rows: Array) -> Array:
    return rows["value"] if "value" in (rows.dtype.names or ()) else np.ones(len(rows))


def _narrowest(values: Array) -> np.dtype:
    if values.dtype.kind == "f":
        return values.dtype
    most = int(values.max())
    return np.min_scalar_type(most) if most < 2**32 else np.dtype(np.int64)

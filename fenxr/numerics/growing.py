"""Arrays that grow by a few days at a time, without a copy of all the earlier ones."""

from __future__ import annotations

from threading import Lock

import numpy as np

from fenxr.numerics.passes import Array

_lock = Lock()


class _Room(np.ndarray):
    """Memory for more rows than are `used`. Rows that are used never change."""

    used = 0


def extended(rows: Array, more: Array) -> Array:
    """Return `rows` and then `more`. The first to extend an earlier result shares its memory.

    >>> two = extended(np.zeros(1), np.ones(1))
    >>> three, other = extended(two, np.array([2])), extended(two, np.array([7]))
    >>> three.tolist(), other.tolist(), np.shares_memory(two, three)
    ([0.0, 1.0, 2.0], [0.0, 1.0, 7.0], True)
    """
    length, room = len(rows) + len(more), rows.base
    with _lock:
        if not (isinstance(room, _Room) and length <= len(room) and _is_all_of(room, rows)):
            # Memory that is never written to costs nothing.
            room = _Room((length + length // 8 + 16, *rows.shape[1:]), rows.dtype)
            room[: len(rows)] = rows
        room[len(rows) : length], room.used = more, length
    return np.ndarray((length, *room.shape[1:]), room.dtype, room)


def _is_all_of(room: _Room, rows: Array) -> bool:
    return bool(rows.__array_interface__ == room[: room.used].__array_interface__)

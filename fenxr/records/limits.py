"""How large an array may be, and the refusal of a larger one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from dask.utils import format_bytes

from fenxr.numerics.passes import Array
from fenxr.records.options import length_text

NODES = 20_000
SLOTS = 86_400
DAYS = 36_600
DAY_ENTRIES = 2**32
ENTRIES = 2**40
# Any machine has room for this.
_SMALL = 2**26
_POSITION_BYTES = 32


def memory_bytes() -> int:
    """Return the most that an array may take if it is returned rather than stored."""
    from distributed.system import MEMORY_LIMIT  # slow to import, but it knows containers

    return MEMORY_LIMIT // 2


def check_size(
    days: int,
    nodes: int,
    span: int,
    step: int,
    *,
    stored: bool,
    itemsize: int = 4,
    cells: Sequence[int] | Array | None = None,
) -> None:
    """Refuse an array past the limits. While reading, the sizes are those seen so far.

    `cells` are those of each day of sparse flows, which are all that such flows hold.
    """
    slots = span // step
    if cells is None:
        day, entries = nodes**2 * slots, days * nodes**2 * slots
        unit, lighter = "entries", "only the filled cells (sparse=True), "
    else:
        day, entries = int(np.max(cells)), int(np.sum(cells))
        unit, lighter, itemsize = "filled cells", "", itemsize + _POSITION_BYTES
    size = entries * itemsize
    coarser = "a longer `freq`, a window of `hours`"
    fewer = "the busiest nodes only (nodes=500)"
    shorter = "fewer days (`start`, `end`)"
    if slots > SLOTS:
        limit, remedy = f"{SLOTS:,} slots a day", coarser
    elif nodes > NODES:
        limit, remedy = f"{NODES:,} nodes", f"other `origin` and `destination` columns, {fewer}"
    elif day > DAY_ENTRIES:
        limit, remedy = f"{DAY_ENTRIES:,} {unit} a day", f"{lighter}{coarser}, {fewer}"
    elif days > DAYS:
        limit, remedy = f"{DAYS:,} days", shorter
    elif entries > ENTRIES:
        limit, remedy = f"{ENTRIES:,} {unit}", f"{lighter}{coarser}, {fewer}, {shorter}"
    elif not stored and size > _SMALL and size > memory_bytes():
        limit = f"half of this machine's memory, {format_bytes(memory_bytes())}"
        remedy = f"{lighter}a store (out='flows.zarr'), {coarser}, {fewer}, {shorter}"
    else:
        return
    # While reading, the cells are not counted yet.
    need = f"would need at least {format_bytes(size)}" if size else "are too many"
    raise ValueError(
        f"{nodes:,} nodes, {slots:,} slots of {length_text(step)} and {days:,} "
        f"day{'s' * (days != 1)} {need}. "
        f"The limit is {limit}. Use one of: {remedy}."
    )

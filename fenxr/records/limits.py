"""How large an array may be, and the refusal of a larger one."""

from __future__ import annotations

from dask.utils import format_bytes

from fenxr.records.options import length_text

NODES = 20_000
SLOTS = 86_400
DAYS = 36_600
DAY_ENTRIES = 2**32
ENTRIES = 2**40
# Any machine has room for this.
_SMALL = 2**26


def memory_bytes() -> int:
    """Return the most that an array may take if it is returned rather than stored."""
    from distributed.system import MEMORY_LIMIT  # slow to import, but it knows containers

    return MEMORY_LIMIT // 2


def check_size(
    days: int, nodes: int, span: int, step: int, *, stored: bool, itemsize: int = 4
) -> None:
    """Refuse an array past the limits. While reading, the sizes are those seen so far."""
    slots = span // step
    day = nodes**2 * slots
    size = days * day * itemsize
    coarser = "a longer `freq`, a window of `hours`"
    fewer = "the busiest nodes only (nodes=500)"
    shorter = "fewer days (`start`, `end`)"
    if slots > SLOTS:
        limit, remedy = f"{SLOTS:,} slots a day", coarser
    elif nodes > NODES:
        limit, remedy = f"{NODES:,} nodes", f"other `origin` and `destination` columns, {fewer}"
    elif day > DAY_ENTRIES:
        limit, remedy = f"{DAY_ENTRIES:,} entries a day", f"{coarser}, {fewer}"
    elif days > DAYS:
        limit, remedy = f"{DAYS:,} days", shorter
    elif days * day > ENTRIES:
        limit, remedy = f"{ENTRIES:,} entries", f"{coarser}, {fewer}, {shorter}"
    elif not stored and size > _SMALL and size > memory_bytes():
        limit = f"half of this machine's memory, {format_bytes(memory_bytes())}"
        remedy = f"a store (out='flows.zarr'), {coarser}, {fewer}, {shorter}"
    else:
        return
    raise ValueError(
        f"{nodes:,} nodes, {slots:,} slots of {length_text(step)} and {days:,} "
        f"day{'s' * (days != 1)} would need at least {format_bytes(size)}. "
        f"The limit is {limit}. Use one of: {remedy}."
    )

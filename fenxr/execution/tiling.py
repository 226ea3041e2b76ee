"""How a tensor is cut: into tiles, one to a task, and each tile into blocks that suit the cache.

The cuts depend on the shape alone. So does the order of every sum, which is why any chunking and
any scheduler give the same fit.
"""

from __future__ import annotations

import math

from fenxr.numerics.passes import Span

TILE_ENTRIES = 2**22
BLOCK_ENTRIES = 2**18
#: The most that is ever kept of the data between passes.
CACHE_BYTES = 2**27

# Small data are still cut into about this many tiles, so that several cores have work.
_FEWEST_TILES = 8
_ROUND_DAYS = 512


def tile_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the days and origin rows in a tile. Days are a power of two, so stores align."""
    days, rows, *rest = shape
    day = rows * math.prod(rest)
    if day > TILE_ENTRIES:
        return 1, max(TILE_ENTRIES // math.prod(rest), 1)
    fitting = min(TILE_ENTRIES // day, max(days // _FEWEST_TILES, BLOCK_ENTRIES // day, 1))
    return 2 ** int(math.log2(fitting)), rows


def runs(whole: slice, length: int) -> list[slice]:
    return [
        slice(start, min(start + length, whole.stop))
        for start in range(whole.start, whole.stop, length)
    ]


def rounds(spans: list[Span]) -> list[slice]:
    """Return the runs of tiles that a pass sums at a time.

    A sum ends on one worker, with the scores of all its days. Years of them would not fit there.
    """
    days = spans[0].days
    abreast = sum(span.days == days for span in spans)
    length = max(_ROUND_DAYS // (days.stop - days.start) * abreast, 2 * _FEWEST_TILES)
    return runs(slice(0, len(spans)), length)


def blocks(span: Span, day_entries: int) -> list[Span]:
    length = max(BLOCK_ENTRIES // day_entries, 1)
    return [Span(days, span.rows) for days in runs(span.days, length)]


def strips(shape: tuple[int, ...]) -> list[slice]:
    """Return the rows of a block, in even strips. A block of several days is never cut."""
    count = math.ceil(math.prod(shape[1:]) / BLOCK_ENTRIES)
    return runs(slice(0, shape[1]), math.ceil(shape[1] / count))


def sparse_tile_days(days: int) -> int:
    """Return the days in a tile of non-zero cells: a power of two, up to 16."""
    return 2 ** int(math.log2(min(max(days // _FEWEST_TILES, 1), 16)))

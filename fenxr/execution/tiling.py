"""How a tensor is cut: into tiles, each read at once, and those into blocks that suit the cache.

The blocks depend on the shape alone. So does the order of every sum, which is why any chunking and
any scheduler give the same fit.
"""

from __future__ import annotations

import math
from itertools import pairwise

from fenxr.numerics.passes import Span

TILE_ENTRIES = 2**22
BLOCK_ENTRIES = 2**18
#: The most that is ever kept of the data between passes.
CACHE_BYTES = 2**27

# Small data are still cut into about this many tiles, so that several cores have work.
_FEWEST_TILES = 8
_ROUND_DAYS, _SHORT_ROUND_DAYS = 512, 128
# With this many, a thread that gets one more than the others keeps them waiting little.
_TILES_A_THREAD = 8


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


def rounds(spans: list[Span], threads: int = 0, short: bool = False) -> list[slice]:
    """Return the runs of tiles that a pass sums at a time. Each is a subtree of the whole sum.

    A sum ends on one worker, with the scores of all its days. Years of them would not fit there.
    A large cluster gets longer rounds all the same, or some of its `threads` would have no tile.
    `short` ones are for results that are put away as they come.
    """
    days, most = spans[0].days, _SHORT_ROUND_DAYS if short else _ROUND_DAYS
    abreast = sum(span.days == days for span in spans[: spans[-1].rows.stop])
    length = max(most // (days.stop - days.start) * abreast, 2 * _FEWEST_TILES)
    if abreast == 1:
        length = 2 ** int(math.log2(max(length, _TILES_A_THREAD * threads)))
    return runs(slice(0, len(spans)), length)


def shares(tiles: slice, threads: int) -> list[slice]:
    """Return a run of tiles for each thread, as long as there are tiles."""
    count = tiles.stop - tiles.start
    # A run that starts at a round number has few subtrees, whose sums its task must hold at once.
    unit = 2 ** int(math.log2(max(count // threads // 16, 1)))
    units = math.ceil(count / unit)
    parts = min(threads, units)
    ends = [min(tiles.start + i * units // parts * unit, tiles.stop) for i in range(parts + 1)]
    return [slice(*pair) for pair in pairwise(ends)]


def has_full_tiles(shape: tuple[int, ...]) -> bool:
    """Whether there are so many days that no tile had to be made smaller."""
    return math.prod(shape) >= _FEWEST_TILES * TILE_ENTRIES


def blocks(span: Span, day_entries: int) -> list[Span]:
    return [Span(days, span.rows) for days in runs(span.days, block_days(day_entries))]


def block_days(day_entries: int) -> int:
    """Return a power of two, so that a tile's blocks are a subtree of the sum of all blocks."""
    return 2 ** int(math.log2(max(BLOCK_ENTRIES // day_entries, 1)))


def finer_days(shape: tuple[int, ...], chunk_days: int, threads: int) -> int:
    """Return the days in a tile that leave several tiles to a thread, but cut no chunk or block."""
    days, least = tile_shape(shape)[0], max(chunk_days, block_days(math.prod(shape[1:])))
    while days >= 2 * least and shape[0] < _TILES_A_THREAD * threads * days:
        days //= 2
    return days


def strips(shape: tuple[int, ...]) -> list[slice]:
    """Return the rows of a block, in even strips. A block of several days is never cut."""
    count = math.ceil(math.prod(shape[1:]) / BLOCK_ENTRIES)
    return runs(slice(0, shape[1]), math.ceil(shape[1] / count))


def sparse_tile_days(days: int) -> int:
    """Return the days in a tile of non-zero cells: a power of two, up to 16."""
    return 2 ** int(math.log2(min(max(days // _FEWEST_TILES, 1), 16)))

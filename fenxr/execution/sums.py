"""The order in which a pass adds its tiles' results: a binary tree that their number fixes."""

from __future__ import annotations

from typing import Any

from fenxr.numerics.passes import add


class Sums(list[tuple[int, int, Any]]):
    """The (first tile, tiles, sum) of each whole subtree in a run of tiles.

    However the tiles are shared out in runs, joining the runs' `Sums` makes the same additions.
    """

    def push(self, first: int, count: int, value: Any) -> None:
        while self and self[-1][1] == count and self[-1][0] % (2 * count) == 0:
            first, count, value = first - count, 2 * count, add(self.pop()[2], value)
        self.append((first, count, value))

    def total(self) -> Any:
        """Return the sum of a run that is a whole subtree, or the last part of one."""
        value = self[-1][2]
        for *_, earlier in self[-2::-1]:
            value = add(earlier, value)
        return value


def joined(*runs: Sums) -> Sums:
    sums = Sums()
    for run in runs:
        for subtree in run:
            sums.push(*subtree)
    return sums

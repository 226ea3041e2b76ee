"""Sums of the expected counts by node and by edge, which never build a day."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.families.counts.days import Days
from fenxr.families.counts.shares import Shares
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array

_IN_CACHE = 2**10


class Edges(NamedTuple):
    """What all days share of the edges."""

    rates: Array
    shares: Shares
    timetable: Array
    #: What turns the product of an edge's ends into its rates by component. 0 if it is busy.
    rest: Array

    def on_edges(self, days: Days, origin: Array, destination: Array) -> Array:
        shares = self.shares
        busy = shares.find(origin.astype(np.int64) * len(self.rates) + destination)
        parts = shares.sends[origin] * shares.receives[destination]
        parts *= self.rest[origin, destination, None]
        own = np.flatnonzero(busy >= 0)
        parts[own] = shares.own[busy[own]] * self.rates[origin[own], destination[own], None]
        both = days.openness[:, origin] * days.openness[:, destination]
        flows = (parts * both[..., None]) @ days.volumes.swapaxes(1, 2)
        flows[:, own] *= self.timetable[busy[own]]
        return flows

    def over_days(self, days: Days, slots: Array) -> Array:
        shares, ends = self.shares, self.shares.ends
        volumes, openness = (x.astype(np.float32) for x in days)
        sends, receives = (openness.T[..., None] * x[:, None] for x in shares[:2])
        both = openness[:, ends[0]]
        both *= openness[:, ends[1]]
        found = np.empty((len(slots), *self.rates.shape), np.float32)
        for total, weights in zip(found, slots.astype(np.float32), strict=True):
            weighted = (sends * (weights @ volumes)).reshape(len(sends), -1)
            np.matmul(weighted, receives.reshape(len(sends), -1).T, out=total)
            total *= self.rest
            busy = np.zeros(len(shares.busy), np.float32)
            for slot in np.flatnonzero(weights):
                flows = np.vecdot(both.T @ volumes[:, slot], shares.own)
                busy += weights[slot] * flows * self.timetable[:, slot]
            total[ends] = busy * self.rates[ends]
        return np.moveaxis(found, 0, 2)

    def margins(self, cells: Cells, days: Days) -> tuple[Array, Array]:
        """Return `Model.margins` of the flows, and of the busy edges' squares."""
        from fenxr.families.counts.kernels import add_to_ends

        shares, ends = self.shares, np.array(self.shares.ends, np.int64)
        timetable = np.ascontiguousarray(self.timetable, np.float32)
        sums, squares = np.zeros((2, cells.shape[0], 3, *cells.shape[2:]), np.float32)
        own, loops = shares.own * self.rates[shares.ends][:, None], self.rest.diagonal()[:, None]
        masks = cells.spread(cells.sending), cells.spread(cells.receiving)
        for day, (sending, receiving) in enumerate(zip(*masks, strict=True)):
            volumes, openness = (x[day].astype(np.float32) for x in days)
            # Slots in which the same nodes were observed share their matrix products.
            alike: dict[bytes, list[int]] = {}
            for slot, seen in enumerate(np.vstack([sending, receiving]).T):
                alike.setdefault(seen.tobytes(), []).append(slot)
            for slots in alike.values():
                out = shares.sends * (openness * sending[:, slots[0]])[:, None]
                into = shares.receives * (openness * receiving[:, slots[0]])[:, None]
                parts = out * (self.rest @ into), into * (out.T @ self.rest).T, out * into * loops
                sums[day][..., slots] = np.array(parts) @ volumes[slots].T
            seen, both = np.array([sending, receiving], np.float32), openness[ends].prod(axis=0)
            for some in (slice(at, at + _IN_CACHE) for at in range(0, len(both), _IN_CACHE)):
                busy = (own[some] * both[some, None] @ volumes.T).astype(np.float32, copy=False)
                add_to_ends(
                    busy, timetable[some], ends[:, some].copy(), seen, sums[day], squares[day]
                )
        return sums, squares

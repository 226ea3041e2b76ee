"""The loops that a fit spends its time in. Numba is slow to import, so import this late."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from fenxr.numerics.passes import Array

_COMPILED: dict[str, Any] = {"nogil": True, "cache": True, "fastmath": {"reassoc", "contract"}}


@njit(**_COMPILED)
def split(
    when: Array,
    origin: Array,
    destination: Array,
    weights: Array,
    as_counts: bool,
    volumes: Array,
    sends: Array,
    receives: Array,
    busy: Array,
    shares: Array,
) -> tuple[Array, Array, Array, Array, Array]:
    """Share each cell's weight among the components, in proportion to share times volume.

    `when` is a row of `volumes`, and `busy` a row of `shares` or -1. A weight is a count, or else
    a rate that scales the products as they are. Returns each cell's sum of products, and the parts
    summed by `when`, by the origin and the destination of other edges, and by busy edge.
    """
    rank = volumes.shape[1]
    mixed, part = np.empty(len(when), np.float32), np.empty(rank, np.float32)
    by_time, by_busy = np.zeros(volumes.shape), np.zeros(shares.shape, np.float32)
    by_origin, by_destination = np.zeros(sends.shape), np.zeros(sends.shape)
    for c in range(len(when)):
        row, i, j, edge = when[c], origin[c], destination[c], busy[c]
        whole = total = np.float32(0)
        if edge >= 0:
            for k in range(rank):
                part[k] = shares[edge, k] * volumes[row, k]
                total += part[k]
            whole = np.float32(1)
        else:
            for k in range(rank):
                share = sends[i, k] * receives[j, k]
                part[k] = share * volumes[row, k]
                whole += share
                total += part[k]
        mixed[c] = total / whole
        scale = weights[c] / (total + np.float32(1e-30) if as_counts else whole)
        for k in range(rank):
            part[k] *= scale
            by_time[row, k] += part[k]
        if edge >= 0:
            for k in range(rank):
                by_busy[edge, k] += part[k]
        else:
            for k in range(rank):
                by_origin[i, k] += part[k]
                by_destination[j, k] += part[k]
    return mixed, by_time, by_origin, by_destination, by_busy


@njit(**_COMPILED)
def pair_products(left: Array, right: Array, rows: Array, columns: Array) -> Array:
    """Return these entries of left right'."""
    found = np.empty(len(rows), np.float32)
    for c in range(len(rows)):
        total = np.float32(0)
        for k in range(left.shape[1]):
            total += left[rows[c], k] * right[columns[c], k]
        found[c] = total
    return found


@njit(**_COMPILED)
def places_among(known: Array, keys: Array) -> Array:
    """Return each key's place in `known`, or -1. That ascends, and `keys` do so in long runs."""
    found, at = np.empty(len(keys), np.int32), 0
    for c in range(len(keys)):
        if c and keys[c] < keys[c - 1]:
            at = 0
        while at < len(known) and known[at] < keys[c]:
            at += 1
        found[c] = at if at < len(known) and known[at] == keys[c] else -1
    return found


@njit(**_COMPILED)
def add_to_ends(
    flows: Array, timetable: Array, ends: Array, seen: Array, sums: Array, squares: Array
) -> None:
    """Add (edge, time) flows to their origins, destinations and loops, if both ends are `seen`."""
    for edge in range(len(flows)):
        origin, destination, own = ends[0, edge], ends[1, edge], flows[edge]
        factors, sending, receiving = timetable[edge], seen[0, origin], seen[1, destination]
        for slot in range(len(own)):
            own[slot] *= factors[slot] * sending[slot] * receiving[slot]
        for side in range(3 if origin == destination else 2):
            node = destination if side == 1 else origin
            total, squared = sums[side, node], squares[side, node]
            for slot in range(len(own)):
                total[slot] += own[slot]
                squared[slot] += own[slot] * own[slot]

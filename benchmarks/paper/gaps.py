"""What the methods and the studies share: making gaps, bridging them and scoring on them."""

import numpy as np
from numpy.typing import NDArray

from benchmarks import peers
from benchmarks.peers import Array

Mask = NDArray[np.bool_]


def hide(values: Array, share: float, seed: int = 0) -> tuple[Array, Mask]:
    """Return `values` with about `share` of its observed entries made NaN, and where those are."""
    hidden = ~np.isnan(values)
    # Drawing for the observed entries alone lets one seed hide more of what it has already thinned.
    hidden[hidden.copy()] = np.random.default_rng(seed).random(np.count_nonzero(hidden)) < share
    return np.where(hidden, np.nan, values), hidden


def interpolate(seen: Array) -> Array:
    """Fill each curve along straight lines. Time is the last axis, and the others are free."""
    return peers.interpolation(seen.reshape(1, 1, -1, seen.shape[-1])).reshape(seen.shape)


def mean_square(error: Array) -> float:
    """Return the mean of the squared entries."""
    return float(np.mean(np.square(error)))

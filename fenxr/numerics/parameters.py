"""A fitted model's numbers, and the flows that they give for a day's scores.

    flows = typical + U (V - mean V)  +  S * (B x1 Phi x2 Phi x3 G)  +  noise

The first part, the edge patterns, is absent from the paper's model; S is then 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fenxr.numerics.dynamics import Dynamics
from fenxr.numerics.passes import Array
from fenxr.numerics.tensor import Frame, expand

# Levels are in units of the mean flow. Below about this one, noise no longer falls with the level.
QUIET = 0.1
# S grows as this power of the level: between Poisson noise (0.5) and a proportional effect (1).
_REACH = 0.8
# A fit states this share of the noise that it measures: priors that are learned from a factorised
# posterior shrink too hard. Intervals are calibrated on held-out errors, and do not depend on it.
TEMPERING = 0.85


class Edges(NamedTuple):
    """What each edge has of its own. Every array starts with (origin, destination)."""

    absent: Array
    #: The variance of the edge's fitted values, over that of its noise.
    leverage: Array
    size: Array | None = None
    typical: Array | None = None  # (..., time)
    loadings: Array | None = None  # U: (..., pattern)


class Units(NamedTuple):
    """The model works on (flows - centre) / unit."""

    centre: float = 0.0
    unit: float = 1.0
    non_negative: bool = False

    @property
    def has_levels(self) -> bool:
        """Whether a fitted value is a level, with which noise can grow."""
        return self.non_negative and self.centre == 0

    def restore(self, values: Array) -> Array:
        values *= self.unit
        values += self.centre
        return np.maximum(values, 0, out=values) if self.non_negative else values


class Noise(NamedTuple):
    """Noise has variance `variance * (level + QUIET) ** power`."""

    variance: float
    power: float = 0.0
    #: An error whose square is more than this many variances is an outlier, and loses weight.
    limit: float = 1e30

    def precision(self, log_level: Array) -> Array:
        return np.exp(-self.power * log_level - float(np.log(self.variance)))


class Communities(NamedTuple):
    """The frame of the community part, and the Gaussian prior on each entry of a day's core."""

    frame: Frame
    mean: Array
    variance: Array


class Patterns(NamedTuple):
    dynamics: Dynamics
    #: What the edges tell of V in each slot, and the share of it that is doubt about U. Both are
    #: (time, pattern, pattern), for a unit of `evidence`.
    information: Array
    doubt: Array
    #: The mean posterior covariance of an edge's scaled loadings.
    spread: Array


class Shared(NamedTuple):
    """Everything that is not an edge's own. It is small, and every task gets all of it."""

    units: Units
    noise: Noise
    communities: Communities | None
    patterns: Patterns | None = None
    #: Whether a day's core is found by least squares, without its prior.
    plain: bool = False


class Parameters(NamedTuple):
    shared: Shared
    edges: Edges


class Scores(NamedTuple):
    """A day's own numbers, or their posterior variances. The first axis is the day."""

    core: Array | None
    weights: Array | None = None  # V: (day, time, pattern)
    pilot: Array | None = None  # the first estimate of V, which sets S and the noise


def pattern_part(change: Array, edges: Edges, dtype: np.dtype) -> Array:
    """Return U times (day, time, pattern) weights, as a block."""
    assert edges.loadings is not None
    rows, nodes, rank = edges.loadings.shape
    flat = edges.loadings.reshape(-1, rank) @ np.ascontiguousarray(change.swapaxes(1, 2), dtype)
    return flat.reshape(len(change), rows, nodes, -1)


def pattern_flows(weights: Array, edges: Edges, patterns: Patterns, dtype: np.dtype) -> Array:
    flows = pattern_part(weights - patterns.dynamics.mean, edges, dtype)
    flows += edges.typical
    return flows


def level(flows: Array, edges: Edges, units: Units) -> Array:
    """Return what noise grows with: the flow itself or, if it can be negative, the edge's size."""
    if units.has_levels:
        return np.maximum(flows, 0)
    assert edges.size is not None
    return np.broadcast_to(edges.size[..., None].astype(flows.dtype), flows.shape)


def noise_level(flows: Array, edges: Edges, units: Units) -> Array:
    """Return the logarithm of the level that sets the noise, given the patterns' `flows`.

    Most of it is the typical level, so that a day cannot explain its own errors away.
    """
    assert edges.typical is not None
    today, typical = level(flows, edges, units), level(edges.typical, edges, units)
    return np.log(0.3 * today + (0.7 * typical + QUIET))


def community_scale(flows: Array, edges: Edges, units: Units) -> Array:
    """Return S, given the patterns' `flows`."""
    return np.exp(_REACH * np.log(level(flows, edges, units) + 0.3 * QUIET))


def fitted(scores: Scores, rows: slice, edges: Edges, shared: Shared, dtype: np.dtype) -> Array:
    """Return the fitted flows of these origin rows, in the model's own units."""
    shift = None
    if shared.communities is not None:
        assert scores.core is not None
        shift = expand(scores.core.astype(dtype), shared.communities.frame.astype(dtype), rows)
    if shared.patterns is None:
        assert shift is not None
        return shift
    assert scores.weights is not None
    flows = pattern_flows(scores.weights, edges, shared.patterns, dtype)
    if shift is not None:
        assert scores.pilot is not None
        pilot = pattern_flows(scores.pilot, edges, shared.patterns, dtype)
        shift *= community_scale(pilot, edges, shared.units)
        flows += shift
    return flows

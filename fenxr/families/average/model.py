"""An average, as the protocol sees it: flows = means of the day's part of the week * its level."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fenxr.families.protocol import MEMORY, Model
from fenxr.numerics.averages import part_of_week
from fenxr.numerics.passes import Array, Data, Pieces, Span, per_day, per_row
from fenxr.numerics.shosvd import Grams, grams
from fenxr.numerics.tensor import on_nodes, zero_gaps
from fenxr.numerics.units import Units

_NAMES = "mean", "mean curve", "mean curve on weekdays and at weekends"
# A reading's pull on its day's level stops growing at this many of its own standard deviations.
_WILD = 10


class Levels(NamedTuple):
    weights: Array  # (day, part of the week)


class Doubt(NamedTuple):
    level: Array  # (day,): the variance of the day's level, over its square


@dataclass(frozen=True)
class Average(Model):
    score_names: ClassVar = {"level": ("part_of_week",)}

    absent: Array
    units: Units
    detail: int  # a place in `POOLED`
    means: Array  # (origin, destination, part of the week, time); a pooled axis has length 1
    slots: int
    #: (origin, destination): the entries behind each of the edge's means.
    count: Array
    #: The noise's variance, in the model's units, as a polynomial in the size of the flow.
    scatter: Array
    #: The variance of the flows around the guess for an edge that was never seen.
    ignorance: Array
    #: The variance of the days' levels. At 0, every day has a level of 1.
    swing: float = 0.0

    @property
    def description(self) -> str:
        scaled = ", times each day's level" if self.swing else ""
        return (
            f"a simple average, as no model did better: each edge's {_NAMES[self.detail]}{scaled}"
        )

    @property
    def noise_slope(self) -> float:
        return float(self.scatter[1] * self.units.unit) if self.units.has_levels else 0.0

    def on_rows(self, rows: slice) -> Self:
        own = ("absent", "means", "count", "ignorance")
        return replace(self, **{name: getattr(self, name)[rows] for name in own})

    def prior(self, kinds: Array) -> Levels:
        parts = self.means.shape[2]
        return Levels(np.eye(parts, dtype=self.means.dtype)[part_of_week(kinds) % parts])

    def score(self, run: Data, prior: Levels, with_doubt: bool) -> tuple[Levels, Doubt | None]:
        found, expected = np.ones((2, len(prior.weights)))
        if self.swing:
            found, expected = 1 + self.swing * run.total(_level_sums, per_row(self), prior)
        weights = (prior.weights * (found / expected)[:, None]).astype(prior.weights.dtype)
        return Levels(weights), Doubt(self.swing / expected) if with_doubt else None

    def drifted(self, data: Data, scores: Levels, ages: Array) -> tuple[Self, Levels]:
        errors, weights = (x.join() for x in data.total(_errors, per_row(self), per_day(scores)))
        entries = self.slots / self.means.shape[3] / self.means.shape[2]
        count = np.minimum(self.count, entries * np.minimum(np.minimum.outer(ages, ages), MEMORY))
        means = self.means + errors / (weights + count[..., None, None] + 1e-30)
        means = means.clip(min=0) if self.units.non_negative else means
        count, seen = count + weights.mean(axis=(2, 3)), weights.any(axis=(2, 3))
        changed = means.astype(self.means.dtype), count.astype("f4"), self.ignorance * ~seen
        return replace(self, means=changed[0], count=changed[1], ignorance=changed[2]), scores

    def on_nodes(self, where: Array, absent: Array) -> Self:
        means, count, ignorance = (
            on_nodes(x, where, (0, 1)) for x in (self.means, self.count, self.ignorance)
        )
        return replace(self, absent=absent, means=means, count=count, ignorance=ignorance)

    def scaled(self, scores: Levels, factors: Array) -> Levels:
        weights = super().scaled(scores, factors).weights
        return Levels(weights.clip(min=0) if self.units.non_negative else weights)

    def compact(self, scores: Levels) -> Array:
        """Return the expected flows, with one slot if all slots are alike."""
        return np.tensordot(scores.weights.astype(self.means.dtype), self.means, (1, 2))

    def expand(self, scores: Levels, rows: slice, dtype: np.dtype) -> Array:
        flows = self.compact(scores).astype(dtype, copy=False)
        return flows if flows.shape[3] == self.slots else flows.repeat(self.slots, axis=3)

    def size(self, flows: Array) -> Array:
        return np.abs(flows - self.units.centre) / self.units.unit

    def noise_at(self, flows: Array) -> Array:
        size, (floor, slope, bend) = self.size(flows), map(float, self.scatter)
        return (floor + size * (slope + size * bend)) * self.units.unit**2

    def variance(self, scores: Levels, doubt: Doubt, flows: Array, rows: slice) -> Array:
        variance = self.noise_at(flows) * (1 + 1 / np.maximum(self.count, 1))[..., None]
        variance += doubt.level.reshape(-1, 1, 1, 1) * flows**2 + self.ignorance[..., None]
        return variance

    def grams(self, scores: Levels, factor: Array | float = 1.0) -> Grams:
        """Return the Grams of these days' flows, each edge multiplied by its `factor`."""
        values, vectors = np.linalg.eigh(scores.weights.T @ scores.weights)
        stand_ins = Levels((vectors * np.sqrt(values.clip(min=0))).T)
        flows = self.expand(stand_ins, slice(None), self.means.dtype)
        flows *= (~self.absent * factor)[..., None]
        return grams(flows)

    def node_gram(self, scores: Levels, weights: Array) -> Array:
        return self.grams(scores, np.outer(weights, weights)).nodes


def _level_sums(block: Array, span: Span, model: Average, prior: Levels) -> Array:
    """Return each day's weighted sums of its entries, and of what was expected of them."""
    expected = model.compact(prior)
    noise = model.noise_at(expected)
    weight = expected / noise * (model.count > 0)[..., None]
    bounded = zero_gaps(np.minimum(block, _WILD * (expected + np.sqrt(noise))), in_place=True)
    sums = bounded * weight, (block == block) * (weight * expected)
    return np.array([x.sum(axis=(1, 2, 3), dtype=np.float64) for x in sums])


def _errors(block: Array, span: Span, model: Average, scores: Levels) -> tuple[Pieces, ...]:
    """Return sums over days of the errors and of the days' levels, by part of the week."""
    errors, shares = (
        block - model.compact(scores),
        scores.weights / (scores.weights.sum(1, keepdims=True) + 1e-30),
    )
    pairs = (zero_gaps(errors), shares), (errors == errors, scores.weights)
    sums = (np.einsum("dijt,dp->ijpt", *pair) for pair in pairs)
    pooled = model.means.shape[3] == 1
    return tuple(Pieces.at(span.rows, x.sum(3, keepdims=True) if pooled else x) for x in sums)

"""flows = B x1 Phi x2 Phi x3 G + noise, and the core B of a new day."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from fenxr.families.protocol import MEMORY, Model
from fenxr.families.tucker.manifold import Partial, contract
from fenxr.numerics.linear import solve_each
from fenxr.numerics.passes import Array, Data, Span, per_day
from fenxr.numerics.tensor import (
    CORE_DIMS,
    Frame,
    compress,
    destination_product,
    expand,
    on_nodes,
    origin_product,
    times_destination,
    times_origin,
    zero_gaps,
)
from fenxr.numerics.units import Observed, Units, observe


class Cores(NamedTuple):
    """Some days' cores in the data's units, or their variances in the model's."""

    core: Array


@dataclass(frozen=True)
class PaperModel(Model):
    score_names: ClassVar = {"core": CORE_DIMS}

    absent: Array
    units: Units
    frame: Frame
    #: The Gaussian prior on each entry of a day's core.
    mean: Array
    spread: Array
    noise_variance: float
    #: The variance of each edge's fitted values, over that of the noise.
    leverage: Array
    #: Whether a day's core is found by least squares, without its prior.
    plain: bool
    #: The variance of each entry of a day's core around its forecast.
    departures: Array | None = None

    @property
    def description(self) -> str:
        return "the paper's (plain)" if self.plain else "0 edge patterns"

    @property
    def is_plain(self) -> bool:
        return self.plain

    def on_rows(self, rows: slice) -> Self:
        return replace(self, absent=self.absent[rows], leverage=self.leverage[rows])

    def prior(self, kinds: Array) -> Cores:
        return Cores(np.repeat(self.mean[None] * self.units.unit, len(kinds), axis=0))

    def score(self, run: Data, prior: Cores, with_doubt: bool) -> tuple[Cores, Cores | None]:
        ridge = 0.0 if self.plain else self.noise_variance / self.spread
        core, information = solve_cores(run, self.frame, self.units, prior.core, ridge)
        doubt = self.spread / (1 + self.spread * information / self.noise_variance)
        return Cores(core), Cores(doubt.astype(run.dtype)) if with_doubt else None

    def given_errors(self, scores: Cores, errors: Cores) -> Self:
        # A day at a time, since months of cores in float64 would be the fit's peak of memory.
        squares = sum((x.astype(float) / self.units.unit) ** 2 for x in errors.core)
        squares = squares / len(errors.core)
        # No core is known better than one whole day's noise allows.
        return replace(self, departures=np.maximum(squares, self.noise_variance))

    @property
    def guided(self) -> Self:
        """Least squares would swing wildly across the slots or nodes that a day lacks."""
        if self.departures is None:
            return self
        return replace(self, spread=self.departures, plain=False)

    def expand(self, scores: Cores, rows: slice, dtype: np.dtype) -> Array:
        flows = expand(scores.core.astype(dtype), self.frame.astype(dtype), rows)
        return np.maximum(flows, 0, out=flows) if self.units.non_negative else flows

    def drifted(self, data: Data, scores: Cores, ages: Array) -> tuple[Self, Cores]:
        """Move the rows of nodes that joined lately by a step of least squares. The rest stay."""
        if not (young := ages < min(MEMORY, ages.max()) / 2).any():
            return self, scores
        (nodes, curves), core = self.frame, scores.core.astype(float)
        pull, counts = data.total(_node_pull, self.frame.astype(data.dtype), per_day(scores.core))
        metric = origin_product(core, core) + destination_product(core, core)
        seen = counts / (2 * len(nodes) * len(curves))
        step = pull @ np.linalg.pinv(metric, 1e-6) * (len(core) / (seen + ages + 1e-9))[:, None]
        return replace(self, frame=Frame(nodes + young[:, None] * step, curves)), scores

    def on_nodes(self, where: Array, absent: Array) -> Self:
        frame = self.frame._replace(nodes=on_nodes(self.frame.nodes, where, (0,)))
        leverage = on_nodes(self.leverage, where, (0, 1), self.leverage.max())
        return replace(self, absent=absent, frame=frame, leverage=leverage)

    def core(self, run: Data, scores: Cores, frame: Frame) -> Array:
        return scores.core

    def noise_at(self, flows: Array) -> Array:
        return np.full(flows.shape, self.noise_variance * self.units.unit**2, flows.dtype)

    def variance(self, scores: Cores, doubt: Cores, flows: Array, rows: slice) -> Array:
        own = expand(doubt.core.astype(flows.dtype), self.frame.squared(flows.dtype), rows)
        return self.noise_at(flows) * (1 + self.leverage[..., None]) + own * self.units.unit**2

    def node_gram(self, scores: Cores, weights: Array) -> Array:
        basis, turn = np.linalg.qr(self.frame.nodes * weights[:, None])
        core = times_origin(times_destination(scores.core, turn), turn)
        return basis @ (origin_product(core, core) + destination_product(core, core)) @ basis.T


def solve_cores(
    run: Data, frame: Frame, units: Units, start: Array, ridge: Array | float, steps: int = 500
) -> tuple[Array, Array]:
    """Return the cores that fit some days best, given a `ridge` on their distance from `start`.

    Also returns the diagonal of the squared error's curvature, which preconditions the solve.
    """
    observed, small = run.derive(observe, units, run.dtype), frame.astype(run.dtype)
    start, days = start / units.unit, len(start)
    information, right = observed.total(_normal_equations, small, start)
    diagonal = (information + ridge).reshape(days, -1)
    floor = 1e-6 * diagonal.max(axis=1, keepdims=True)
    inverse = np.divide(1, diagonal + floor, np.zeros(diagonal.shape), where=floor > 0)

    def matrix(flat: Array) -> Array:
        change = flat.reshape(start.shape)
        return (observed.total(_curvature, small, change) + ridge * change).reshape(days, -1)

    tol = max(30 * float(np.finfo(run.dtype).eps), 1e-10)
    change = solve_each(matrix, right.reshape(days, -1), inverse.__mul__, steps, tol)
    return ((start + change.reshape(start.shape)) * units.unit).astype(run.dtype), information


def _normal_equations(block: Observed, span: Span, frame: Frame, start: Array) -> tuple[Array, ...]:
    residual = block.values - expand(start.astype(block.seen.dtype), frame, span.rows)
    residual *= block.seen
    pairs = (block.seen, frame.squared(block.seen.dtype)), (residual, frame)
    return tuple(compress(*pair, span.rows).astype(np.float64) for pair in pairs)


def _curvature(block: Observed, span: Span, frame: Frame, change: Array) -> Array:
    flows = expand(change.astype(block.seen.dtype), frame, span.rows)
    flows *= block.seen
    return compress(flows, frame, span.rows).astype(np.float64)


def _node_pull(block: Array, span: Span, frame: Frame, core: Array) -> tuple[Array, Array]:
    """Return the squared error's downhill slope in Phi, and each node's observed entries."""
    core, seen = core.astype(block.dtype), block == block
    residual = zero_gaps(block - expand(core, frame, span.rows), in_place=True)
    counts = seen.sum(axis=(0, 1, 3))
    counts[span.rows] += seen.sum(axis=(0, 2, 3))
    return contract(residual, span, Partial.of(core, frame), frame).nodes, counts

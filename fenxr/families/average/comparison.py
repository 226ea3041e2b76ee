"""Whether an average or its rival is the better, where a few large entries make up the error."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fenxr.families.average.model import Average
from fenxr.families.protocol import Bench, Model
from fenxr.numerics.passes import Array, Span, per_day, per_row
from fenxr.numerics.tensor import squared_norm, zero_gaps


class Entrant(NamedTuple):
    model: Any
    scores: Any


def predicts_better(bench: Bench, new: Entrant, old: Entrant, noise: Average) -> bool:
    """Return whether `new` has the lower held-out error.

    If a few entries leave that in doubt, errors in units of their `noise` are asked, in which
    every entry has a say. If those are in doubt too, the plain error stands.
    """
    pair = per_row(new.model), per_day(new.scores), per_row(old.model), per_day(old.scores)
    gains, squares = bench.test.total(_gains, *pair, per_row(noise))
    clear = np.abs(gains) > 2 * np.sqrt(squares)
    return bool(gains[np.argmax(clear)] > 0)


def misses_what_it_saw(bench: Bench, rival: Entrant, average: Entrant) -> bool:
    """Return whether the `rival` is further from its own data than the `average` is from new data.

    This hears all the large entries, of which the held-out ones may have none.
    """
    pair = per_row(rival.model), per_day(rival.scores), per_row(average.model)
    fitted, left_out = bench.problem.data.total(_own_errors, *pair, per_day(average.scores))
    return fitted > left_out


def _gains(
    block: Array, span: Span, new: Model, ours: Any, old: Model, theirs: Any, noise: Average
) -> Array:
    held = np.flatnonzero(block == block)
    found, one, other = (
        values.take(held).astype(float)
        for values in (
            block,
            new.expand(ours, span.rows, block.dtype),
            old.expand(theirs, span.rows, block.dtype),
        )
    )
    gain = ((found - other) ** 2 - (found - one) ** 2) / noise.units.unit**2
    relative = gain * noise.units.unit**2 / noise.noise_at(np.maximum(one, other))
    return np.array([[gain.sum(), relative.sum()], [gain @ gain, relative @ relative]])


def _own_errors(
    block: Array, span: Span, rival: Model, theirs: Any, average: Average, ours: Any
) -> tuple[float, float]:
    count = average.count[..., None]
    repeated = count >= 2
    fitted = (block - rival.expand(theirs, span.rows, block.dtype)) * repeated
    # Leaving an entry out of a mean of n stretches its residual by n / (n - 1).
    left_out = (block - average.compact(ours)) * (repeated * count / np.maximum(count - 1, 1))
    return squared_norm(zero_gaps(fitted)), squared_norm(zero_gaps(left_out))

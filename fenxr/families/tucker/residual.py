"""A block's squared error and its gradient: where the paper's fit spends its time.

Three products are as large as the block: one makes the fitted values, and two contract their
errors. All three go along one mode, a strip at a time, so the errors never leave the cache.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fenxr.families.tucker.manifold import Contraction, Partial, contract, contract_narrowed
from fenxr.numerics.passes import Array, Pieces, Span
from fenxr.numerics.tensor import (
    Frame,
    by_origin,
    cached_strips,
    squared_norm,
    times_origin,
    zero_gaps,
)

#: On fewer entries, a whole fit gains less from the compiled loop than it takes to load.
COMPILED_FROM = 2**23
# BLAS takes eight rows at once, and needs several such steps to repay its setting up.
_STEP = 32

Subtract = Callable[[Array, Array, int], float]


def residual(
    block: Array, span: Span, core: Array, frame: Frame, compiled: bool
) -> tuple[float, Contraction]:
    """Return the sum of squared errors on the observed entries, and the errors' contraction."""
    subtract: Subtract = _subtract_observed
    if compiled:
        from fenxr.families.tucker.kernels import subtract_observed as subtract
    (_, rows, _, slots), (days, s, _, k) = block.shape, core.shape
    # Multiplications for each entry. Products along time are too thin to pay unless they halve it.
    by_time = 2 * k <= slots and k + s * k / slots * (1 + s / rows) < s + s * s / rows
    along = _along_time if by_time else _along_origins
    if s % 4 < 3 or s < 4:
        return along(block, span, core, frame, subtract)
    # BLAS takes four columns at once, and three left over cost it more than an empty fourth.
    wider = np.zeros((days, s + 1, s + 1, k), core.dtype)
    wider[:, :s, :s] = core
    nodes = np.hstack([frame.nodes, np.zeros_like(frame.nodes[:, :1])])
    squares, found = along(block, span, wider, Frame(nodes, frame.curves), subtract)
    cores = Pieces({key: part[:, :s, :s].copy() for key, part in found.core.items()})
    return squares, Contraction(cores, found.nodes[:, :s], found.curves)


def _along_origins(
    block: Array, span: Span, core: Array, frame: Frame, subtract: Subtract
) -> tuple[float, Contraction]:
    partial, nodes = Partial.of(core, frame), frame.nodes[span.rows]
    wide, values = by_origin(partial.wide), block.reshape(-1, block[0, 0].size)
    squares, pull = 0.0, np.zeros(nodes.shape[::-1])
    for strip in cached_strips(values.shape[1], len(values), _STEP):
        part = wide[..., strip]
        errors = nodes @ part
        squares += subtract(errors.reshape(len(values), -1), values, strip.start)
        pull += (part @ errors.swapaxes(1, 2)).sum(axis=0, dtype=np.float64)
        np.matmul(nodes.T, errors, out=part)  # `wide` has served, and becomes the narrowed errors
    return squares, contract_narrowed(
        wide.reshape(partial.wide.shape), pull.T, span, partial, frame
    )


def _along_time(
    block: Array, span: Span, core: Array, frame: Frame, subtract: Subtract
) -> tuple[float, Contraction]:
    nodes, curves = frame
    untimed = Frame(nodes, np.eye(curves.shape[1], dtype=curves.dtype))
    partial = Partial.of(core, untimed)
    scores = times_origin(partial.wide, nodes[span.rows])
    edges, values = scores.reshape(-1, curves.shape[1]), block.reshape(-1, len(curves))
    squares, pull = 0.0, np.zeros(curves.shape[::-1])
    for strip in cached_strips(*values.shape, _STEP):
        part = edges[strip]
        errors = part @ curves.T
        squares += subtract(errors.reshape(1, -1), values[strip].reshape(1, -1), 0)
        pull += part.T @ errors
        np.matmul(errors, curves, out=part)  # likewise `edges`
    found = contract(edges.reshape(scores.shape), span, partial, untimed)
    return squares, found._replace(curves=pull.T)


def _subtract_observed(fitted: Array, values: Array, start: int) -> float:
    """Do in NumPy what `kernels.subtract_observed` does."""
    fitted -= values[:, start : start + fitted.shape[1]]
    return squared_norm(zero_gaps(fitted, in_place=True))

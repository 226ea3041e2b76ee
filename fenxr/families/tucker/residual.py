"""A block's squared error and its gradient: where the paper's fit spends its time.

Three products are as large as the block: one makes the fitted values, and two contract their
errors. All three go along one mode, a strip at a time, so the errors never leave the cache.
"""

from __future__ import annotations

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

#: The compiled loop takes 0.4 s to load, which is what it saves on about this many entries.
COMPILED_AFTER = 2**28
# BLAS takes eight rows at once, and needs several such steps to repay its setting up.
_STEP = 32

_entries_done = 0


def residual(block: Array, span: Span, core: Array, frame: Frame) -> tuple[float, Contraction]:
    """Return the sum of squared errors on the observed entries, and the errors' contraction."""
    (_, rows, _, slots), (days, s, _, k) = block.shape, core.shape
    # Multiplications for each entry. Products along time are too thin to pay unless they halve it.
    by_time = 2 * k <= slots and k + s * k / slots * (1 + s / rows) < s + s * s / rows
    along = _along_time if by_time else _along_origins
    # BLAS takes four columns at once, and three left over cost it more than an empty fourth. It
    # is also a tenth faster on factors that are stored by columns.
    width = s + (s > 4 and s % 4 == 3)
    wider = np.zeros((days, width, width, k), core.dtype)
    nodes = np.zeros((len(frame.nodes), width), frame.nodes.dtype, order="F")
    wider[:, :s, :s], nodes[:, :s] = core, frame.nodes
    squares, found = along(block, span, wider, Frame(nodes, np.asfortranarray(frame.curves)))
    cores = Pieces({key: part[:, :s, :s].copy() for key, part in found.core.items()})
    return squares, Contraction(cores, found.nodes[:, :s], found.curves)


def _along_origins(
    block: Array, span: Span, core: Array, frame: Frame
) -> tuple[float, Contraction]:
    partial, nodes = Partial.of(core, frame), frame.nodes[span.rows]
    wide, values = by_origin(partial.wide), block.reshape(-1, block[0, 0].size)
    squares, pull = 0.0, np.zeros(nodes.shape[::-1])
    # Strips of columns are scattered in memory, and do better at twice the usual size.
    for strip in cached_strips(values.shape[1], (len(values) + 1) // 2, _STEP):
        part = wide[..., strip]
        errors = nodes @ part
        squares += _to_errors(errors.reshape(len(values), -1), values, strip.start)
        pull += (part @ errors.swapaxes(1, 2)).sum(axis=0, dtype=np.float64)
        np.matmul(nodes.T, errors, out=part)  # `wide` has served, and becomes the narrowed errors
    return squares, contract_narrowed(
        wide.reshape(partial.wide.shape), pull.T, span, partial, frame
    )


def _along_time(block: Array, span: Span, core: Array, frame: Frame) -> tuple[float, Contraction]:
    nodes, curves = frame
    untimed = Frame(nodes, np.eye(curves.shape[1], dtype=curves.dtype))
    partial = Partial.of(core, untimed)
    scores = times_origin(partial.wide, nodes[span.rows])
    edges, values = scores.reshape(-1, curves.shape[1]), block.reshape(-1, len(curves))
    squares, pull = 0.0, np.zeros(curves.shape)
    for strip in cached_strips(*values.shape, _STEP):
        part = edges[strip]
        errors = part @ curves.T
        squares += _to_errors(errors.reshape(1, -1), values[strip].reshape(1, -1))
        pull += errors.T @ part
        np.matmul(errors, curves, out=part)  # likewise `edges`
    found = contract(edges.reshape(scores.shape), span, partial, untimed)
    return squares, found._replace(curves=pull)


def _to_errors(fitted: Array, values: Array, start: int = 0) -> float:
    """Subtract the columns of `values` from `start`, zero the gaps, and return the squares' sum.

    Both ways give the same bits, so each process can change over when it has had enough work.
    """
    global _entries_done
    _entries_done += fitted.size
    if _entries_done > COMPILED_AFTER:
        from fenxr.families.tucker.kernels import subtract_observed

        subtract_observed(fitted, values, start)
    else:
        fitted -= values[:, start : start + fitted.shape[1]]
        zero_gaps(fitted, in_place=True)
    return squared_norm(fitted)

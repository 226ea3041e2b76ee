"""How much of some flows was observed."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fenxr.labels.inputs import as_given, densified
from fenxr.labels.layout import ROLES, Layout, is_observed
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Array, Pieces, Span


def observed_entries(flows: xr.DataArray, layout: Layout) -> Array:
    """Return how many of each (day, origin)'s entries were observed, in one pass."""
    return as_given(flows, layout).total(_count).join()


def with_gaps(flows: xr.DataArray, layout: Layout) -> xr.DataArray:
    """Return flows with NaN wherever they are unobserved. Sparse ones become lazy and dense."""
    flows = densified(flows, layout)
    for name, flag in layout.coords.coords.items():
        if is_observed(name, flag) and not flag.all():
            flows = flows.where(flag.variable)
    if not layout.working.all():
        day, origin, destination, time = (layout.names[role] for role in ROLES)
        working, where = (
            np.broadcast_to(layout.working, layout.shape[:1] + layout.shape[2:]),
            layout.positions(),
        )
        for end in (origin, destination):
            own = xr.Variable((day, end, time), working[:, where[end]][..., where[time]])
            flows = flows.where(own if layout.has_days else own[0])
    return flows


def _count(block: Array | Cells, span: Span) -> Pieces:
    if isinstance(block, Cells):
        partners = block.spread(block.receiving).sum(axis=1)
        counts = (block.sending * partners[:, None]).sum(axis=2)
        counts = counts - block.only(np.isnan(block.values)).sums(None, 0, 1)
    else:
        counts = (block == block).sum(axis=(2, 3))
    return Pieces({(span.days.start, span.rows.start): counts})

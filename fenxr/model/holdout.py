"""Hiding entries, to measure how well they are filled."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from typing import Literal

import xarray as xr

from fenxr.execution.lazy import map_tiles
from fenxr.execution.scheduling import in_threads
from fenxr.labels.inputs import as_tiles
from fenxr.labels.layout import Layout
from fenxr.numerics.checks import whole_number
from fenxr.numerics.gaps import Hiding, hide
from fenxr.numerics.passes import Array, Span

Gap = Literal["random", "edge-day", "node-day", "blackout"]
_GAPS = ("random", "edge-day", "node-day", "blackout")


def holdout(
    flows: xr.DataArray,
    fraction: float = 0.2,
    *,
    kind: Gap = "random",
    seed: int = 0,
    dims: Mapping[str, Hashable] | None = None,
) -> xr.DataArray:
    """Return `flows` with some entries hidden as NaN, to measure how well they are filled.

    The result is lazy if `flows` is, and the same for any chunking and dimension order.

    Parameters
    ----------
    flows : xarray.DataArray
    fraction : float
        About this share of the entries is hidden.
    kind : {"random", "edge-day", "node-day", "blackout"}
        Hide single entries, an edge for a whole day, all of a node's edges for a whole day, or a
        run of slots on all edges on each day.
    seed : int
    dims : dict, optional
        Your names for the dimensions, as for `fit`.

    Examples
    --------
    >>> import fenxr
    >>> seen = fenxr.holdout(fenxr.simulate().flows, 0.3)
    >>> round(float(seen.isnull().mean()), 1)
    0.3
    """
    layout = Layout.of(flows, dims)
    if kind not in _GAPS:
        raise ValueError(f"kind must be one of {_GAPS}, not {kind!r}.")
    if not isinstance(fraction, numbers.Real) or not 0 <= fraction < 1:
        raise ValueError(f"fraction must be at least 0 and under 1, such as 0.2, not {fraction!r}.")
    tiles, slots = as_tiles(flows, layout), len(layout.times)
    length = max(round(fraction * slots), 1)
    share = length / slots if kind == "blackout" and fraction * slots >= 1 else fraction
    hiding = Hiding(whole_number("seed", seed, 0), blackout_slots=length)
    hiding = hiding._replace(**{kind.replace("-", "_"): share})
    seen = layout.restore(map_tiles(tiles, slots, _hidden, None, hiding))
    return seen if tiles.lazy else seen.compute(scheduler=in_threads)


def _hidden(block: Array, span: Span, _: None, hiding: Hiding) -> Array:
    return hide(block, span, hiding)

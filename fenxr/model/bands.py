"""The bounds of a forecast, or of its sums."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from fenxr.execution.lazy import map_tiles
from fenxr.execution.scheduling import in_threads, many_passes
from fenxr.execution.tiles import Tiles
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Model
from fenxr.labels.layout import ROLES, Layout
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.passes import Array, Span, per_day, per_row
from fenxr.timeline.outlook import Outlook, bounds_of_sums, outlook, sums_of_courses
from fenxr.timeline.past import Past


def bands(
    fit: Fitted, past: Past, layout: Layout, calendar: Calendar, level: float, over: Any
) -> xr.Dataset:
    summed, known = _summed(over, layout), outlook(past, calendar)
    model, dtype = fit.model, fit.tucker.core.dtype
    # The errors of a sum are nearer to Gaussian than those that were calibrated.
    calibration = Calibration.gaussian() if any(summed) else fit.calibration
    width = 1 if summed[3] else layout.shape[3]
    if any(summed[1:3]):
        tiles = Tiles.blank(layout.shape, dtype, whole_days=model.sparse)
        with many_passes():
            sums = tiles.total(sums_of_courses, per_day(known), per_row(model), summed).join()
        both: Any = bounds_of_sums(sums, model, calibration, level).astype(dtype)
    else:
        tiles = Tiles.blank((1, *layout.shape[1:]) if summed[0] else layout.shape, dtype)
        daily, whole = (None, known) if summed[0] else (known, None)
        both = map_tiles(
            tiles, 2 * width, _bounds, daily, whole, per_row(model), calibration, level, summed
        )
    ends = {"lower": both[..., :width], "upper": both[..., width:]}
    dims = [layout.names[role] for role, is_summed in zip(ROLES, summed, strict=True) if is_summed]
    found = xr.Dataset(
        {name: layout.restore(x, without=dims) for name, x in ends.items()}, attrs={"level": level}
    )
    return found if fit.lazy else found.compute(scheduler=in_threads)


def _summed(over: Hashable | Iterable[Hashable] | None, layout: Layout) -> tuple[bool, ...]:
    dims = [layout.names[role] for role in ROLES]
    named = (
        []
        if over is None
        else dims
        if over is ...
        else [over]
        if isinstance(over, str) or not isinstance(over, Iterable)
        else list(over)
    )
    named = [name if name in dims else layout.names.get(str(name), name) for name in named]
    if unknown := [name for name in named if name not in dims]:
        raise ValueError(f"over names {unknown[0]!r}, which is none of the dimensions {dims}.")
    return tuple(dim in named for dim in dims)


def _bounds(
    block: Array,
    span: Span,
    daily: Outlook | None,
    whole: Outlook,
    model: Model,
    calibration: Calibration,
    level: float,
    summed: tuple[bool, ...],
) -> Array:
    (sums,) = sums_of_courses(block, span, daily or whole, model, summed).values()
    bounds = bounds_of_sums(sums, model, calibration, level).astype(block.dtype)
    bounds[:, model.absent] = np.nan
    return bounds

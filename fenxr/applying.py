"""A fitted model applied to days: their scores, and the flows and intervals that follow.

Everything here is built as a Dask graph. For input in memory, the graph is computed at the end.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from fenxr import tables
from fenxr.execution.lazy import map_days, map_tiles
from fenxr.execution.scheduling import in_threads
from fenxr.execution.tiles import Tiles
from fenxr.execution.tiling import tile_shape
from fenxr.io.fitted import Fitted
from fenxr.io.inputs import as_tiles
from fenxr.io.labels import positions, scalar_index, some
from fenxr.io.layout import CORE_DIMS, Layout
from fenxr.numerics import prediction
from fenxr.numerics.parameters import Edges, Scores, Shared
from fenxr.numerics.passes import Array, Span, per_day, per_row
from fenxr.numerics.prediction import Calibration, Estimate
from fenxr.numerics.smoothing import interpolation_matrix
from fenxr.numerics.tensor import times_time

X = TypeVar("X", xr.DataArray, xr.Dataset)

#: The names in `transform`'s result of the scores of a model with edge patterns.
_SCORE_NAMES = ("community_shift", "pattern_weights", "pilot_weights")


@dataclass(frozen=True)
class Days:
    """Some days, as a model sees them."""

    model: Fitted
    layout: Layout
    tiles: Tiles
    lazy: bool
    #: Their scores, where no flows were given to find them from.
    given: Scores | None = None

    @classmethod
    def observed(cls, model: Fitted, training: Layout, flows: xr.DataArray) -> Days:
        layout = Layout.of(flows, None, training)
        tiles = as_tiles(flows, layout)
        return cls(model, layout, tiles, tiles.lazy)

    @classmethod
    def trained_on(cls, model: Fitted, layout: Layout) -> Days:
        return cls._blank(model, layout, model.training_scores, model.lazy)

    @classmethod
    def scored(cls, model: Fitted, training: Layout, scores: xr.Dataset) -> Days:
        names = _SCORE_NAMES if model.scores else ("core",)
        if not isinstance(scores, xr.Dataset) or not set(names) <= set(scores.data_vars):
            raise ValueError(f"Expected the Dataset that `transform` returns, with {names}.")
        day, time = training.names["day"], training.names["time"]
        scores = _aligned(scores, training)
        arrays = []
        for name, own in zip(names, model.scores or [model.tucker.core], strict=False):
            assert own is not None
            dims = CORE_DIMS if name == names[0] else (time, "pattern")
            array = scores[name] if day in scores[name].dims else scores[name].expand_dims(day)
            wanted = dict(zip(dims, own.shape[1:], strict=True))
            if dict(array.sizes) != {**wanted, day: array.sizes[day]}:
                raise ValueError(
                    f"{name!r} has the sizes {dict(scores[name].sizes)}, but this model's are "
                    f"{wanted}. Use scores from this model's `transform`."
                )
            arrays.append(array.transpose(day, *dims).data)
        unit = model.parameters.shared.units.unit
        given = Scores(*arrays) if model.scores else Scores(arrays[0] / unit)
        return cls._blank(model, training.on_days_of(scores[names[0]]), given, bool(scores.chunks))

    @classmethod
    def _blank(cls, model: Fitted, layout: Layout, scores: Scores, lazy: bool) -> Days:
        chunks = (*tile_shape(layout.shape), -1, -1)
        nothing = da.zeros(layout.shape, chunks=chunks, dtype=model.tucker.core.dtype)
        return cls(model, layout, Tiles.of(nothing), lazy, scores)

    def estimate(self, *, variances: bool = False, core: bool = False) -> Estimate:
        """Return what is known of the days, as Dask arrays."""
        if self.given is not None:
            return Estimate(self.given)
        model, (shared, edges) = self.model, self.model.parameters
        like = model.scores or Scores(model.tucker.core)
        spread = like._replace(pilot=None)
        if like.weights is not None:
            spread = spread._replace(
                weights=np.empty((0, *like.weights.shape[1:], like.weights.shape[2]))
            )
        form = Estimate(like, spread if variances else None, model.tucker.core if core else None)
        args = per_row(edges), per_day(self.layout.kinds), shared, variances
        frame = model.tucker.frame if core else None
        return map_days(self.tiles, form, prediction.estimate, *args, frame)

    def scores(self) -> xr.Dataset:
        found, layout = self.estimate(core=True), self.layout
        arrays = [tables.core(found.core, layout)]
        if self.model.scores:
            arrays.append(tables.core(found.scores.core, layout, _SCORE_NAMES[0]))
            pairs = zip(found.scores[1:], _SCORE_NAMES[1:], strict=True)
            arrays += [tables.weights(values, layout, name) for values, name in pairs]
        return self._settled(xr.Dataset({array.name: array for array in arrays}))

    def fitted(self, time: Any = None) -> xr.DataArray:
        if time is None:
            return self._settled(self.layout.restore(self._map(_fitted, None)))
        times, matrix = _resampling(self.layout, time)
        flows = self.layout.restore(self._map(_fitted, matrix, slots=len(times)), times)
        return self._settled(flows if np.ndim(time) else flows.squeeze(self.layout.names["time"]))

    def filled(self) -> xr.DataArray:
        return self._settled(self.layout.restore(self._map(_filled)))

    def interval(self, level: float) -> xr.Dataset:
        slots = self.tiles.shape[3]
        both = self._map(_bounds, self.model.calibration, level, slots=2 * slots, variances=True)
        ends = {"lower": both[..., :slots], "upper": both[..., slots:]}
        arrays = {name: self.layout.restore(values) for name, values in ends.items()}
        return self._settled(xr.Dataset(arrays, attrs={"level": level}))

    def _map(self, kernel: Any, *args: Any, slots: int = 0, variances: bool = False) -> da.Array:
        shared, edges = self.model.parameters
        known = self.estimate(variances=variances)
        width = slots or self.tiles.shape[3]
        return map_tiles(self.tiles, width, kernel, known, per_row(edges), shared, *args)

    def _settled(self, result: X) -> X:
        return result if self.lazy else result.compute(scheduler=in_threads)


def _aligned(scores: xr.Dataset, training: Layout) -> xr.Dataset:
    """Return scores in the model's order, and with its names where they have the standard ones."""
    known, names = {*scores.dims, *scores.coords}, training.names
    standard = [role for role in ("day", "time") if role in known and names[role] not in known]
    scores = scores.rename({role: names[role] for role in standard})
    for dim in {*CORE_DIMS, "pattern"} & set(scores.indexes):
        scores = scores.sortby(dim)
    if (time := names["time"]) in scores.indexes:
        where = positions(scores.indexes[time], training.times, True)
        if not np.array_equal(np.sort(where), np.arange(len(training.times))):
            raise ValueError(
                f"The scores have the times {some(scores.indexes[time])}, but this model's are "
                f"{some(training.times)}. Use scores from this model's `transform`."
            )
        scores = scores.isel({time: np.argsort(where)})
    return scores


def _as_index(time: Any, own: pd.Index) -> pd.Index:
    if np.ndim(time) > 1:
        raise ValueError(f"time must have at most one dimension, not the shape {np.shape(time)}.")
    if isinstance(time, xr.DataArray | xr.Variable):
        time = time.to_index() if time.ndim else scalar_index(time, getattr(own, "tz", None))
    if not np.ndim(time):
        time = [time[()] if isinstance(time, np.ndarray) else time]
    if not len(time):
        raise ValueError("time is empty. Give at least one, or leave it out for the model's own.")
    return pd.Index(time)


def _resampling(layout: Layout, time: Any) -> tuple[pd.Index, Array]:
    """Return the times that were asked for, and the matrix that carries curves to them."""
    times = _as_index(time, layout.times)
    own, wanted = layout.clock, layout.place(times)
    outside = ~((wanted >= own[0] - 1e-4) & (wanted <= own[-1] + 1e-4))
    if outside.any():
        raise ValueError(
            f"time must be within the fitted range, {layout.times[0]} to {layout.times[-1]}, but "
            f"has {some(times[outside])}. Curves are not extrapolated."
        )
    if times.dtype.kind not in "iufmM" and layout.times.dtype.kind in "mM":
        seconds = np.interp(wanted, own, (layout.times - layout.times[0]).total_seconds())
        times = layout.times[0] + pd.to_timedelta(seconds, unit="s").round("us")
    return times, interpolation_matrix(own, wanted)


def _fitted(
    block: Array, span: Span, known: Estimate, edges: Edges, shared: Shared, matrix: Array | None
) -> Array:
    flows = prediction.flows(block, span, edges, known.scores, shared)
    return flows if matrix is None else times_time(flows, matrix.astype(flows.dtype))


def _filled(block: Array, span: Span, known: Estimate, edges: Edges, shared: Shared) -> Array:
    return np.where(block == block, block, _fitted(block, span, known, edges, shared, None))


def _bounds(
    block: Array,
    span: Span,
    known: Estimate,
    edges: Edges,
    shared: Shared,
    calibration: Calibration,
    level: float,
) -> Array:
    flows = _fitted(block, span, known, edges, shared, None)
    deviation = prediction.deviation(block, span, edges, known, shared)
    lower = flows + deviation * np.minimum(calibration.quantile((1 - level) / 2, flows), 0)
    upper = flows + deviation * np.maximum(calibration.quantile((1 + level) / 2, flows), 0)
    if shared.units.non_negative:
        # A bound a hair above zero would shut out the commonest value of a quiet edge.
        lower = np.where(lower < deviation / 4, 0, lower)
    return np.concatenate([lower, upper], axis=3, dtype=block.dtype)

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

from fenxr.execution.lazy import as_arrays, map_days, map_tiles
from fenxr.execution.scheduling import in_threads
from fenxr.execution.sparse import view
from fenxr.execution.tiles import Tiles
from fenxr.families.fitted import Fitted
from fenxr.families.protocol import Estimate, Model, Scores
from fenxr.labels import tables
from fenxr.labels.axes import day_numbers, is_dated, positions, scalar_index, some
from fenxr.labels.conditions import Conditions, Covariates
from fenxr.labels.inputs import as_dense, as_given
from fenxr.labels.layout import Layout
from fenxr.numerics.calendar import Calendar
from fenxr.numerics.calibration import Calibration
from fenxr.numerics.passes import Array, Span, per_day, per_row
from fenxr.numerics.smoothing import interpolation_matrix
from fenxr.numerics.tensor import CORE_DIMS, Frame, times_time
from fenxr.timeline.guidance import NEIGHBOURHOOD, Scored, around_unseen, expected, score_in_time
from fenxr.timeline.past import Past

X = TypeVar("X", xr.DataArray, xr.Dataset)


@dataclass(frozen=True)
class Days:
    """Some days, as a model sees them."""

    fit: Fitted
    layout: Layout
    tiles: Tiles
    lazy: bool
    #: Their scores, where no flows were given to find them from.
    given: Scores = None
    past: Past | None = None
    calendar: Calendar | None = None

    @classmethod
    def observed(
        cls,
        fit: Fitted,
        training: Layout,
        flows: xr.DataArray,
        past: Past | None,
        covariates: Covariates,
    ) -> Days:
        layout = Layout.of(flows, None, training)
        tiles = as_given(flows, layout)
        day = layout.names["day"]
        # Days without labels, or with another kind than the model's, have no place in its time.
        placed = is_dated(layout.days) == is_dated(training.days) and (
            day in layout.coords or not training.has_days
        )
        numbers = day_numbers(layout.days, training.days)
        calendar = Conditions.parse(fit.conditions).calendar(layout, numbers, covariates, None)
        return cls(fit, layout, tiles, tiles.lazy, None, past if placed else None, calendar)

    @classmethod
    def of_scores(cls, fit: Fitted, layout: Layout, scores: Scores) -> Days:
        return cls._blank(fit, layout, scores, fit.lazy)

    @classmethod
    def scored(cls, fit: Fitted, training: Layout, scores: xr.Dataset) -> Days:
        names = tuple(fit.model.score_names)
        if not isinstance(scores, xr.Dataset) or not set(names) <= set(scores.data_vars):
            raise ValueError(f"Expected the Dataset that `transform` returns, with {names}.")
        day = training.names["day"]
        scores = _aligned(scores, training)
        arrays = []
        for (name, roles), own in zip(fit.model.score_names.items(), fit.scores, strict=True):
            dims = [training.names.get(role, role) for role in roles]
            array = scores[name] if day in scores[name].dims else scores[name].expand_dims(day)
            wanted = dict(zip(dims, own.shape[1:], strict=True))
            if dict(array.sizes) != {**wanted, day: array.sizes[day]}:
                raise ValueError(
                    f"{name!r} has the sizes {dict(scores[name].sizes)}, but this model's are "
                    f"{wanted}. Use scores from this model's `transform`."
                )
            arrays.append(array.transpose(day, *dims).data)
        layout = training.on_days_of(scores[names[0]])
        return cls._blank(fit, layout, fit.scores._make(arrays), bool(scores.chunks))

    @classmethod
    def _blank(cls, fit: Fitted, layout: Layout, scores: Scores, lazy: bool) -> Days:
        return cls(fit, layout, Tiles.blank(layout.shape, fit.tucker.core.dtype), lazy, scores)

    def estimate(self, *, with_doubt: bool = False, frame: Frame | None = None) -> Any:
        """Return what is known of the days, for `map_tiles`."""
        if self.calendar is None:
            return Scored(Estimate(self.given))
        tiles, numbers = view(self.tiles, self.fit.model.sparse), self.calendar.numbers
        priors = self.past and per_day(expected(self.past, self.calendar))
        args = self.fit.model, priors, self.calendar, with_doubt
        if (past := self.past and around_unseen(self.past, self.calendar)) is None:
            return map_days(tiles, score_in_time, *args, frame)

        def near(days: slice) -> Array:
            return np.flatnonzero(
                (np.abs(numbers[:, None] - numbers[days]) <= NEIGHBOURHOOD).any(1)
            )

        first = map_days(tiles, score_in_time, *args, past.frame)
        return map_days(tiles, score_in_time, *args, past.frame, past, after=first, near=near)

    def scores(self) -> xr.Dataset:
        like = Scored(Estimate(self.fit.scores, core=self.fit.tucker.core))
        found = as_arrays(self.estimate(frame=self.fit.tucker.frame), like).estimate
        named = zip(found.scores, self.fit.model.score_names.items(), strict=True)
        arrays = [tables.by_day(found.core, self.layout)]
        arrays += [tables.by_day(values, self.layout, *names) for values, names in named]
        return self._settled(xr.Dataset({array.name: array for array in arrays}))

    def fitted(self, time: Any = None) -> xr.DataArray:
        if time is None:
            return self.as_flows(self._map(_fitted, None))
        times, matrix = _resampling(self.layout, time)
        flows = self.layout.restore(self._map(_fitted, matrix, slots=len(times)), times)
        return self._settled(flows if np.ndim(time) else flows.squeeze(self.layout.names["time"]))

    def filled(self) -> xr.DataArray:
        return self.as_flows(self._map(_filled))

    def interval(self, level: float) -> xr.Dataset:
        slots = 2 * self.tiles.shape[3]
        both = self._map(_bounds, self.fit.calibration, level, slots=slots, with_doubt=True)
        return self.as_bounds(both, level)

    def as_flows(self, values: da.Array) -> xr.DataArray:
        return self._settled(self.layout.restore(values))

    def as_bounds(self, both: da.Array, level: float) -> xr.Dataset:
        """Return an array that has the lower bounds' slots, then the upper ones', as a Dataset."""
        slots = self.tiles.shape[3]
        ends = {"lower": both[..., :slots], "upper": both[..., slots:]}
        arrays = {name: self.layout.restore(values) for name, values in ends.items()}
        return self._settled(xr.Dataset(arrays, attrs={"level": level}))

    def _map(self, kernel: Any, *args: Any, slots: int = 0, with_doubt: bool = False) -> da.Array:
        known, width = self.estimate(with_doubt=with_doubt), slots or self.tiles.shape[3]
        return map_tiles(
            as_dense(self.tiles, self.layout), width, kernel, known, per_row(self.fit.model), *args
        )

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


def _fitted(block: Array, span: Span, known: Scored, model: Model, matrix: Array | None) -> Array:
    flows = model.flows(known.estimate.scores, span.rows, block.dtype)
    return flows if matrix is None else times_time(flows, matrix.astype(flows.dtype))


def _filled(block: Array, span: Span, known: Scored, model: Model) -> Array:
    return np.where(
        block == block, block, model.flows(known.estimate.scores, span.rows, block.dtype)
    )


def _bounds(
    block: Array, span: Span, known: Scored, model: Model, calibration: Calibration, level: float
) -> Array:
    flows = model.flows(known.estimate.scores, span.rows, block.dtype)
    variance = model.variance(known.estimate.scores, known.estimate.doubt, flows, span.rows)
    return np.concatenate(model.bounds(flows, variance, calibration, level), 3, dtype=block.dtype)

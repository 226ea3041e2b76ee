"""An array in tiles: all that a pass needs to know of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import TaskRef

from fenxr.execution.cluster import Post
from fenxr.execution.reading import Source
from fenxr.execution.recipes import Graph, Recipes
from fenxr.execution.tasks import Call, working_dtype
from fenxr.execution.tiling import CACHE_BYTES
from fenxr.numerics.passes import Array, Span


@dataclass
class Meter:
    """How many times the whole of the input has been read."""

    passes: float = 0.0


@dataclass(frozen=True)
class Tiled:
    array: Array | da.Array
    spans: list[Span]
    #: For a Dask array, the tasks that read it, and each span's key among them.
    reads: Graph
    keys: list[Any]
    source: Source | None = None
    meter: Meter = field(default_factory=Meter)
    #: What one pass adds to the meter.
    cost: float = 1.0
    steps: tuple[Call, ...] = ()
    #: For `days`: whether the arrays that they work on are on a cluster, or may go to a file.
    afar: bool = False
    may_spill: bool = False
    #: Where copies with the same reads keep what has been worked out about those.
    notes: dict[int, Recipes] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._days.stop - self._days.start, *self.array.shape[1:])

    @property
    def dtype(self) -> np.dtype:
        return working_dtype(self.array.dtype)

    @property
    def whole_days(self) -> bool:
        return self.spans[0].rows.stop == self.array.shape[1]

    @property
    def lazy(self) -> bool:
        return bool(self.keys)

    @property
    def recipes(self) -> Recipes:
        if id(self.reads) not in self.notes:
            self.notes.setdefault(id(self.reads), Recipes(self.reads, self.keys))
        return self.notes[id(self.reads)]

    def operands(self, graph: Graph, calls: list[Call], token: str, post: Post) -> Iterator[tuple]:
        """Yield each tile's (values, span, shared calls), adding what they refer to to `graph`."""
        for i, span in enumerate(self.spans):
            shared = (f"parameters-{token}", span.rows.start)
            if shared not in graph:
                graph[shared] = post([call.shared_part(span) for call in calls], shared)
            yield TaskRef(self.keys[i]) if self.lazy else self.array[span], span, TaskRef(shared)

    @property
    def _days(self) -> slice:
        return slice(self.spans[0].days.start, self.spans[-1].days.stop)

    @property
    def is_large(self) -> bool:
        return self.lazy and self.array.nbytes > CACHE_BYTES

"""The graph of a pass: tasks that each sum a run of tiles, and a tree that joins their sums."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable
from typing import Any

from dask.optimization import cull
from dask.task_spec import List, Task, TaskRef

from fenxr.execution.cluster import Post, placed, seats, stop_if_cancelled
from fenxr.execution.memory import release, reusing
from fenxr.execution.recipes import Graph, follow
from fenxr.execution.scheduling import once, release_afterwards
from fenxr.execution.shelves import Remote, Shelves, depth_after, node_of
from fenxr.execution.sums import Sums, joined
from fenxr.execution.tasks import Blank, Call, is_daily, sum_tile
from fenxr.execution.tiled import Tiled
from fenxr.execution.tiling import rounds, runs, shares
from fenxr.numerics.held import Held
from fenxr.numerics.passes import Slab, Span
from fenxr.progress.stages import stage

# A solver's sums are small, so a task can join many. Others may be as large as several days.
_SMALL_SUMS = 16
# A heap that is never trimmed fragments, until a small worker pauses for good.
_TILES_BETWEEN_RELEASES = 16


class Pass:
    """One pass of some calls over tiles. `here` says that its tasks run in this process."""

    def __init__(
        self, tiles: Tiled, calls: list[Call], name: str, get: Callable[..., Any], here: bool
    ) -> None:
        self._tiles, self._calls, self._name = tiles, calls, name
        self._get, self._here = get, here
        self._seats = seats(get)
        self._depth = depth_after([x.values for call in calls for x in call.args if is_daily(x)])

    def total(self) -> Any:
        sums = Sums()
        self.each_round(lambda i, found: sums.push(i, 1, found))
        return sums.total()

    def each_round(self, take: Callable[[int, Any], None], short: bool = False) -> None:
        """Hand over each round's number and sum."""
        tiles = self._tiles
        everything = [slice(0, len(tiles.spans))]
        parts = everything if tiles.afar else rounds(tiles.spans, len(self._seats), short)
        with stage() as shown:
            for i, part in enumerate(shown.each(parts)):
                if tiles.is_large:
                    release()
                graph, _, root, places = self._graph(part, False)
                with placed(places):
                    take(i, self._get(graph, root))

    def hold(self) -> tuple:
        """Return the sum, and the arrays that stay on the cluster's workers."""
        graph, kept, root, places = self._graph(slice(0, len(self._tiles.spans)), True)
        forms = f"forms-{uuid.uuid4().hex}"
        graph[forms] = Task(forms, _forms, TaskRef(kept[0][1]))
        with placed(places):
            futures = self._get(graph, [root, forms, *(key for _, key in kept)], sync=False)
        release_afterwards(futures)
        sums, likes = futures[0].client.gather(futures[:2])
        parts = [(days, future) for (days, _), future in zip(kept, futures[2:], strict=True)]
        return sums, *(Remote(parts, i, like, self._depth) for i, like in enumerate(likes))

    def _graph(self, part: slice, holds: bool) -> tuple[Graph, list, Any, dict[Any, str]]:
        """Return a graph, its first tasks' days and keys, its last key, and where tasks belong."""
        tiles, token, post = self._tiles, uuid.uuid4().hex, Post(self._get)
        count = part.stop - part.start
        in_runs = bool(self._seats) and tiles.whole_days
        if in_runs and tiles.lazy:
            in_runs = tiles.recipes.suit(count // len(self._seats), cached=not tiles.cost)
        cuts = shares(part, len(self._seats)) if in_runs else runs(part, 1)
        graph: Graph = {}
        first, level, places = [], [], {}
        needs: set[Any] = set()
        for i, cut in enumerate(cuts):
            head, key = tiles.spans[cut.start], (f"{self._name}-{token}", i)
            span = Span(slice(head.days.start, tiles.spans[cut.stop - 1].days.stop), head.rows)
            if (shared := (f"parameters-{token}", span.rows.start)) not in graph:
                graph[shared] = post([call.shared_part(span) for call in self._calls], shared)
            if in_runs:
                places[key] = self._seats[i * len(self._seats) // len(cuts)]
            values = self._values(needs, cut, places.get(key))
            where = cut.start - part.start, span, head.days.stop - head.days.start
            own = self._own(span, post)
            graph[key] = Task(key, _sum_run, values, where, TaskRef(shared), own, holds, in_runs)
            first.append((span.days, key))
            if holds:  # or whatever joins the sums would fetch the arrays too
                graph[key := (f"part-{token}", i)] = Task(key, _sums_of, TaskRef(first[-1][1]))
            level.append(key)
        graph |= cull(tiles.reads, [key for key in needs if key in tiles.reads])[0]
        width = _SMALL_SUMS if holds or tiles.afar else 2
        while len(level) > width:
            # Memory is released once in several tiles, and at the end.
            upper = tiles.is_large and len(level) <= max(count // 4, 2)
            groups, level = [level[run] for run in runs(slice(0, len(level)), width)], []
            for group in groups:
                level.append(key := (f"sum-{token}", len(graph)) if group[1:] else group[0])
                if group[1:]:
                    graph[key] = Task(key, _join, upper, *map(TaskRef, group))
        root = f"sum-{token}", len(graph)
        graph[root] = Task(root, _total, tiles.is_large, *map(TaskRef, level))
        return graph, first, root, places

    def _values(self, needs: set[Any], cut: slice, place: str | None) -> Any:
        """Return the node that gives a run's tiles, adding the keys it refers to to `needs`."""
        tiles = self._tiles
        if not tiles.lazy:
            if place is None:
                return [tiles.array[tiles.spans[cut.start]]]
            days = tiles.spans[cut.stop - 1].days.stop - tiles.spans[cut.start].days.start
            length = tiles.spans[0].days.stop
            return Task(None, _blanks, Blank((days, *tiles.shape[1:]), tiles.dtype), length)
        if place is None:
            key = tiles.keys[cut.start]
            # A tile is read by the task that uses it: it never waits in memory, or travels.
            read = node if isinstance(node := tiles.reads[key], Task) else TaskRef(key)
            needs.update(read.dependencies if isinstance(read, Task) else [key])
            return List(read)

        def send() -> tuple[list[Any], list[Any]]:
            recipe, givens = tiles.recipes.of(cut)
            return Post(self._get).ahead(recipe, place), givens

        parts, givens = once((tiles.recipes, self._get, cut.start, cut.stop), send)
        needs.update(givens)
        return Task(None, _read, List(*parts), *map(TaskRef, givens))

    def _own(self, span: Span, post: Post) -> Any:
        """Return the node that gives the calls with their per-day arguments."""
        if self._here:
            return self._calls
        calls, places, nodes = [], [], []
        for i, call in enumerate(self._calls):
            args = list(call.args)
            for j, arg in enumerate(args):
                if is_daily(arg) and isinstance(arg.values, Held):
                    args[j] = None
                    places.append((i, j))
                    nodes.append(node_of(arg.values, span.days, post))
            calls.append(call._replace(args=tuple(args)).own_part(span))
        own = post(calls, "own")
        return Task(None, _with_held, own, places, span.days.start, *nodes) if nodes else own


def _with_held(calls: list[Call], places: list, start: int, *arrays: Any) -> list[Call]:
    args = [list(call.args) for call in calls]
    for (i, j), array in zip(places, arrays, strict=True):
        args[i][j] = Slab(array, "days", start)
    return [call._replace(args=tuple(own)) for call, own in zip(calls, args, strict=True)]


def _read(parts: list[bytes], *givens: Any) -> Iterable[Any]:
    return follow(b"".join(parts), *givens)


def _blanks(whole: Blank, length: int) -> list[Blank]:
    return [whole[days,] for days in runs(slice(0, whole.shape[0]), length)]


def _sum_run(
    values: Iterable[Any],
    where: tuple[int, Span, int],
    shared: list[Call],
    own: list[Call],
    holds: bool,
    is_long: bool,
) -> Any:
    (first, whole, length), sums = where, Sums()
    shelves = Shelves(whole.days)
    last = [Call(shelves.put, ())] * holds
    tiles = iter(values)
    with reusing(is_long):
        for i, days in enumerate(runs(whole.days, length)):
            if i:
                stop_if_cancelled()
            if i and i % _TILES_BETWEEN_RELEASES == 0 and not isinstance(values, list):
                release()
            span = Span(days, whole.rows)
            sums.push(first + i, 1, sum_tile(next(tiles), span, shared + last, own + last))
    return (sums, shelves.arrays) if holds else sums


def _sums_of(result: tuple) -> Sums:
    return result[0]


def _forms(result: tuple) -> list[Any]:
    return [array[:0].copy() for array in result[1]]


def _join(releasing: bool, *parts: Sums) -> Sums:
    if releasing:
        release()
    return joined(*parts)


def _total(releasing: bool, *parts: Sums) -> Any:
    return _join(releasing, *parts).total()

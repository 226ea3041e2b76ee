"""The tasks that read a run of tiles, as a recipe that one task follows, a tile at a time."""

from __future__ import annotations

import pickle
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import dask.core
from dask.sizeof import sizeof
from dask.task_spec import DataNode, TaskRef
from distributed.protocol.pickle import dumps

from fenxr.execution.tiling import CACHE_BYTES

Graph = dict[Any, Any]


class Recipes:
    """What each tile's reading needs: tasks, and *givens*, which are values or futures."""

    def __init__(self, graph: Graph, keys: list[Any]) -> None:
        self.graph, self.keys = graph, keys

    def suit(self, length: int, cached: bool) -> bool:
        """Whether runs of this many tiles can be read apart. `cached` tiles are known to be few.

        A chunk that two runs share is read twice, and a task holds all of its givens at once.
        """
        return (self._sharing == 1 or 2 * self._sharing <= length) and (cached or self._is_light)

    def of(self, run: slice) -> tuple[bytes, list[Any]]:
        """Return the recipe for some tiles, and the keys of its givens."""
        needs = self._needs[run]
        givens = list(dict.fromkeys(key for _, own in needs for key in own))
        last = {key: i for i, (tasks, _) in enumerate(needs) for key in tasks}
        steps = []
        ready: set[Any] = set()
        for i, (key, (tasks, _)) in enumerate(zip(self.keys[run], needs, strict=True)):
            new = {name: self.graph[name] for name in tasks - ready}
            ready = {name for name in tasks | ready if last[name] > i}
            steps.append((new, key, list(ready)))
        return dumps((givens, steps)), givens

    @cached_property
    def _needs(self) -> list[tuple[set[Any], set[Any]]]:
        """Each tile's tasks and givens. It is empty if tiles have much in common, like a mean."""
        needs, visits, direct = [], 0, {}
        for key in self.keys:
            tasks, givens, waiting = set(), set(), [key]
            while waiting:
                if _is_given(self.graph.get(name := waiting.pop(), TaskRef(name))):
                    givens.add(name)
                elif name not in tasks:
                    tasks.add(name)
                    if name not in direct:
                        direct[name] = dask.core.get_dependencies(self.graph, name)
                    waiting += direct[name]
            needs.append((tasks, givens))
            if (visits := visits + len(tasks)) > 16 * len(self.graph):
                return []
        return needs

    @cached_property
    def _sharing(self) -> float:
        """The most tiles that need one task."""
        uses = Counter(key for tasks, _ in self._needs for key in tasks)
        return max(uses.values(), default=1) if self._needs else float("inf")

    @cached_property
    def _is_light(self) -> bool:
        givens = [self.graph.get(key) for key in {key for _, own in self._needs for key in own}]
        if any(given is None or isinstance(given, TaskRef) for given in givens):
            return False
        return sum(sizeof(getattr(given, "value", given)) for given in givens) <= CACHE_BYTES


def follow(recipe: bytes, *values: Any) -> Iterator[Any]:
    """Yield a recipe's tiles, given the values of its givens."""
    keys, steps = pickle.loads(recipe)
    givens = {key: DataNode(key, value) for key, value in zip(keys, values, strict=True)}
    ready: Graph = {}
    for new, key, wanted in steps:
        found = list(dask.core.get(givens | ready | new, [*wanted, key]))
        ready = {name: DataNode(name, found[i]) for i, name in enumerate(wanted)}
        yield found.pop()


def _is_given(node: Any) -> bool:
    if isinstance(node, DataNode | TaskRef):
        return True
    return not (dask.core.istask(node) or isinstance(node, str | tuple | list))

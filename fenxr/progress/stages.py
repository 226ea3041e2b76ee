"""The stages that work is in. They nest through a context variable, so nothing is passed down."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

from fenxr.progress.display import Display, display

T = TypeVar("T")

#: Seconds for which a step must have run to be mentioned, or for its pace to be believed.
_SETTLED = 1.0


class Stage:
    """A piece of work, of which `done` out of `total` is done. One without a name is a pass."""

    def __init__(self, name: str = "", total: float = 0, outer: Stage | None = None) -> None:
        #: Where it is drawn, if anywhere.
        self.display: Display | None = outer.display if outer else None
        self.inner: list[Stage] = []
        self.begin(name, total)

    def begin(self, name: str, total: float = 0, hedge: str = "") -> None:
        """Go on to another piece of work. A `total` of 0 is unknown."""
        self.name, self.total, self.done, self.note = name, total, 0.0, ""
        #: Whether the total is a guess ("about") or a bound ("at most"), and not a count.
        self.hedge = hedge
        self._began = self._counted = time.monotonic()
        if name and self.display:
            self.display.announce(name)

    def advance(self, amount: float = 1) -> None:
        self.done, self._counted = self.done + amount, time.monotonic()

    def each(self, items: Collection[T]) -> Iterator[T]:
        """Yield the items, counting each when the next is asked for."""
        self.total = len(items)
        for item in items:
            yield item
            self.advance()

    def describe(self) -> str:
        """Return this stage and the slow ones within it, as in "reading 40%, 00:12 left"."""
        total, inner = self.total, self._slow_inner()
        done, counted = self.done, self._counted
        if inner and not (self.name or inner.name):
            # A long pass is several graphs, and the one that runs is a part of it.
            done, counted = done + inner.done / (inner.total or math.inf), time.monotonic()
            inner = None
        text = self.name or "this pass"
        if 0 < done <= total and not self.hedge:
            text += f" {math.floor(100 * done / total)}%"
        parts = [text, self.note]
        if 0 < done < total and (spent := counted - self._began) >= _SETTLED:
            # An estimate that has run out is dropped, until the next count gives another.
            left = spent * (total - done) / done - (time.monotonic() - counted)
            if left > 0:
                parts.append(f"{self.hedge} {tqdm.format_interval(math.ceil(left))} left".lstrip())
        return ", ".join(filter(None, parts)) + (f" > {inner.describe()}" if inner else "")

    def _slow_inner(self) -> Stage | None:
        """Of several that run side by side, the oldest is followed."""
        for stage in self.inner[:1]:
            has_news = stage.done or any(graph.done for graph in stage.inner[:1])
            if stage.name or (has_news and time.monotonic() - stage._began >= _SETTLED):
                return stage
        return None


_current: ContextVar[Stage | None] = ContextVar("stage", default=None)
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)


@contextmanager
def shown(wanted: bool | None) -> Iterator[None]:
    """Show the stages within, or hide them. None leaves that to the caller, or to the stream."""
    outer, around = _wanted.get(), _current.get()
    try:
        if wanted is not None:
            _wanted.set(bool(wanted))
            _current.set(around if wanted and around and around.display else None)
        yield
    finally:
        _wanted.set(outer)
        _current.set(around)


@contextmanager
def stage(name: str = "", total: float = 0) -> Iterator[Stage]:
    """Open a stage. The outermost one with a name has the line on the screen."""
    outer = _current.get()
    if outer is None and not name:
        yield Stage()
        return
    new = Stage("", total, outer)
    siblings = outer.inner if outer else []
    try:
        _current.set(new)
        siblings.append(new)
        new.name = name
        with nullcontext(new.display) if outer else display(new.describe, _wanted.get()) as line:
            new.display = line
            new.begin(name, total)
            yield new
    finally:
        _current.set(outer)
        if new in siblings:
            siblings.remove(new)


def current() -> Stage:
    """Return the innermost stage, or one that nobody sees."""
    return _current.get() or Stage()


@contextmanager
def paused() -> Iterator[None]:
    """Keep the line clear for other output."""
    line = current().display
    with line.cleared() if line else nullcontext():
        yield


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _current.set(None))

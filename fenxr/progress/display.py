"""One line on stderr, kept fresh by a thread that ends with the work."""

from __future__ import annotations

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, RLock, Thread
from typing import TextIO

from tqdm import tqdm

#: Seconds before the line appears. Shorter work is over before anybody wonders.
DELAY = 1.5
#: Seconds between drawings, on a screen and in a log.
_ON_SCREEN, _IN_LOG = 0.25, 30.0
_NOTEBOOK_COLUMNS = 120

#: Calls in several threads would fight over the line, so the oldest has it.
_open: list[Display] = []


class Display:
    """Draws with tqdm's functions. Its bars would leave a thread, and fix how processes start."""

    def __init__(self, describe: Callable[[], str], stream: TextIO, asked: bool) -> None:
        self._describe, self._stream, self._asked = describe, stream, asked
        self._on_screen, self._began = _is_watched(stream), time.monotonic()
        self._print: Callable[[str], None] | None = None
        self._announced: set[str] = set()
        self._lock, self._over, self._pauses = RLock(), Event(), 0
        self._thread = Thread(target=self._keep_fresh, name="fenxr-progress", daemon=True)

    def start(self) -> None:
        _open.append(self)
        self._thread.start()

    def announce(self, name: str) -> None:
        """Someone who asked for progress sees every stage, however short."""
        if self._asked and name not in self._announced:
            self._announced.add(name)
            self._draw()

    @contextmanager
    def cleared(self) -> Iterator[None]:
        try:
            with self._lock:
                self._pauses += 1
                self._erase()
            yield
        finally:
            with self._lock:
                self._pauses -= 1

    def close(self) -> None:
        """Erase the line, unless it was asked for."""
        self._over.set()
        try:
            if self._thread.is_alive():
                self._thread.join()
            self._erase()
            if self._asked:
                self._log()
        finally:
            with suppress(ValueError):
                _open.remove(self)

    def _keep_fresh(self) -> None:
        interval = _ON_SCREEN if self._on_screen else _IN_LOG
        wait = interval if self._asked else DELAY
        while not self._over.wait(wait):
            self._draw()
            wait = interval

    def _draw(self) -> None:
        with self._lock:
            if self._pauses or self._over.is_set():
                return
            if not self._on_screen:
                self._log()
            elif _open[:1] == [self]:
                self._overwrite(self._text()[: _columns(self._stream) - 1])

    def _erase(self) -> None:
        if self._print:
            self._overwrite("")
            self._print = None

    def _overwrite(self, text: str) -> None:
        # A terminal that has gone is no reason to lose the work.
        with suppress(OSError, ValueError):
            self._print = self._print or tqdm.status_printer(self._stream)
            self._print(text)
            # From the line's start, a warning covers the line and does not trail it.
            print(end="\r", file=self._stream, flush=True)

    def _log(self) -> None:
        with suppress(OSError, ValueError):
            print(self._text(), file=self._stream, flush=True)

    def _text(self) -> str:
        return f"[{tqdm.format_interval(time.monotonic() - self._began)}] {self._describe()}"


@contextmanager
def display(describe: Callable[[], str], wanted: bool | None) -> Iterator[Display | None]:
    """Keep a description on stderr if it is `wanted`, or by default if somebody is watching."""
    if sys.stderr is None or not (_by_default() if wanted is None else wanted):
        yield None
        return
    line = Display(describe, sys.stderr, bool(wanted))
    try:
        line.start()
        yield line
    finally:
        line.close()


def _by_default() -> bool:
    # A pool's workers share their parent's terminal.
    is_worker = multiprocessing.parent_process() is not None
    return os.environ.get("FENXR_PROGRESS") != "0" and not is_worker and _is_watched(sys.stderr)


def _is_watched(stream: TextIO) -> bool:
    """Return whether a stream is a terminal, or a notebook's."""
    with suppress(AttributeError, OSError, ValueError):
        return type(stream).__module__.startswith("ipykernel.") or stream.isatty()
    return False


def _columns(stream: TextIO) -> int:
    with suppress(AttributeError, OSError, ValueError):
        if stream.isatty():
            return os.get_terminal_size(stream.fileno()).columns or 80
    return _NOTEBOOK_COLUMNS


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_open.clear)

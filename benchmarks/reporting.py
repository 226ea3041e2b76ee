"""What the benchmarks share: a stopwatch, a Markdown table and a line about the machine."""

import os
import platform
import re
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_LIBRARIES = ("fenxr", "numpy", "scipy", "xarray", "dask", "tensorly")


def timed(call: Callable[[], T]) -> tuple[T, float]:
    """Return the result of `call` and its seconds of wall time."""
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_machine() -> None:
    """Print the CPU, the cores that this process may use and the libraries' versions."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    cpu = named[1] if named else platform.processor() or platform.machine()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    print(f"\n{cpu}, {cores} cores; Python {platform.python_version()}, {libraries}")

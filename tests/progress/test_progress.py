import io
import itertools
import math
import os
import select
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import fenxr
from fenxr.execution.scheduling import in_threads
from fenxr.numerics.iteration import iterations_left
from fenxr.progress import display, stages
from fenxr.progress.stages import Stage, current, paused, shown, stage


class Screen(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 30
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.002)


@contextmanager
def watching(stream, delay=0.0):
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("FENXR_PROGRESS", raising=False)
        patch.setattr(sys, "stderr", stream)
        patch.setattr(display, "DELAY", delay)
        patch.setattr(display, "_ON_SCREEN", 0.002)
        yield stream
    assert "fenxr-progress" not in {thread.name for thread in threading.enumerate()}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(stages, "time", clock)
    return clock


def test_a_real_terminal_gets_one_line_that_fits_and_is_erased():
    termios = pytest.importorskip("termios")
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 30))
    with open(ours, "rb", 0) as screen, open(theirs, "w") as stream, watching(stream):
        with stage("reading " + "x" * 99):
            assert select.select([screen], [], [], 30)[0]
        print(end="$", file=stream, flush=True)
        seen = b""
        while not seen.endswith(b"$"):
            seen += screen.read(4096)
    assert b"] reading xxx" in seen
    assert max(map(len, seen.split(b"\r"))) == 29
    assert seen.endswith(b"\r" + b" " * 29 + b"\r$")
    assert b"\n" not in seen


def test_short_work_a_pipe_and_a_refusal_are_silent(monkeypatch):
    with watching(Screen(), delay=60) as screen, stage("short") as line:
        assert line.display
    assert not screen.getvalue()
    with watching(io.StringIO()), stage("piped") as line:
        assert not line.display
    with watching(Screen()), stage("outer"), shown(False), shown(None), stage("inner") as line:
        assert not line.display
    with watching(Screen()), monkeypatch.context() as patch:
        patch.setenv("FENXR_PROGRESS", "0")
        with stage("turned off") as line:
            assert not line.display


def test_an_interrupt_leaves_no_thread_and_no_stage():
    with watching(Screen()), pytest.raises(KeyboardInterrupt), stage("outer"), stage("inner"):
        raise KeyboardInterrupt
    assert not current().name


def test_other_output_finds_the_line_clear():
    with watching(Screen()) as screen, stage("fitting"):
        screen.wait_for("fitting")
        with paused():
            time.sleep(0.02)
            assert screen.getvalue().endswith(" " * len("[00:00] fitting") + "\r")


def test_of_calls_in_two_threads_the_older_has_the_line_until_it_ends():
    def later():
        with stage("second"):
            began.set()
            screen.wait_for("second")

    began = threading.Event()
    with watching(Screen()) as screen, ThreadPoolExecutor(1) as pool:
        with stage("first"):
            other = pool.submit(later)
            began.wait(30)
            time.sleep(0.02)
            assert "second" not in screen.getvalue()
        other.result()


def test_the_time_left_follows_the_pace_and_is_dropped_once_it_has_run_out(clock):
    line = Stage("reading", 100)
    clock.now = 10
    line.advance(25)
    assert line.describe() == "reading 25%, 00:30 left"
    clock.now = 30
    assert line.describe() == "reading 25%, 00:10 left"
    clock.now = 50
    assert line.describe() == "reading 25%"


def test_a_pass_of_several_graphs_is_counted_as_one(clock):
    with stage("fitting") as fitting, stage(total=4) as rounds, stage(total=10) as tasks:
        assert fitting.describe() == "fitting"
        clock.now = 30
        rounds.advance()
        tasks.advance(5)
        assert fitting.describe() == "fitting > this pass 37%, 00:50 left"


def test_a_graph_on_threads_counts_its_tasks():
    def look(_):
        return current().done, current().total

    graph = {"a": (int,), "b": (str, "a"), "c": (look, "b"), "d": (list, "c")}
    with watching(Screen(), delay=60), stage("writing"):
        assert in_threads(graph, "d") == [2, 4]


@pytest.mark.parametrize("name", ["trips.csv", "trips.csv.gz", "trips.parquet"])
def test_reading_ends_near_the_files_size(name, tmp_path, monkeypatch):
    rng, path, ended = np.random.default_rng(0), tmp_path / name, {}
    table = pd.DataFrame(rng.integers(3, size=(20_000, 2)), columns=["origin", "destination"])
    table = table.assign(time="2025-03-03 08:00", remark=rng.random(len(table)))
    (table.to_parquet if "parquet" in name else table.to_csv)(path, index=False)

    def begin(self, *args, original=Stage.begin):
        ended[getattr(self, "name", "")] = dict(vars(self))
        original(self, *args)

    monkeypatch.setattr(Stage, "begin", begin)
    fenxr.from_records(path, value=False)
    assert ended["reading"]["total"] == path.stat().st_size
    # Parquet's footer is read with the 64 KiB before it.
    assert -0.02 * path.stat().st_size < ended["reading"]["done"] - path.stat().st_size < 2**17
    assert ended["reading"]["note"] == "20,000 rows"


def test_iterations_are_projected_only_while_the_change_falls():
    assert iterations_left([math.inf, 9, 1, 1 / 2, 1 / 4, 1 / 8], 2**-10) == pytest.approx(7)
    for changes in ([1, 0.1], [1, 2, 3], [math.inf, -1, 0, 1]):
        assert iterations_left(changes, 1e-6) == math.inf
    assert iterations_left([1, 0.1, 0.01], 0) == math.inf


def test_a_fit_in_a_terminal_says_its_iteration_and_the_time_left(clock):
    ticks, lines = itertools.count(), []

    def look(_):
        lines.append(current().describe())
        clock.now = 10 * (next(ticks) + 1)

    flows = fenxr.simulate(missing=0.2).flows
    with watching(Screen(), delay=60):
        fenxr.fit(flows, 3, 8, smoothing=0.1, plain=True, max_iter=50, callback=look)
    assert lines[1].startswith("fitting, iteration 2, ")
    assert lines[1].endswith(", at most 04:00 left")
    assert ", about " in lines[-2]

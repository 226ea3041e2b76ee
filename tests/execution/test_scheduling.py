import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import dask
import pytest
import xarray as xr
from dask.callbacks import Callback
from threadpoolctl import threadpool_info, threadpool_limits

from fenxr.execution import threads
from fenxr.execution.scheduling import compute_locally
from fenxr.execution.threads import one_blas_thread
from tests.faults.stores import stored
from tests.planted import assert_same_fit, fit, planted


def blas_threads():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    with threadpool_limits(2, "blas"):
        yield


@pytest.mark.parametrize("interrupts", [0, 1, 2])
def test_no_task_outlives_a_failure_or_ctrl_c_and_no_more_begin(interrupts):
    both, ended = threading.Barrier(2), []

    def task():
        if both.wait(10) and not interrupts:
            raise OSError("full")
        if threading.current_thread().name.endswith("_0"):
            for _ in range(interrupts):
                time.sleep(0.05)
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.2)
        ended.append(1)

    with pytest.raises(KeyboardInterrupt if interrupts else OSError):
        compute_locally(*(dask.delayed(task)() for _ in range(6)), workers=2)
    assert len(ended) == (2 if interrupts else 1)


def test_overlapping_fits_leave_blas_and_dask_as_they_were(two_blas_threads):
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    seen = []

    def fit_until(inside, leave):
        def pause(record):
            inside.set()
            assert leave.wait(10)
            seen.append(blas_threads())
            return True

        fit(planted().chunk(day=1), callback=pause)

    with Callback(), ThreadPoolExecutor(2) as pool:
        before = repr(dask.config.config), set(Callback.active)
        first = pool.submit(fit_until, first_in, second_in)
        assert first_in.wait(10)
        second = pool.submit(fit_until, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
        assert (repr(dask.config.config), Callback.active) == before
    assert seen == [{1}, {1}]
    assert blas_threads() == {2}


def test_ctrl_c_at_any_line_of_the_limiter_restores_blas_and_unlocks(two_blas_threads):
    def limit():
        with one_blas_thread():
            pass

    def interrupt(frame, event, _):
        if frame.f_code.co_filename != threads.__file__:
            return None
        if event == "line" and next(lines) == at:
            raise KeyboardInterrupt
        return interrupt

    limit()
    tracer = sys.gettrace()
    for at in itertools.count():
        lines = itertools.count()
        with suppress(KeyboardInterrupt):
            sys.settrace(interrupt)
            limit()
        sys.settrace(tracer)
        assert {library.num_threads for library in threads._libraries()} == {2}
        (other := threading.Thread(target=limit, daemon=True)).start()
        other.join(5)
        assert not other.is_alive()
        if next(lines) <= at:
            break
    assert at > 20


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_child_forked_during_a_fit_can_fit_from_zarr(tmp_path, two_blas_threads):
    flows = stored(planted(), tmp_path / "flows.zarr")
    expected = fit(flows.compute())
    inside, leave = threading.Event(), threading.Event()

    def hold():
        with one_blas_thread(), threads._lock:
            inside.set()
            leave.wait(30)

    def work():
        assert blas_threads() == {2}
        for own in (flows, xr.open_zarr(tmp_path / "flows.zarr").trips, planted()):
            assert_same_fit(model := fit(own), expected)
            assert model.impute(own).notnull().all()

    (holder := threading.Thread(target=hold)).start()
    assert inside.wait(10)
    (child := multiprocessing.get_context("fork").Process(target=work)).start()
    leave.set()
    holder.join()
    child.join(30)
    child.kill()
    assert child.exitcode == 0


@pytest.mark.slow
def test_processes_are_started_once_for_a_fit_and_closed_after_it(monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    others, seen = set(multiprocessing.active_children()), []

    def look(record):
        seen.append(frozenset(multiprocessing.active_children()) - others)

    with dask.config.set(scheduler="processes", num_workers=1):
        found = fit(planted().chunk(day=2), callback=look)
    assert len(seen) > 1
    assert [len(pool) for pool in set(seen)] == [1]
    assert set(multiprocessing.active_children()) <= others
    assert "PYTHONHASHSEED" not in os.environ
    assert_same_fit(found, fit(planted()))


@pytest.mark.slow
def test_a_fit_changes_no_setting_of_a_fresh_process():
    program = """
import logging, multiprocessing, os, random, signal, warnings
import dask, numpy, fenxr

assert dask.config.get("distributed.admin.large-graph-warning-threshold")
from fenxr import fit

def settings():
    return repr([
        dask.config.config, os.environ, warnings.filters, logging.root.level, logging.root.handlers,
        signal.getsignal(signal.SIGINT), multiprocessing.get_start_method(allow_none=True),
        random.getstate(), numpy.random.get_state(), numpy.geterr(),
    ])

flows = fenxr.simulate(missing=0.2).flows.chunk()
before = settings()
fit(flows, 2, 3, smoothing=0.1, plain=True, tol=0.1, progress=True).impute(flows).compute()
assert settings() == before
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr

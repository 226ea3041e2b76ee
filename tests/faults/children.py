"""Fits and saves that run in a process of their own, and meet their fault there."""

import errno
import io
import itertools
import multiprocessing
import os
import resource
import signal
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import Client
from tqdm.auto import tqdm

import fenxr
from fenxr.store.target import Target
from tests.planted import fit, planted

TIMEOUT = 60
MODELS = {
    "plain": {"tol": 1e-10},
    "default": {"plain": False, "n_patterns": 2, "tol": 1e-5},
    "default without patterns": {"plain": False, "n_patterns": 0, "tol": 1e-10},
}

# Forked from a server that has imported everything, a child starts in milliseconds.
_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["fenxr.model.fitting", "fenxr.records", "pytest", "tqdm.auto"])


def _main(function, *args):
    tqdm.set_lock(threading.RLock())  # its own is a semaphore, which a killed process leaks
    function(*args)


@contextmanager
def started(function, *args):
    process = _context.Process(target=_main, args=(function, *args))
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def exit_code(function, *args):
    with started(function, *args) as process:
        process.join(TIMEOUT)
        return process.exitcode


def wait_until(condition):
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def _limit_file_size(size):
    sys.dont_write_bytecode = True  # or a late import would leave a cache that is cut short
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


def fit_killed_in_third_iteration(path, model):
    done = []

    def read(block):
        return die() if len(done) == 2 else block

    flows = planted().chunk()
    flows = flows.copy(data=flows.data.map_blocks(read))
    fit(flows, checkpoint=path, callback=done.append, **MODELS[model])


def fit_killed_in_third_write(path, model):
    savez = np.savez

    def half_savez(file, **arrays):
        savez(whole := io.BytesIO(), **arrays)
        file.write(whole.getvalue()[: whole.tell() // 2])
        file.flush()
        die()

    def callback(record):
        if record["iteration"] == 2:
            np.savez = half_savez

    fit(planted().chunk(), checkpoint=path, callback=callback, **MODELS[model])


def fit_whose_disk_fills(path):
    def callback(record):
        if record["iteration"] == 2:
            _limit_file_size(1000)

    with pytest.raises(OSError, match=r"checkpoint .* could not be written"):
        fit(planted().chunk(), checkpoint=path, callback=callback, **MODELS["plain"])


def fit_awaiting_ctrl_c(folder, address):
    """Fit with a third iteration that would take an hour, and stay connected after Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    slow, reading, stopped = folder / "slow", folder / "reading", folder / "stopped"

    def read(block):
        while slow.exists():
            reading.touch()
            time.sleep(0.02)
        return block

    def callback(record):
        if record["iteration"] == 2:
            slow.touch()

    flows = planted().chunk(day=1)
    flows = flows.copy(data=flows.data.map_blocks(read))
    if address:
        _client = Client(address)
    try:
        fit(flows, checkpoint=folder / "fit.npz", callback=callback, **MODELS["plain"])
    except KeyboardInterrupt:
        # The traceback is still alive here, as it would be in a notebook.
        stopped.touch()
        time.sleep(TIMEOUT * 2)


def save_killed_at_step(source, path, step):
    """Die before the given change to a file or folder, counted across the whole save."""
    model, steps = fenxr.load(source), itertools.count()

    def counted(function):
        return lambda *args, **kwargs: die() if next(steps) == step else function(*args, **kwargs)

    for name in ("move", "swap", "remove_files"):
        setattr(Target, name, counted(getattr(Target, name)))
    model.save(path, overwrite=True)


def save_killed_by_file_size(source, path, size):
    """Die in the middle of the first file that is larger than `size`."""
    model = fenxr.load(source)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    _limit_file_size(size)
    model.save(path, overwrite=True)


def save_on_a_full_disk(source, path, size):
    model = fenxr.load(source)
    _limit_file_size(size)
    with pytest.raises(OSError, match=os.strerror(errno.EFBIG)):
        model.save(path, overwrite=True)

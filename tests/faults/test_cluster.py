import itertools
import os
import runpy
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from distributed import Client, Future, LocalCluster

import fenxr
from fenxr.execution.tiles import Tiles
from fenxr.model.loop import Monitor
from fenxr.numerics.passes import per_day
from tests.faults import children
from tests.faults.children import MODELS, TIMEOUT, wait_until
from tests.faults.stores import corrupt, stored
from tests.planted import assert_same_fit, fit, planted

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit="1GiB",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path_factory.mktemp("workers")),
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, TIMEOUT)
        yield client


@pytest.mark.parametrize("model", ["plain", "default"])
def test_a_worker_killed_in_a_pass_does_not_change_the_result(client, small_tiles, tmp_path, model):
    fuse, driver = tmp_path / "fuse", os.getpid()

    def read(block, block_id=None):
        if block_id[0] == 1 and os.getpid() != driver and fuse.exists():
            fuse.unlink()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    def callback(record):
        if record["iteration"] == 1:
            fuse.touch()

    small_tiles(1200)
    flows = planted().chunk(day=2)
    flows = flows.copy(data=flows.data.map_blocks(read, meta=flows.data._meta))
    found = fit(flows, callback=callback, **MODELS[model])
    assert found.history.passes.size > 1
    assert not fuse.exists()
    assert_same_fit(found, fit(planted(), **MODELS[model]))


def test_a_fit_goes_on_when_all_workers_are_replaced_at_once(client, cluster, small_tiles):
    def replace_workers(record):
        if record["iteration"] == 1:
            for pid in client.run(os.getpid).values():
                os.kill(pid, signal.SIGKILL)

    small_tiles(1200)
    before, options = set(client.nthreads()), MODELS["plain"]
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(fit, planted().chunk(day=2), callback=replace_workers, **options)
        try:
            found = running.result(TIMEOUT)
        finally:  # a fit that waits for ever would keep the pool open
            client.cancel([Future(task.key, client) for task in cluster.scheduler.unrunnable])
    assert not before & set(client.nthreads())
    assert_same_fit(found, fit(planted(), **options))


def test_a_sample_of_days_lost_with_its_worker_is_read_again(client, tmp_path, monkeypatch):
    flows, options = planted(days=100), {"plain": False, "n_patterns": 2}
    expected, killed, ticks = fit(flows, **options), [], itertools.count()

    def kill_a_holder(*_):
        if next(ticks) == 1:  # the first trial of the search
            holder = next(worker for worker, keys in client.has_what().items() if keys)
            killed.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(killed[0], signal.SIGKILL)

    monkeypatch.setattr(Monitor, "tick", kill_a_holder)
    assert_same_fit(fit(stored(flows, tmp_path / "flows.zarr", day=50), **options), expected)
    assert killed


@pytest.mark.parametrize("on_cluster", [False, True], ids=["threads", "cluster"])
def test_ctrl_c_stops_a_pass_leaves_no_tasks_and_keeps_the_checkpoint(
    cluster, tmp_path, on_cluster
):
    address = cluster.scheduler_address if on_cluster else None
    with children.started(children.fit_awaiting_ctrl_c, tmp_path, address) as driver:
        try:
            wait_until((tmp_path / "reading").exists)
            assert cluster.scheduler.tasks or not on_cluster
            os.kill(driver.pid, signal.SIGINT)
            if not on_cluster:  # threads cannot be stopped, so the fit waits for those that began
                time.sleep(0.2)
                assert not (tmp_path / "stopped").exists()
                (tmp_path / "slow").unlink()
            wait_until((tmp_path / "stopped").exists)
            wait_until(lambda: not cluster.scheduler.tasks)
            assert driver.is_alive()
        finally:
            (tmp_path / "slow").unlink(missing_ok=True)
    records, options = [], MODELS["plain"]
    resumed = fit(planted(), checkpoint=tmp_path / "fit.npz", callback=records.append, **options)
    assert records[0]["iteration"] == 3
    assert_same_fit(resumed, fit(planted(), **options))


def test_a_corrupt_chunk_on_a_cluster_names_the_store_and_the_day(client, tmp_path):
    flows = stored(planted(), tmp_path / "flows.zarr")
    corrupt(tmp_path / "flows.zarr", 2)
    with pytest.raises(OSError, match=r"day 2025-03-05 of '.*flows\.zarr"):
        fit(flows)


def test_chunks_are_judged_by_the_memory_of_the_workers(client):
    flows = planted().chunk().pad(day=(0, 100_000)).drop_vars("day").chunk(-1)
    with pytest.raises(ValueError, match=r"room for 341\.33 MiB"):
        fit(flows)


def test_the_example_job_resumes_its_checkpoint_and_saves_the_model(cluster, tmp_path, monkeypatch):
    store, output, checkpoint = (tmp_path / n for n in ("flows", "model", "model.checkpoint"))
    flows = stored(planted().assign_coords(origin=range(7), destination=range(7)), store)
    options = {"smoothing": "auto"}
    fit(flows, checkpoint=checkpoint, callback=lambda record: True, **options)
    flags = ["--variable=trips", "--plain", "--n-communities=2", "--n-basis=3"]
    arguments = [cluster.scheduler_address, str(store), str(output), *flags]
    monkeypatch.setattr(sys, "argv", ["cluster_job.py", *arguments])
    before = cluster.scheduler.n_tasks
    runpy.run_path(str(Path(__file__).parents[2] / "examples/cluster_job.py"), run_name="__main__")
    assert cluster.scheduler.n_tasks > before
    assert_same_fit(fenxr.load(output), fit(flows.compute(), **options))
    assert not checkpoint.exists()


def test_a_cached_sample_leaves_the_cluster_after_ctrl_c(client, cluster, tmp_path, monkeypatch):
    flows, ticks = stored(planted(days=100), tmp_path / "flows.zarr", day=50), itertools.count()

    def interrupt(*_):
        if next(ticks) == 1:  # the first trial of the search
            assert any(client.has_what().values())
            raise KeyboardInterrupt

    monkeypatch.setattr(Monitor, "tick", interrupt)
    with pytest.raises(KeyboardInterrupt) as kept:  # as a notebook keeps the last traceback
        fit(flows, plain=False, n_patterns=2)
    wait_until(lambda: not cluster.scheduler.tasks)
    assert kept.traceback


def test_large_arguments_reach_a_cluster_without_dasks_warning(client):
    tiles, weights = Tiles.of(da.ones((2, 3, 3, 2))), np.arange(2.0**21)
    daily = per_day(np.ones((2, 2**20)))
    found = tiles.total(lambda block, span, a, b: a.sum() + b.sum(), weights, daily)
    assert found == weights.sum() + 2**21


def test_cores_on_workers_survive_a_loss_and_a_checkpoint(
    client, cluster, small_tiles, monkeypatch, tmp_path
):
    def lose_a_worker(record):
        holders = [worker for worker, keys in client.has_what().items() if "gradient" in str(keys)]
        if record["iteration"] == 2:
            os.kill(client.run(os.getpid, workers=holders[:1])[holders[0]], signal.SIGKILL)
        return record["iteration"] == 3

    # Workers do not see the smaller sizes, but make one block of each of these tiles as well.
    small_tiles(1200)
    monkeypatch.setattr("fenxr.execution.shelves._LINEAGE", 5)
    flows, options = planted(days=20), {"tol": 1e-3, "checkpoint": tmp_path / "fit.npz"}
    fit(flows.chunk(day=2), callback=lose_a_worker, **options)
    found = fit(flows.chunk(day=2), **options)
    assert found.history.passes.size > 3
    assert_same_fit(found, fit(flows, tol=1e-3), 0)
    wait_until(lambda: not cluster.scheduler.tasks)


def test_a_run_of_tiles_is_one_task_that_ends_when_it_is_cancelled(client, cluster, small_tiles):
    def slow(block, span):
        time.sleep(0.05)
        return 0

    def busy():
        return sum(client.run(lambda dask_worker: len(dask_worker.state.executing)).values())

    small_tiles(1)
    tiles = Tiles.of(da.ones((512, 1, 1, 1), chunks=1))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(tiles.total, slow)
        wait_until(lambda: busy() and "slow" in str(list(cluster.scheduler.tasks)))
        assert len(cluster.scheduler.tasks) < 10
        time.sleep(0.2)
        client.cancel([Future(key, client) for key in list(client.futures)])
        assert running.exception()
    began = time.monotonic()
    wait_until(lambda: not busy())
    assert time.monotonic() - began < 6  # left alone, each run takes over 12 seconds

import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import fenxr
from fenxr.search.bench import Trials

OPTIONS = {"default": {"n_basis": 2, "smoothing": 0}, "plain": {"plain": True}}


@pytest.fixture(scope="module")
def flows():
    return fenxr.datasets.metro(5, 8, freq="4h").compute()


@pytest.fixture
def judged(monkeypatch):
    """The thread of each trial. Its `limit` is how many there may be before Ctrl-C."""

    class Threads(list):
        limit = np.inf

    threads, judge = Threads(), Trials.judge

    def counted(*args):
        if len(threads) >= threads.limit:
            raise KeyboardInterrupt
        threads.append(threading.get_ident())
        return judge(*args)

    monkeypatch.setattr(Trials, "judge", counted)
    return threads


@pytest.mark.parametrize("kind", OPTIONS)
def test_an_interrupted_search_goes_on_and_ends_the_same(flows, judged, tmp_path, kind):
    whole = fenxr.fit(flows, **OPTIONS[kind])
    count, options = len(judged), OPTIONS[kind] | {"checkpoint": tmp_path / "fit"}
    for limit in (count // 3, count // 2):
        judged.clear()
        judged.limit = limit
        with pytest.raises(KeyboardInterrupt):
            fenxr.fit(flows, **options)
    judged.clear()
    judged.limit = count * 2 // 3
    resumed = fenxr.fit(flows, **options)
    pd.testing.assert_frame_equal(resumed.selection, whole.selection, check_exact=True)
    xr.testing.assert_identical(resumed.reconstruct(), whole.reconstruct())
    with np.load(tmp_path / "fit") as kept:
        assert not [name for name in kept if name.startswith("search")]


@pytest.mark.slow
def test_on_a_cluster_trials_run_side_by_side_with_the_same_result(flows, judged):
    options = {"n_basis": 2, "smoothing": 0, "likelihood": "gaussian"}
    alone = fenxr.select(flows.chunk(), **options)
    judged.clear()
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with Client(processes=False, n_workers=1, threads_per_worker=2, **loopback):
        found = fenxr.select(flows.chunk(), **options)
        assert not {thread.ident for thread in threading.enumerate()} & set(judged)
    pd.testing.assert_frame_equal(found, alone, check_exact=True)
    assert len(set(judged)) > 1

import ast
import re
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

import fenxr
from fenxr.execution import reading
from tests.faults.stores import corrupt, stored
from tests.planted import DIMS, assert_same_fit, fit, planted

BAD_CHUNKS = {"a chunk per time slot": {"time": 1}, "all days in one chunk": {"day": -1}}
badly_chunked = pytest.mark.parametrize("chunks", BAD_CHUNKS.values(), ids=BAD_CHUNKS)


@pytest.fixture
def little_memory(monkeypatch, small_tiles):
    """Leave a thread room for two tiles of one day each."""
    small_tiles(600)
    monkeypatch.setattr(reading, "_memory_per_thread", lambda: 30_000)


def no_scheduler(graph, keys, **options):
    raise ConnectionError("no scheduler")


def advice(flows):
    with dask.config.set(scheduler=no_scheduler), pytest.raises(ValueError, match="Rechunk") as why:
        fit(flows)
    assert "flows.zarr" in str(why.value)
    return ast.literal_eval(re.search(r"\.chunk\((.*?)\)", str(why.value))[1])


@pytest.mark.parametrize("opened", [{}, None], ids=["with dask", "without"])
@pytest.mark.parametrize(
    ("days", "where"), [(1, "day 2025-03-05"), (2, "days 2025-03-07 to 2025-03-08")]
)
def test_a_corrupt_chunk_names_the_store_and_the_days(tmp_path, small_tiles, days, where, opened):
    small_tiles(600)
    stored(planted(days=7), path := tmp_path / "flows.zarr", day=days)
    corrupt(path, 2)
    with pytest.raises(OSError, match=rf"{where} of '.*flows\.zarr"):
        fit(xr.open_zarr(path, chunks=opened).trips)


def test_a_model_of_a_store_with_text_labels_can_be_saved_and_loaded(tmp_path):
    (model := fit(stored(planted(), tmp_path / "flows.zarr"))).save(tmp_path / "model.zarr")
    assert_same_fit(fenxr.load(tmp_path / "model.zarr"), model, atol=0)


def test_a_lost_scheduler_is_not_blamed_on_the_store():
    with dask.config.set(scheduler=no_scheduler), pytest.raises(ConnectionError):
        fit(planted().chunk(day=1))


@badly_chunked
def test_bad_chunks_that_fit_in_memory_give_the_same_fit(tmp_path, small_tiles, chunks):
    small_tiles(600)
    assert_same_fit(fit(stored(planted(), tmp_path / "flows.zarr", **chunks)), fit(planted()))


@badly_chunked
@pytest.mark.usefixtures("little_memory")
def test_bad_chunks_that_do_not_fit_are_refused_unread_with_advice_that_works(tmp_path, chunks):
    flows = stored(planted(), tmp_path / "flows.zarr", **chunks)
    assert_same_fit(fit(stored(flows, tmp_path / "good.zarr", **advice(flows))), fit(planted()))


@badly_chunked
@pytest.mark.usefixtures("little_memory")
def test_rechunking_without_writing_does_not_hide_the_stores_chunks(tmp_path, chunks):
    assert advice(stored(planted(), tmp_path / "flows.zarr", **chunks).chunk(day=1, time=-1))


def test_advice_for_a_single_day_names_only_its_own_dimensions(tmp_path, small_tiles, monkeypatch):
    small_tiles(100)
    monkeypatch.setattr(reading, "_memory_per_thread", lambda: 6000)
    flows = stored(planted().isel(day=0, drop=True), tmp_path / "flows.zarr", time=1)
    assert advice(flows) == {"origin": 1, "destination": -1, "time": -1}


@pytest.mark.slow
def test_a_chunk_per_slot_of_each_day_streams_in_a_part_of_the_stores_size(tmp_path):
    values = np.random.default_rng(0).random((64, 150, 150, 3))
    flows = stored(xr.DataArray(values, dims=DIMS, name="trips"), tmp_path / "z", day=1, time=1)
    tracemalloc.start()
    try:
        with dask.config.set(scheduler="synchronous"):
            fit(flows, callback=lambda record: True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes * 0.6

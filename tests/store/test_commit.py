import itertools
import json
import threading
import uuid

import fsspec
import numpy as np
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from zarr.codecs import ZstdCodec

import fenxr
from benchmarks.stress import stored_days, stress, trips
from fenxr.store import locking
from fenxr.store.commit import writing
from fenxr.store.flows import write_flows
from fenxr.store.target import Target
from tests.planted import fit, planted


def write(url, value):
    values = {"a": ("x", np.full(value, value)), "b": value}
    write_flows(xr.Dataset(values).chunk(x=1), url, overwrite=True)


def read(url):
    if Target(url).locate() is None:
        return None
    dataset = xr.open_zarr(Target(url).locate()).compute()
    assert dataset.a.values.tolist() == [dataset.b.item()] * dataset.b.item()
    return dataset.b.item()


@pytest.fixture
def url():
    yield f"memory://{(bucket := uuid.uuid4().hex)}/store[1]"
    fsspec.filesystem("memory").rm(bucket, recursive=True)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE", 0.3)


def cut_off_after(changes, monkeypatch):
    """Make every change to the store fail after so many, as if the writer had died."""
    count = itertools.count()

    def limited(function):
        def change(self, *args, **kwargs):
            paths = [arg for arg in args if isinstance(arg, str)]
            if ".fenxr-partial" not in paths[-1] and "-lock" not in paths[-1]:  # noqa: SIM102
                if next(count) >= changes:
                    raise ConnectionError
            return function(self, *args, **kwargs)

        return change

    for name in ("cp_file", "rm_file", "pipe_file"):
        monkeypatch.setattr(MemoryFileSystem, name, limited(getattr(MemoryFileSystem, name)))


@pytest.mark.slow
@pytest.mark.parametrize("history", [(), (1, 3)])
def test_an_object_store_cut_off_after_any_change_holds_one_whole_store(url, history):
    found = []
    for changes in range(10):
        for value in history:
            write(f"{url}{changes}", value)
        with pytest.MonkeyPatch.context() as monkeypatch:
            cut_off_after(changes, monkeypatch)
            try:
                write(f"{url}{changes}", 2)
                assert read(f"{url}{changes}") == 2
            except ConnectionError:
                pass
        found.append(read(f"{url}{changes}"))
        write(f"{url}{changes}", 4)
        assert read(f"{url}{changes}") == 4
    assert [value for value, _ in itertools.groupby(found)] == [max(history, default=None), 2]
    assert not [name for name in Target(url).fs.find(url[:41]) if ".fenxr-" in name]


def test_a_store_keeps_no_more_than_two_versions(tmp_path):
    for value in (5, 4, 3, 2):
        write(tmp_path / "store", value)
    assert len(list((tmp_path / "store" / "a").rglob("[0-9]"))) == 3 + 2
    assert xr.open_zarr(tmp_path / "store", consolidated=False).a.values.tolist() == [2, 2]


@pytest.mark.parametrize("day", [1, 30], ids=["in place", "a new node"])
def test_a_lazy_reader_keeps_the_state_that_it_opened(tmp_path, day):
    ours = fenxr.from_records(trips(0), out=tmp_path / "flows.zarr")
    plain, before = xr.open_zarr(tmp_path / "flows.zarr")["flows"], ours.compute()
    fenxr.from_records(trips(day), out=tmp_path / "flows.zarr", append=True)
    assert ours.equals(before)
    assert plain.equals(before)
    assert stored_days(tmp_path) == {0, day}


def test_a_reader_whose_chunks_are_gone_or_going_says_so(tmp_path, monkeypatch):
    out = tmp_path / "flows.zarr"
    first, second, _ = (fenxr.from_records(trips(d), out=out, overwrite=True) for d in range(3))
    assert second.sum() == 101
    monkeypatch.setattr(Target, "swap", lambda *_: False)
    with pytest.raises(OSError, match="another writer"):
        fenxr.from_records(trips(3), out=out, overwrite=True)
    for flows in (first, second):
        with pytest.raises(OSError, match="replaced since it was opened"):
            flows.compute()
    assert xr.open_zarr(out)["flows"].sum() == 102


COPIES = {
    "a day left out": lambda data: (data.drop_isel(day=1), {}),
    "another codec": lambda data: (data, {"encoding": {"flows": {"compressors": [ZstdCodec()]}}}),
    "transposed": lambda data: (data.transpose("time", ...), {}),
    "Zarr 2": lambda data: (data.drop_encoding(), {"zarr_format": 2}),
    "unconsolidated": lambda data: (data, {"consolidated": False}),
}


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_an_append_keeps_the_days_of_a_copy_that_xarray_made(tmp_path, small_tiles, copy):
    small_tiles(6 * 6 * 24)
    fenxr.from_records([trips(day) for day in (0, 1, 2, 4)], out=tmp_path / "a")
    data, options = copy(xr.open_zarr(tmp_path / "a").compute())
    data["flows"].loc[{"day": data.day[-2]}] = 7  # a gap that the user filled
    data.to_zarr(tmp_path / "b", **options)
    flows = fenxr.from_records(trips(5), out=tmp_path / "b", append=True)
    np.testing.assert_array_equal(flows.sel(day=data.day), data["flows"].transpose(*flows.dims))
    with pytest.raises(ValueError, match="already has the days 2024-01-04"):
        fenxr.from_records(trips(3), out=tmp_path / "b", append=True)


def test_an_append_leaves_earlier_chunks_alone(tmp_path, small_tiles):
    small_tiles(2 * 6 * 6 * 24)
    out = tmp_path / "flows.zarr"
    fenxr.from_records([trips(day) for day in range(5)], out=out)
    chunks = sorted((out / "flows" / "c").glob("*/0/0/0"))
    before = [chunk.stat().st_ino for chunk in chunks]
    fenxr.from_records(trips(8), out=out, append=True)
    assert [chunk.stat().st_ino for chunk in chunks][:-1] == before[:-1] != []
    assert stored_days(tmp_path) == {0, 1, 2, 3, 4, 8}


@pytest.mark.slow
def test_a_few_rounds_of_racing_and_killed_writers_lose_nothing(tmp_path):
    counts = stress(str(tmp_path), tmp_path, rounds=2, seed=0)
    assert counts["appends"] > 0
    assert counts["kills"] > 0


@pytest.mark.usefixtures("impatient")
def test_a_held_path_is_refused_with_its_holder(tmp_path, url):
    for place in (tmp_path / "store", url):
        with writing(place, False), pytest.raises(TimeoutError, match=r"by process \d+ on"):
            write(place, 1)
        write(place, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]


@pytest.mark.usefixtures("impatient")
def test_two_fits_never_share_a_checkpoint(tmp_path):
    def second(record):
        fit(planted(), checkpoint=tmp_path / "fit.npz")

    with pytest.raises(TimeoutError, match="being written by"):
        fit(planted(), checkpoint=tmp_path / "fit.npz", callback=second)


def test_of_two_first_writers_one_is_refused(tmp_path):
    refusals = []

    def second():
        try:
            fenxr.from_records(trips(1), out=tmp_path / "store")
        except FileExistsError as error:
            refusals.append(error)

    with writing(tmp_path / "store", False):
        (threads := [threading.Thread(target=second) for _ in range(2)])[0].start()
        threads[1].start()
    for thread in threads:
        thread.join()
    assert len(refusals) == 1


def test_a_silent_holder_elsewhere_loses_its_lease(url, monkeypatch):
    monkeypatch.setattr(locking, "LEASE", 0.1)
    Target(url).write(f"{url}.fenxr-lock", json.dumps({"machine": "another"}).encode())
    write(url, 1)
    assert read(url) == 1


def test_a_writer_that_lost_its_lease_commits_nothing(url):
    write(url, 1)

    def overtaken():
        with writing(url, True) as writer, writer.store() as store:
            xr.Dataset({"b": 2}).to_zarr(store, consolidated=False)
            writer.target.write(f"{url}.fenxr-lock", b'{"who": "the night job"}')

    with pytest.raises(OSError, match="went to the night job"):
        overtaken()
    assert read(url) == 1


@pytest.mark.parametrize("name", ["store.previous", "store.partial-fit"])
def test_a_users_own_store_beside_the_target_is_neither_read_nor_removed(tmp_path, name):
    write(tmp_path / name, 1)
    assert read(tmp_path / "store") is None
    write(tmp_path / "store", 2)
    assert read(tmp_path / name) == 1


def test_a_store_that_the_first_release_set_aside_is_found_and_appended_to(tmp_path):
    fenxr.from_records(trips(0), out=tmp_path / "flows.zarr")
    (tmp_path / "flows.zarr").rename(tmp_path / "flows.zarr.fenxr-previous")
    fenxr.from_records(trips(1), out=tmp_path / "flows.zarr", append=True)
    assert stored_days(tmp_path) == {0, 1}
    assert [path.name for path in tmp_path.iterdir()] == ["flows.zarr"]


def test_a_killed_save_does_not_make_a_users_folder_replaceable(tmp_path):
    write(tmp_path / "store.fenxr-partial-0", 1)
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / "notes.txt").touch()
    with pytest.raises(FileExistsError, match="never overwritten"):
        write(tmp_path / "store", 2)


def test_a_link_still_points_to_the_store_after_it_is_replaced(tmp_path):
    write(tmp_path / "store", 1)
    (tmp_path / "link").symlink_to(tmp_path / "store")
    write(tmp_path / "link", 2)
    assert (tmp_path / "link").is_symlink()
    assert read(tmp_path / "store") == 2


@pytest.mark.parametrize("name", ["a*", "a::b", "[a]"])
def test_a_name_is_no_pattern(tmp_path, name):
    write(tmp_path / "a", 1)
    for value in (2, 3):
        write(tmp_path / name, value)
    assert {path.name for path in tmp_path.iterdir()} == {"a", name}
    assert read(tmp_path / "a") == 1


def test_a_destination_under_a_file_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="cannot be written"):
        fit(planted(), checkpoint=tmp_path / "file" / "fit.npz", callback=pytest.fail)

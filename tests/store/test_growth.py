"""Dense stores take new nodes without a rewrite."""

import pickle

import pandas as pd
import pytest
import xarray as xr

from fenxr import from_records, open_flows
from fenxr.store.commit import Writer
from fenxr.store.target import Target

FIRST = (10, 20, 30, 40)
#: Four nodes have chunks of six. The first append fits in those, and the second does not.
HISTORY = [([0, 1, 2, 3, 5], FIRST), ([6], (*FIRST, 15)), ([9], (5, 25, 35, 40))]


def trips(days, nodes):
    rows = pd.MultiIndex.from_product([nodes, nodes, days]).to_frame(False, ["from", "to", "time"])
    rows["value"] = 1 + rows["from"] + 100 * rows["to"] + 10_000 * rows["time"]
    return rows.assign(time=pd.Timestamp("2024-01-01 12:00") + pd.to_timedelta(rows["time"], "D"))


def grow(out, history, **options):
    for at, part in enumerate(history):
        flows = from_records(trips(*part), out=out, append=at > 0, freq="12h", **options)
    return flows


def assert_holds(out, history, **options):
    whole = from_records([trips(*part) for part in history], freq="12h", **options)
    xr.testing.assert_equal(open_flows(out), whole)
    xr.testing.assert_equal(xr.open_zarr(out)["flows"].sortby(["origin", "destination"]), whole)
    return whole


@pytest.mark.parametrize(
    ("entries", "kind"),
    [(64, "counts"), (24, "counts"), (64, "samples")],
    ids=["days", "strips", "samples"],
)
def test_new_nodes_leave_old_chunks_and_readers_alone(tmp_path, small_tiles, entries, kind):
    small_tiles(entries)
    old = grow(out := tmp_path / "flows.zarr", HISTORY[:1], kind=kind)
    before = {file: file.stat().st_ino for file in (out / "flows" / "c").glob("*/*/*/0")}
    expected = old.compute()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Target, "files", lambda self, at: listed(self, at, out))
        for part in HISTORY[1:]:
            flows = from_records(trips(*part), out=out, append=True)
    assert before == {file: file.stat().st_ino for file in before} != {}
    whole = assert_holds(out, HISTORY, kind=kind)
    xr.testing.assert_equal(old, expected)
    xr.testing.assert_equal(pickle.loads(pickle.dumps(flows))[-1, 1::2, 3], whole[-1, 1::2, 3])
    flows.to_zarr(tmp_path / "copy.zarr", consolidated=False)
    xr.testing.assert_equal(open_flows(tmp_path / "copy.zarr"), whole)


def listed(target, folder, out, files=Target.files):
    assert folder != str(out), "an append listed the whole store"
    return files(target, folder)


def test_a_lost_chunk_does_not_pass_for_zeros(tmp_path, small_tiles):
    small_tiles(64)
    flows = grow(out := tmp_path / "flows.zarr", HISTORY)
    # The first days', the new nodes' on an unobserved day, and theirs on their own day.
    for key in ("0/0/0/0", "2/0/1/0", "4/1/1/0"):
        (chunk := out / "flows" / "c" / key).rename(tmp_path / "aside")
        with pytest.raises(OSError, match=f"{key} of .* is lost"):
            flows.compute()
        (tmp_path / "aside").rename(chunk)


@pytest.mark.parametrize("killed", [True, False])
def test_the_new_chunks_of_a_failed_append_never_come_to_light(tmp_path, small_tiles, killed):
    small_tiles(64)
    grow(out := tmp_path / "flows.zarr", HISTORY[:1])
    with pytest.MonkeyPatch.context() as patch:
        remove = Writer._remove

        def fail(*_):
            patch.setattr(Writer, "_remove", (lambda *_: None) if killed else remove)
            raise ConnectionError

        patch.setattr(Writer, "_swap_root", fail)
        with pytest.raises(ConnectionError):
            from_records(trips([6], range(1, 7)), out=out, append=True)
    later = [([6, 7], FIRST), HISTORY[2]]
    for part in later:
        from_records(trips(*part), out=out, append=True)
    assert_holds(out, [HISTORY[0], *later])


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_by_xarray_is_not_trusted_to_have_room(tmp_path, small_tiles):
    small_tiles(64)
    grow(tmp_path / "a", HISTORY[:2])
    xr.open_zarr(tmp_path / "a").to_zarr(tmp_path / "b")
    from_records(trips([7], (7, 10)), out=tmp_path / "b", append=True)
    assert_holds(tmp_path / "b", [*HISTORY[:2], ([7], (7, 10))])


def test_a_store_that_has_outgrown_its_chunks_is_written_anew(tmp_path):
    grow(tmp_path / "a", history := [HISTORY[0], ([6], range(10))])
    assert xr.open_zarr(tmp_path / "a").indexes["origin"].is_monotonic_increasing
    assert_holds(tmp_path / "a", history)

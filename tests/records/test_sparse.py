import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr import from_records, open_flows
from fenxr.labels.inputs import sparse_fill
from fenxr.records import grid, limits
from fenxr.store import sparse_store
from fenxr.store.commit import Writer
from tests.records.trips import LINES


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(sparse_store, "CHUNK_CELLS", 64)
    return tmp_path / "flows.zarr"


def trips(days, nodes=(3, 10, 20, 9), count=200, value=1.0):
    rng = np.random.default_rng([count, *days])
    hours = 24 * rng.choice(days, count) + rng.integers(24, size=count)
    return pd.DataFrame(
        {
            "origin": rng.choice(nodes, count),
            "destination": rng.choice(nodes, count),
            "time": pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"),
            "value": rng.integers(3, size=count) * value,
        }
    )


def dense(flows):
    """Return what sparse flows stand for, after checking that their cells are in order."""
    tiles = [flows.data] if flows.chunks is None else [b.compute() for b in flows.data.blocks]
    for tile in tiles:
        assert (np.diff(np.ravel_multi_index(tile.coords, tile.shape)) > 0).all()
        assert (tile.data != tile.fill_value).all()
    values = np.concatenate([tile.todense() for tile in tiles])
    for name, where in (("observed", np.logical_not), ("absent", lambda a: (slice(None), a))):
        if name in flows.coords:
            hidden = where(flows[name].to_numpy())
            assert not np.nansum(values[hidden])
            values[hidden] = np.nan
    return flows.copy(data=values).drop_vars("observed", errors="ignore")


def is_sparse(flows):
    return sparse_fill(flows) is not None


def chunk_files(out):
    files = [*(out / "values").rglob("[0-9]*"), *(out / "positions").rglob("[0-9]*")]
    return {file: file.stat().st_ino for file in files if file.is_file()}


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("value", "options"),
    [(1, {}), (0.1, {"nodes": 3}), (0, {}), (1, {"min_daily_mean": 4}), (1, {"kind": "samples"})],
)
def test_sparse_flows_equal_dense_ones_cell_for_cell(out, stored, value, options):
    rows = trips([0, 1, 4], value=value)
    flows = from_records(rows, sparse=True, out=out if stored else None, **options)
    expected = from_records(rows, **options)
    xr.testing.assert_identical(dense(flows), expected)
    assert flows.dtype == expected.dtype
    if "kind" not in options:
        assert flows["observed"].values.tolist() == [True, True, False, False, True]


def test_a_stray_day_between_others_has_no_cells():
    rows = pd.concat([trips([0, 6], count=2000), trips([3], count=2)]).drop(columns="value")
    flows = from_records(rows, sparse=True)
    assert flows.attrs["rows_set_aside"] == {"stray date": 2}
    xr.testing.assert_identical(dense(flows), from_records(rows))


APPENDS = {
    "later": [trips([0, 1]), trips([4], (1, 10, 15)), trips([5, 7], (2, 30))],
    "earlier and gaps": [trips([4, 7]), trips([0], (1, 10)), trips([2, 5, 9], (5, 9))],
    "text after numbers": [trips([0]), trips([1], ("x", "9")), trips([2], (100, 9, 20))],
    "wider type": [trips([0]), trips([1], value=0.1), trips([2])],
}


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("parts", APPENDS.values(), ids=APPENDS)
def test_appending_equals_reading_at_once(out, parts, sparse):
    from_records(parts[0], out=out, sparse=sparse)
    for part in parts[1:]:
        flows = from_records(part, out=out, append=True)
    whole = from_records(parts)
    xr.testing.assert_equal(dense(flows) if sparse else flows, whole)
    assert flows.dtype == whole.dtype
    for name in ("rows_used", "unobserved_days"):
        assert flows.attrs[name] == whole.attrs[name]


def test_a_dense_append_of_many_new_nodes_does_not_warn(out, small_tiles):
    small_tiles(200)
    parts = [trips([0, 1], (1, 3)), trips([3], range(24))]
    from_records(parts[0], out=out, freq="6h")
    flows = from_records(parts[1], out=out, append=True)
    xr.testing.assert_equal(flows, from_records(parts, freq="6h"))


def test_an_append_keeps_the_absent_edges(out):
    first = from_records(trips([0]), out=out, sparse=True, min_daily_mean=12)
    flows = from_records(trips([1]), out=out, append=True)
    expected = from_records([trips([0]), trips([1])]).where(~first["absent"])
    xr.testing.assert_equal(dense(flows), expected)


def test_later_days_with_new_nodes_leave_old_chunks_and_readers_alone(out):
    old = from_records(trips([0, 1], count=600), out=out, sparse=True)
    expected, before = dense(old), chunk_files(out)
    for day in (2, 3):
        from_records(trips([day], (1, 5, 10 + day)), out=out, append=True)
    assert len(before) > 6
    assert len(before.items() - chunk_files(out).items()) == 2
    xr.testing.assert_identical(dense(pickle.loads(pickle.dumps(old))), expected)


def test_an_append_that_fails_at_its_last_step_changes_nothing(out, monkeypatch):
    expected = dense(from_records(trips([0]), out=out, sparse=True))
    with monkeypatch.context() as patch:
        patch.setattr(Writer, "_swap_root", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            from_records(trips([1], (1, 2)), out=out, append=True)
    xr.testing.assert_identical(dense(open_flows(out)), expected)
    flows = from_records(trips([2], (4, 9)), out=out, append=True)
    xr.testing.assert_equal(dense(flows), from_records([trips([0]), trips([2], (4, 9))]))


def test_a_reader_outlives_one_overwrite_and_is_told_of_a_second(out):
    old = from_records(trips([0]), out=out, sparse=True)
    from_records(trips([1]), out=out, sparse=True, overwrite=True)
    xr.testing.assert_equal(dense(old), from_records(trips([0])))
    from_records(trips([2]), out=out, sparse=True, overwrite=True)
    with pytest.raises(OSError, match="replaced"):
        old.compute()


@pytest.mark.parametrize("sparse", [True, False])
def test_a_reader_is_told_when_the_other_kind_of_store_replaces_its_own(out, sparse):
    old = from_records(trips([0]), out=out, sparse=sparse)
    from_records(trips([1]), out=out, sparse=not sparse, overwrite=True)
    with pytest.raises(OSError, match="replaced"):
        old.compute()
    assert is_sparse(from_records(trips([2]), out=out, append=True)) != sparse


@pytest.mark.parametrize("lost", [True, False])
@pytest.mark.parametrize("key", ["values/c/0", "positions/c/0/0", "offsets/c/0", "node/c/0"])
def test_damage_is_an_error_that_names_the_days(out, key, lost):
    from_records(trips([0, 1], count=600), out=out, sparse=True)
    content = bytearray((out / key).read_bytes())
    content[-6] ^= 1
    (out / key).unlink() if lost else (out / key).write_bytes(content)
    cells = key.startswith(("values", "positions"))
    with pytest.raises((OSError, ValueError), match="day 2024-01-01" if cells else "damaged"):
        open_flows(out).compute()


def test_appends_that_do_not_fit_a_sparse_store_are_refused(out):
    from_records(trips([0]), out=out, sparse=True)
    with pytest.raises(ValueError, match="already has the days 2024-01-01"):
        from_records(trips([0, 1]), out=out, append=True)
    with pytest.raises(ValueError, match="store is sparse"):
        from_records(trips([1]), out=out, append=True, sparse=False)
    with pytest.raises(ValueError, match="sparse='yes'"):
        from_records(trips([1]), sparse="yes")


@pytest.mark.slow
def test_the_limits_count_only_the_cells_of_sparse_flows(monkeypatch):
    rows = trips([0], range(5000), count=3000).drop(columns="value")
    with pytest.raises(ValueError, match="sparse=True"):
        from_records(rows, freq="1min")
    assert from_records(rows, freq="1min", sparse=True).data.data.sum() == 3000
    monkeypatch.setattr(limits, "DAY_ENTRIES", 100)
    with pytest.raises(ValueError, match="100 filled cells a day"):
        from_records(rows, freq="1min", sparse=True)


def test_auto_is_sparse_only_for_flows_that_are_large_and_nearly_empty(monkeypatch):
    few = trips([0], range(30))
    assert not is_sparse(from_records(few, sparse="auto"))
    monkeypatch.setattr(grid, "_SPARSE_ENTRIES", 100)
    assert is_sparse(from_records(few, sparse="auto"))
    assert is_sparse(from_records(pd.concat([few] * 20), sparse="auto"))
    assert not is_sparse(from_records(trips([0]), sparse="auto"))
    assert not is_sparse(from_records(few, sparse="auto", kind="samples"))


def test_a_sparse_store_may_be_at_a_url():
    url = "memory://records/sparse.zarr"
    from_records(trips([0]), out=url, sparse=True, overwrite=True)
    from_records(trips([1]), out=url, append=True)
    xr.testing.assert_equal(dense(open_flows(url)), from_records([trips([0]), trips([1])]))


def test_open_flows_opens_dense_stores_and_names_what_else_it_is_given(load, save, out, tmp_path):
    assert load(*LINES, out=out).identical(open_flows(out))
    assert open_flows(out).chunks
    with pytest.raises(ValueError, match="from_records"):
        open_flows(save("a,b"))
    with pytest.raises(FileNotFoundError):
        open_flows(tmp_path / "none.zarr")
    xr.Dataset({"y": ("a", [1])}).to_zarr(tmp_path / "y.zarr", consolidated=False)
    with pytest.raises(ValueError, match="no variable 'flows'"):
        open_flows(tmp_path / "y.zarr")
    model = fenxr.fit(fenxr.simulate().flows, 2, 2, smoothing=0, plain=True, tol=1)
    model.save(tmp_path / "model.zarr")
    with pytest.raises(ValueError, match=r"fenxr\.load"):
        open_flows(tmp_path / "model.zarr")

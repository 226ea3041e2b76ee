import numpy as np
import pytest
import xarray as xr
from dask import config

import fenxr
from fenxr.execution.tiling import tile_shape
from fenxr.records import building
from fenxr.store.flows import write_flows
from tests.records.trips import CELLS, LINES, cells

LATER = ["Ash,Elm,2017-04-03 09:00", "Elm,Oak,2017-04-03 10:00"]


@pytest.fixture
def out(tmp_path):
    return tmp_path / "flows.zarr"


@pytest.mark.parametrize("entries", [100, 2**22])
def test_a_store_is_tiled_and_equals_the_array(load, out, small_tiles, entries):
    small_tiles(entries)
    flows = load(*LINES, *LATER, min_daily_mean=0.5, out=out)
    assert flows.identical(load(*LINES, *LATER, min_daily_mean=0.5))
    assert flows.identical(xr.open_zarr(out)["flows"])
    assert flows.data.chunksize[0] <= flows.encoding["chunks"][0] <= tile_shape(flows.shape)[0]
    assert flows.encoding["chunks"][1] == tile_shape(flows.shape)[1]
    assert flows.encoding["compressors"][0].to_dict()["configuration"]["cname"] == "lz4"


def test_nothing_is_overwritten_unless_asked(load, out):
    load(*LINES, out=out)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        load(*LATER, out=out)
    assert load(*LATER, out=out, overwrite=True).sum() == 2


@pytest.mark.parametrize(
    "parts",
    [
        (LINES, LATER),
        (LATER, ["Oak,Oak,2017-04-01 09:00"], LINES),
        (["10,9,2017-03-30"], ["9,x,2017-04-02"], ["10,2,2017-03-31"]),
    ],
)
def test_appending_equals_reading_at_once(load, out, small_tiles, parts):
    small_tiles(200)
    load(*parts[0], out=out, freq="2h")
    for part in parts[1:]:
        flows = load(*part, out=out, append=True)
    whole = load(*(line for part in parts for line in part), freq="2h")
    xr.testing.assert_equal(flows, whole)
    for name in ("rows_read", "rows_used", "trips", "unobserved_days"):
        assert flows.attrs[name] == whole.attrs[name]


def test_appended_samples_are_unobserved_at_new_nodes(load, out):
    options = {"header": "from,to,time,value", "kind": "samples", "out": out}
    load("a,b,2024-01-01 08:30,1", **options)
    flows = load("a,c,2024-01-02 08:00,0.1", append=True, header=options["header"], out=out)
    assert (flows.count(), flows.dtype, flows.sizes["time"]) == (2, np.float64, 48)
    with pytest.raises(ValueError, match=r"between the store's slots.*`freq`"):
        load("a,c,2024-01-03 08:10,1", append=True, **options)


def test_appending_keeps_the_choice_of_nodes_and_edges(load, out):
    load(*LINES, out=out, min_daily_mean=1)
    flows = load(*LATER, "Oak,Elm,2017-04-03 10:00", out=out, append=True)
    assert (flows.sum(), flows.absent.sum()) == (3, 8)
    assert flows.attrs["rows_set_aside"] == {"edge under min_daily_mean": 3, "other node": 1}


def test_appends_that_do_not_fit_are_refused(load, out):
    with pytest.raises(FileNotFoundError, match="no store"):
        load(*LINES, out=out, append=True)
    load(*LINES, out=out)
    with pytest.raises(ValueError, match="already has the days 2017-03-31"):
        load(LINES[-1], *LATER, out=out, append=True)
    with pytest.raises(ValueError, match="store has freq='1h'"):
        load(*LATER, out=out, append=True, freq="30min")


def test_an_interrupted_append_leaves_the_store_whole(load, out, monkeypatch):
    def fail(*args):
        raise OSError("disk full")

    load(*LINES, out=out)
    monkeypatch.setattr(building, "_tile", fail)
    with pytest.raises(OSError, match="disk full"):
        load(*LATER, out=out, append=True)
    assert cells(xr.open_zarr(out)["flows"]) == CELLS


def test_write_flows_evens_the_chunks_of_other_dimensions(out):
    dataset = xr.Dataset({"y": (("a", "b"), np.zeros((6, 2)))}).chunk(a=(1, 3, 2))
    write_flows(dataset, out)
    assert xr.open_zarr(out).identical(dataset)
    assert xr.open_zarr(out).chunks["a"] == (3, 3)


def test_writing_stays_in_this_process_and_may_go_to_a_url(load):
    def elsewhere(*args, **kwargs):
        raise AssertionError("the rows are not on the cluster")

    with config.set(scheduler=elsewhere):
        load(*LINES, out="memory://records/flows.zarr", overwrite=True)
        flows = load(*LATER, out="memory://records/flows.zarr", append=True)
    assert flows.sum() == 6


@pytest.mark.filterwarnings("ignore::fenxr.ConvergenceWarning")
def test_a_fit_leaves_dropped_edges_out(load, out):
    flows = load(*LINES, out=out, min_daily_mean=0.5)
    model = fenxr.fit(flows, n_communities=2, n_basis=2, smoothing=0, plain=True, max_iter=2)
    assert (model.impute(flows).isnull() == flows.absent).all()


def test_an_append_reads_its_files_as_the_stores_were_read(load, out):
    first = {"origin": "a", "destination": "b", "time": "c", "value": False}
    load("x,y,13/03/2024 08:00,7", header="a,b,c,count", out=out, **first)
    flows = load("y,x,01/04/2024 08:00,7", header="b,a,c,count", out=out, append=True)
    assert flows.sel(day="2024-04-01", origin="x", destination="y").sum() == 1
    assert load("x,y,2024-04-02 08:00", out=out, append=True).sum() == 3


def test_an_append_never_drops_what_a_user_added(load, out):
    load(*LINES, out=out)
    xr.Dataset({"rain": ("day", [1, 2])}).to_zarr(out, mode="a", consolidated=False)
    with pytest.raises(ValueError, match="also holds"):
        load(*LATER, out=out, append=True)


def test_an_append_never_takes_rows_of_counts_for_single_trips(load, out):
    load("a,b,2024-01-01 08:00,7", header="from,to,time,qty", value="qty", out=out)
    with pytest.raises(ValueError, match="from the column 'qty'"):
        load("a,b,2024-01-02 08:13,7", header="from,to,time,weight", out=out, append=True)

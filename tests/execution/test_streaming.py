import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from tests.planted import assert_close, assert_same_fit, fit, planted


class CountingScheduler:
    def __init__(self):
        self.computes = 0

    def __call__(self, graph, keys, **options):
        self.computes += 1
        return dask.get(graph, keys, **options)


RESULTS = {
    "training days": lambda model, flows: model.reconstruct(),
    "new days": lambda model, flows: model.reconstruct(flows),
    "other times": lambda model, flows: model.reconstruct(flows, time=[0.5, 3.25]),
    "impute": lambda model, flows: model.impute(flows),
    "transform": lambda model, flows: model.transform(flows),
    "inverse_transform": lambda model, flows: model.inverse_transform(model.transform(flows)),
}
each_result = pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)


@pytest.fixture(scope="module")
def in_memory():
    return fit(planted())


def stored(flows, path):
    flows.drop_encoding().assign_coords(
        {dim: flows[dim].astype(object) for dim in ("origin", "destination")}
    ).chunk(day=1).to_zarr(path, consolidated=False)
    return xr.open_zarr(path, consolidated=False)[flows.name]


@pytest.mark.parametrize(
    "chunks", [-1, {"day": 1}, {"day": 3, "time": 5}, {"origin": 3, "destination": 4}], ids=str
)
@pytest.mark.parametrize("first", ["day", "time", "destination"])
def test_any_chunking_and_order_gives_the_same_fit(in_memory, chunks, first):
    assert_same_fit(fit(planted().transpose(first, ...).chunk(chunks)), in_memory)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("sizes", [(1200, 600), (600, 600), (256, 256)], ids=str)
def test_days_cut_into_tiles_or_rows_give_the_fit_of_whole_days(
    in_memory, small_tiles, sizes, lazy
):
    flows = planted(missing=0)
    expected = fit(flows), flows.fen.shosvd(2, 3), fit(planted(), tol=1e-14)
    small_tiles(*sizes)
    given = flows.chunk(day=3) if lazy else flows
    assert_same_fit(fit(given), expected[0])
    assert_close(given.fen.shosvd(2, 3), expected[1])
    assert_same_fit(fit(given.where(planted().notnull()), tol=1e-14), expected[2], 1e-6)


@pytest.mark.parametrize(
    ("entries", "lengths"), [(600, {16, 4}), (256, {48, 12})], ids=["whole", "split"]
)
@pytest.mark.parametrize("kept", [False, True], ids=["read", "persisted"])
def test_a_long_pass_is_summed_in_rounds(small_tiles, monkeypatch, entries, lengths, kept):
    flows = xr.concat([planted()] * 5, "day").drop_vars("day")
    small_tiles(entries)
    expected, reads, graphs = fit(flows), [], []
    monkeypatch.setattr("fenxr.execution.tiling._ROUND_DAYS", 16)

    def scheduler(graph, keys, **options):
        if isinstance(graph, dict):
            graphs.append([key for key in graph if key[0].startswith("gradient")])
        return dask.get(graph, keys, **options)

    def read(block):
        reads.append(len(block))
        return block

    lazy = flows.chunk(day=1)
    lazy = lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))
    lazy = lazy.persist() if kept else lazy
    with dask.config.set(scheduler=scheduler):
        model = fit(lazy)
    assert_same_fit(model, expected)
    assert {len(tiles) for tiles in graphs if tiles} == lengths
    assert sum(reads) == pytest.approx(20 * (1 if kept else float(model.history.passes[-1])))


@each_result
def test_days_split_by_rows_give_the_results_of_whole_days(in_memory, small_tiles, result):
    expected = result(in_memory, planted())
    small_tiles(256)
    assert_close(result(in_memory, planted()), expected)
    assert_close(result(in_memory, planted().chunk(day=2)), expected)


def test_days_split_by_rows_still_give_a_lazy_result(in_memory, small_tiles):
    small_tiles(256)
    assert in_memory.impute(planted().chunk(day=2)).chunksizes["origin"] == (3, 3, 1)


@each_result
def test_lazy_results_compute_nothing_until_asked(in_memory, small_tiles, result):
    flows, counter = planted().chunk(day=2), CountingScheduler()
    model, expected = fit(flows), result(in_memory, planted())
    small_tiles(600)
    with dask.config.set(scheduler=counter):
        lazy = result(model, flows)
        assert dask.is_dask_collection(lazy)
        assert counter.computes == 0
        assert_close(lazy.compute(), expected)
        assert counter.computes == 1


@each_result
def test_results_of_flows_in_memory_are_in_memory(in_memory, result):
    assert not dask.is_dask_collection(result(in_memory, planted()))


def test_fit_computes_at_once_and_counts_its_passes():
    with dask.config.set(scheduler=(counter := CountingScheduler())):
        model = fit(planted().chunk(day=1))
    assert counter.computes == model.history.passes[-1]
    assert model.core.chunks is None


def test_bad_options_are_refused_before_any_read():
    counter = CountingScheduler()
    with dask.config.set(scheduler=counter), pytest.raises(ValueError, match="n_communities"):
        fit(planted().chunk(day=1), 8)
    assert counter.computes == 0


def test_a_store_opened_without_dask_is_streamed_not_loaded(in_memory, tmp_path):
    stored(planted(), tmp_path / "flows.zarr")
    flows = xr.open_zarr(tmp_path / "flows.zarr", consolidated=False, chunks=None)["trips"]
    assert_same_fit(fit(flows), in_memory)
    assert not flows.variable._in_memory


def test_a_lazy_result_can_be_written_to_zarr(in_memory, tmp_path):
    flows = stored(planted(), tmp_path / "flows.zarr").isel(destination=slice(None, None, -1))
    in_memory.impute(flows).to_zarr(tmp_path / "filled.zarr", consolidated=False)
    filled = xr.open_zarr(tmp_path / "filled.zarr", consolidated=False)["trips"]
    np.testing.assert_allclose(filled[:, :, ::-1], in_memory.impute(planted()))


@pytest.mark.slow
def test_a_two_process_cluster_gives_the_in_memory_result(in_memory, small_tiles, tmp_path):
    flows = stored(planted(), tmp_path / "flows.zarr")
    small_tiles(600)
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path),
        ) as cluster,
        Client(cluster) as client,
    ):
        model = fit(flows)
        filled = model.impute(flows).compute()
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert_same_fit(model, in_memory)
    assert_close(filled, in_memory.impute(planted()))

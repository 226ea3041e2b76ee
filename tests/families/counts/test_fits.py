import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import fenxr
from tests import counts
from tests.counts import as_sparse, divergence, drawn, rates
from tests.planted import assert_close


def test_planted_rates_are_found_far_better_than_by_an_average():
    truth, model = rates(), counts.model()
    seen = drawn(truth)
    average = (seen.mean(["day", "time"]) + 1e-3) * seen.mean(["origin", "destination"]).clip(1e-3)
    assert model.likelihood == "poisson"
    assert "% of cells" in repr(model)
    assert divergence(model.reconstruct(), truth) < 0.5 * divergence(average / seen.mean(), truth)
    assert float(model.reconstruct().sum()) == pytest.approx(float(seen.sum()), rel=0.01)


def test_the_core_holds_the_fitted_flows_coordinates():
    model = counts.model()
    nodes, fitted = model.membership.values, model.reconstruct().values
    expected = np.einsum("dijt,ia,jb,tk->abkd", fitted, nodes, nodes, model.curves, optimize=True)
    np.testing.assert_allclose(model.core, expected, atol=1e-3)
    np.testing.assert_allclose(nodes.T @ nodes, np.eye(nodes.shape[1]), atol=1e-5)


@pytest.mark.parametrize("form", ["dense", "dense and lazy", "chunks of cells"])
def test_every_form_and_scheduler_gives_the_same_fit(form, small_tiles):
    flows, expected = drawn(rates()), counts.model().reconstruct().compute()
    if form == "dense and lazy":
        small_tiles(4000)
        flows = flows.chunk(day=5)
    elif form == "chunks of cells":
        flows = as_sparse(flows.transpose("time", ...)).chunk(day=5, origin=10)
    with dask.config.set(scheduler="synchronous"):
        found = fenxr.fit(flows).reconstruct()
    assert_close(found.transpose(*expected.dims), expected, atol=1e-6)


def test_what_coordinates_mark_as_unobserved_is_not_zero():
    truth = rates()
    by_slot = (truth.day != truth.day[9]) & ((truth.day != truth.day[2]) | (truth.time < 6))
    by_node = (truth.origin != 4) | (truth.day < truth.day[14])
    seen = (drawn(truth) * by_slot * by_node).astype("i2")
    flows = as_sparse(seen).assign_coords(observed=by_slot, observed_origin=by_node)
    filled = fenxr.fit(flows).impute(flows).compute()
    assert_close(filled.where(by_slot & by_node).variable, seen.where(by_slot & by_node).variable)
    for gap in (~by_slot, ~by_node):
        assert float(filled.where(gap).sum() / truth.where(gap).sum()) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", ["random", "edge-day", "node-day", "blackout"])
def test_gaps_in_dense_counts_are_filled_without_bias(kind):
    truth = rates(12, 14, 1.0)
    seen = fenxr.holdout(drawn(truth), 0.4, kind=kind)
    filled, hidden = fenxr.fit(seen, likelihood="poisson").impute(seen), truth.where(seen.isnull())
    assert float(filled.where(seen.isnull()).sum() / hidden.sum()) == pytest.approx(1, abs=0.08)
    assert divergence(filled.where(seen.isnull()), hidden) < 0.04


def test_a_new_day_is_scored_from_its_morning():
    truth = 2 * rates().isel(day=[1])
    seen = drawn(truth, seed=2).where(truth.time < 6)
    later = counts.model().impute(seen).sel(time=slice(6, None))
    assert float(later.sum() / truth.sel(time=slice(6, None)).sum()) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("shape", [None, 2])
def test_intervals_are_whole_numbers_and_hold_their_share(shape):
    flows = drawn(rates(12, 14, 2.0), shape=shape)
    seen = fenxr.holdout(flows, 0.3)
    model, levels = fenxr.fit(seen, likelihood="poisson"), np.linspace(0.1, 0.9, 5)
    lower, upper = model.interval(seen, 0.9).values()
    assert (lower >= 0).all()
    assert (upper == upper.round()).all()
    # The randomised rank of each hidden count, under the model's own negative binomial.
    fitted, hidden = model._fitted, seen.isnull().values
    mean = model.reconstruct().values[hidden].astype(float)
    chance = mean / fitted.model.scatter.variance(mean)
    law, found = stats.nbinom(mean * chance / (1 - chance), chance), flows.values[hidden]
    ranks = law.cdf(found - 1) + np.random.default_rng(0).random(len(found)) * law.pmf(found)
    assert [np.mean(abs(ranks - 0.5) < x / 2) for x in levels] == pytest.approx(levels, abs=0.04)
    assert 0.9 < float(((lower <= flows) & (flows <= upper)).values[hidden].mean()) < 0.985


def test_a_model_is_saved_resumed_and_started_from(tmp_path):
    flows, model = as_sparse(drawn(rates())), counts.model()
    model.save(tmp_path / "model.zarr")
    loaded = fenxr.load(tmp_path / "model.zarr")
    xr.testing.assert_equal(loaded.interval(flows), model.interval(flows))
    assert repr(loaded) == repr(model)
    fenxr.fit(flows, checkpoint=tmp_path / "fit.npz", callback=lambda _: True)
    assert_close(fenxr.fit(flows, checkpoint=tmp_path / "fit.npz").core, model.core, atol=1e-4)
    again = fenxr.fit(flows, init=loaded)
    assert divergence(again.reconstruct(), model.reconstruct()) < 0.005


def test_absent_edges_stay_out():
    flows = as_sparse(drawn(rates()))
    fitted = fenxr.fit(flows, absent="diagonal").reconstruct()
    assert (fitted.isnull() == (flows.origin == flows.destination)).all()


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (1, 3, 3, 1), (9, 2, 2, 1), (1, 4, 4, 5)])
@pytest.mark.parametrize("value", [0, 3])
def test_the_smallest_networks_are_fitted(shape, value):
    flows = xr.DataArray(np.full(shape, float(value)), dims=rates().dims)
    fitted = fenxr.fit(flows, likelihood="poisson").reconstruct()
    np.testing.assert_allclose(fitted, value, atol=0.3)


@pytest.mark.parametrize(("change", "reason"), [(-1, "negative"), (0.5, "fractional")])
def test_other_values_than_counts_are_refused_or_gaussian(change, reason):
    flows = drawn(rates(6, 7, 1.0)) + change
    with pytest.raises(ValueError, match=f"for counts.*{reason}"):
        fenxr.fit(flows, likelihood="poisson")
    assert fenxr.fit(flows, 2, 2, smoothing=0).likelihood == "gaussian"
    with pytest.raises(ValueError, match="belong to the Gaussian"):
        fenxr.fit(flows, likelihood="poisson", plain=True)


def test_between_the_extremes_held_out_error_decides():
    table = fenxr.select(drawn(rates(12, 14, 0.5)))
    assert {"patterns", "counts"} <= set(table.family)
    assert table.error[table.chosen].item() < 1.02 * table.error.min()


def test_fitted_days_have_their_trips_though_a_busy_station_opens_late():
    flows = fenxr.datasets.bikeshare(12, 14, 6000, freq="6h")
    flows = flows.copy(data=flows.data.todense())
    late = int(flows.sum(["day", "destination", "time"]).to_numpy().argmax())
    flows[:9, late] = flows[:9, :, late] = 0
    fitted = fenxr.fit(flows, likelihood="poisson").reconstruct()
    within = ["origin", "destination", "time"]
    np.testing.assert_allclose(fitted.sum(within), flows.sum(within), rtol=0.02)


def test_the_history_counts_every_read_of_a_store_too_large_to_keep(monkeypatch):
    flows, reads = drawn(rates()).chunk(day=1), []
    earlier = counts.model()
    monkeypatch.setattr("fenxr.model.stages.CACHE_BYTES", 0)
    data = flows.data.map_blocks(lambda day: reads.append(1) or day, meta=flows.data._meta)
    model = fenxr.fit(flows.copy(data=data), likelihood="poisson", init=earlier)
    assert model.history.passes[-1] == pytest.approx(len(reads) / len(flows))


def test_dense_days_with_too_many_cells_are_fitted_as_gaussian_unless_asked(monkeypatch):
    flows = drawn(rates())[:4].astype(float)
    monkeypatch.setattr("fenxr.search.likelihood._MOST_CELLS", int((flows != 0).sum()) / 4 + 1)
    scattered, dark = fenxr.holdout(flows, 0.5), flows.where(flows.origin != flows.origin[0])

    def is_too_large(flows, **options):
        model = fenxr.fit(flows, 2, 2, smoothing=0, tol=1, **options)
        return model.likelihood == "gaussian" and "too many counts and gaps" in repr(model)

    assert is_too_large(scattered)
    assert not is_too_large(dark)
    assert not is_too_large(scattered, likelihood="poisson")
    assert not is_too_large(as_sparse(flows + 1))

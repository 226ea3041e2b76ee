"""The default model's methods, in memory, lazily and after a round trip through a store."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from tests import city

RESULTS = {
    "training days": lambda model, flows: model.reconstruct(),
    "new days": lambda model, flows: model.reconstruct(flows),
    "other times": lambda model, flows: model.reconstruct(flows, time=pd.to_timedelta(["9h"])),
    "impute": lambda model, flows: model.impute(flows),
    "interval": lambda model, flows: model.interval(flows),
    "transform": lambda model, flows: model.transform(flows),
    "inverse_transform": lambda model, flows: model.inverse_transform(model.transform(flows)),
}
each_result = pytest.mark.parametrize("result", RESULTS.values(), ids=RESULTS)


@pytest.fixture(scope="module", params=[6, 0], ids=["patterns", "no patterns"])
def model(request):
    return city.model(request.param)


@pytest.fixture(scope="module")
def reloaded(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("default") / "model.zarr"
    model.save(path)
    return fenxr.load(path)


@pytest.fixture(scope="module")
def lazy_model(model):
    return city.fit(city.seen().chunk(day=3, origin=5, time=7), model.n_patterns)


@pytest.fixture(scope="module")
def new():
    return fenxr.holdout(city.next_week(), 0.3, seed=1)


def test_a_reloaded_model_has_the_same_factors_and_record(model, reloaded):
    for name in ("membership", "curves", "core", "history"):
        xr.testing.assert_identical(getattr(reloaded, name), getattr(model, name))
    pd.testing.assert_frame_equal(reloaded.selection, model.selection)
    assert repr(reloaded) == repr(model)
    assert not reloaded.plain


@each_result
def test_a_reloaded_model_gives_the_same_results(model, reloaded, new, result):
    xr.testing.assert_identical(result(reloaded, new), result(model, new))


def test_a_reloaded_model_starts_the_same_fit(model, reloaded, new):
    xr.testing.assert_allclose(new.fen.fit(init=reloaded).core, new.fen.fit(init=model).core)


@each_result
def test_lazy_flows_give_the_same_results_and_compute_nothing(model, lazy_model, new, result):
    def refuse(*args, **options):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        found = result(lazy_model, new.copy(data=new.chunk(day=2).data))
    assert found.chunks
    xr.testing.assert_allclose(found.compute(), result(model, new))


def test_any_chunking_and_order_gives_the_same_fit(model):
    flows = city.seen().transpose("time", "destination", "day", "origin")
    shuffled = flows.isel(destination=slice(None, None, -1)).chunk(destination=5)
    xr.testing.assert_allclose(city.fit(shuffled, model.n_patterns).core, model.core)


@pytest.mark.slow
def test_days_split_by_rows_give_nearly_the_same_fit(model, small_tiles):
    seen = city.seen().isel(day=slice(4))
    whole = city.fit(seen, model.n_patterns)
    expected, upper = whole.reconstruct(), whole.interval(seen).upper
    small_tiles(900)
    city.assert_near(whole.interval(seen.chunk()).upper, upper, 1e-4)
    city.assert_near(city.fit(seen, model.n_patterns).reconstruct(), expected, 0.02)


def test_membership_and_curves_are_orthonormal(model):
    for factor in (model.membership.to_numpy(), model.curves.to_numpy()):
        np.testing.assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-5)


def test_the_core_holds_the_fitted_flows_coordinates():
    model = city.model()
    factors = model.reconstruct(), model.membership, model.membership, model.curves
    expected = np.einsum("nijt,ia,jb,tk->abkn", *map(np.asarray, factors), optimize=True)
    np.testing.assert_allclose(model.core, expected, atol=1e-5 * abs(expected).max())


def test_training_days_are_scored_as_new_days_are(model):
    city.assert_near(model.transform(city.seen()).core, model.core, 1e-5)
    city.assert_near(model.reconstruct(city.seen()), model.reconstruct(), 1e-5)


def test_inverse_transform_undoes_transform_in_any_order_and_for_one_day(model, new):
    scores, expected = model.transform(new), model.reconstruct(new)
    xr.testing.assert_allclose(model.inverse_transform(scores), expected)
    backwards = scores.isel({dim: slice(None, None, -1) for dim in scores.dims if dim != "day"})
    xr.testing.assert_allclose(model.inverse_transform(backwards.transpose()), expected)
    xr.testing.assert_allclose(model.inverse_transform(scores.isel(day=2)), expected.isel(day=2))


def test_scores_of_other_times_are_refused(new):
    scores = city.model().transform(new)
    with pytest.raises(ValueError, match="this model's `transform`"):
        city.model().inverse_transform(scores.assign_coords(time=scores.time + pd.Timedelta("1h")))


def test_impute_keeps_what_was_observed_and_fills_the_rest_with_the_fit(model, new):
    xr.testing.assert_equal(model.impute(new), new.fillna(model.reconstruct(new)))


def test_a_day_alone_is_filled_as_among_others(model, new):
    city.assert_near(model.impute(new.isel(day=5)), model.impute(new).isel(day=5), 1e-5)


def test_float32_stays_float32(model):
    seen = city.seen().astype("f4")
    single = city.fit(seen, model.n_patterns)
    results = single.core, single.impute(seen), single.reconstruct(), single.interval(seen).lower
    assert {result.dtype for result in results} == {np.dtype("f4")}
    city.assert_near(single.reconstruct(), model.reconstruct(), 0.02)

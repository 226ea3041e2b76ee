import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.planted import DIMS, NODES, assert_close, assert_same_fit, fit, planted

NAMES = {"origin": "src", "destination": "dst", "time": "hour", "day": "date"}


@pytest.fixture(scope="module")
def model():
    return fit(planted())


def results(model, flows):
    yield model.reconstruct()
    yield model.reconstruct(flows)
    yield model.impute(flows)
    yield model.inverse_transform(model.transform(flows))


def assert_labelled_like(found, flows):
    xr.testing.assert_identical(found.copy(data=flows.data), flows)


def test_factors_are_labelled_and_orthonormal(model):
    assert model.membership.dims == ("node", "community")
    assert model.membership.node.values.tolist() == NODES
    assert model.curves.dims == ("time", "basis")
    assert model.core.dims == ("origin_community", "destination_community", "basis", "day")
    assert model.core.day.equals(planted().day)
    for factor in (model.membership.values, model.curves.values):
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


def test_the_factors_multiply_to_the_fitted_flows(model):
    ends = [model.membership.rename(node=end, community=f"{end}_community") for end in DIMS[1:3]]
    summed = model.core.dims[:3]
    product = xr.dot(model.core, *ends, model.curves, dim=summed)
    assert_close(product.transpose(*DIMS), model.reconstruct())


def test_factors_come_strongest_first_with_fixed_signs(model):
    squares = (model.core**2).values
    assert (np.diff(squares.sum((1, 2, 3)) + squares.sum((0, 2, 3))) < 0).all()
    assert (np.diff(squares.sum((0, 1, 3))) < 0).all()
    negated = fit(-planted())
    assert_close(negated.membership, model.membership)
    assert_close(negated.curves, model.curves)
    assert_close(negated.core, -model.core)


def test_two_starts_end_at_comparable_factors():
    warm = fit(planted(), init=fit(planted(seed=1)), tol=1e-14)
    assert_same_fit(warm, fit(planted(), tol=1e-14), 1e-5)


def test_zero_is_an_observation_and_nan_is_not(model):
    assert fit(planted().fillna(0)).reconstruct().mean() < 0.9 * model.reconstruct().mean()


def test_impute_fills_gaps_and_touches_nothing_else(model):
    flows = planted()
    filled = model.impute(flows)
    xr.testing.assert_identical(flows, planted())
    xr.testing.assert_equal(filled.where(flows.notnull()), flows)
    assert_close(filled, flows.fillna(model.reconstruct(flows)))


def test_inverse_transform_undoes_transform(model):
    flows = planted(days=6)[4:]
    scores = model.transform(flows)
    assert_close(model.inverse_transform(scores), model.reconstruct(flows))
    assert_close(model.inverse_transform(scores.isel(day=1)), model.reconstruct(flows)[1])


def test_scores_are_matched_to_communities_by_label(model):
    scores = model.transform(planted())
    shuffled = scores.isel(basis=[2, 0, 1], origin_community=[1, 0])
    assert_close(model.inverse_transform(shuffled), model.inverse_transform(scores))


def test_editing_a_factor_does_not_change_the_model():
    model = fit(planted())
    before = model.reconstruct()
    for array in (model.membership, model.curves, model.core):
        array[...] = 0
    xr.testing.assert_identical(model.reconstruct(), before)


def with_extra_coordinates(flows):
    return flows.assign_coords(
        city="Pune",
        origin_x=("origin", np.arange(7.0), {"units": "km"}),
        holiday=("day", [True, False, False, True]),
        distance=(("origin", "destination"), np.ones((7, 7))),
    )


VARIANTS = {
    "reordered": lambda flows: flows.transpose("time", "destination", "day", "origin"),
    "no day": lambda flows: flows.isel(day=0, drop=True),
    "scalar day": lambda flows: flows.isel(day=0),
    "one day": lambda flows: flows.isel(day=[0]),
    "no labels": lambda flows: flows.drop_vars(DIMS),
    "no name": lambda flows: xr.DataArray(flows.values, flows.coords),
    "shuffled": lambda flows: flows.isel(day=[2, 0, 1], destination=[3, 1, 0, 6, 5, 4, 2]),
    "unsorted times": lambda flows: flows.roll(time=5, roll_coords=True),
    "rectangular": lambda flows: flows.drop_sel(origin="g", destination="f"),
    "extra coordinates": with_extra_coordinates,
    "zoned days": lambda flows: flows.assign_coords(
        day=flows.indexes["day"].tz_localize("Asia/Kolkata")
    ),
    "categorical nodes": lambda flows: flows.assign_coords(
        origin=pd.CategoricalIndex(NODES), destination=pd.CategoricalIndex(NODES)
    ),
}


@pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)
def test_results_have_the_inputs_dimensions_coordinates_and_attrs(variant):
    flows = variant(planted())
    for result in results(fit(flows), flows):
        assert_labelled_like(result, flows)
        assert abs(result - flows).mean() < 0.1


def test_the_users_dimension_names_are_kept(model):
    flows = planted().rename(NAMES)
    renamed = fit(flows, dims=NAMES)
    assert_close(renamed.core, model.core.rename(day="date"))
    assert_close(renamed.curves, model.curves.rename(time="hour"))
    for result in results(renamed, flows):
        assert_labelled_like(result, flows)


def test_names_may_swap_the_roles(model):
    swapped = fit(planted(), dims={"origin": "destination", "destination": "origin"})
    assert_close(swapped.reconstruct(), model.reconstruct())


def test_scores_of_days_with_the_standard_names_can_be_inverted():
    renamed = fit(planted().rename(NAMES), dims=NAMES)
    found = renamed.inverse_transform(renamed.transform(planted()))
    assert_close(found, renamed.reconstruct(planted()).rename(NAMES))


def test_without_days_the_core_has_none_and_the_model_takes_many():
    model = fit(planted().isel(day=0, drop=True))
    assert "day" not in model.core.dims
    assert_labelled_like(model.impute(planted()), planted())
    assert model.inverse_transform(model.transform(planted())).sizes == planted().sizes


@pytest.mark.parametrize("dim", ["destination", "time"])
def test_the_fit_goes_by_labels_and_not_by_position(model, dim):
    assert_same_fit(fit(planted().roll({dim: 3}, roll_coords=True)), model)


def test_the_order_of_origins_only_orders_the_nodes(model):
    other = fit(planted().isel(origin=slice(None, None, -1)))
    assert_close(other.membership.sel(node=NODES), model.membership)


def test_a_node_that_only_sends_or_only_receives_is_a_node():
    flows = planted().drop_sel(origin="g", destination="f")
    assert_same_fit(fit(flows), fit(flows.reindex(origin=NODES, destination=NODES)))


def test_new_days_are_aligned_by_label(model):
    part = {"origin": ["f", "a", "c", "b"], "destination": NODES[::-1], "time": [7, 0, 3, 11, 5]}
    flows = planted(days=6)[4:].sel(part).T
    expected = model.impute(flows.reindex_like(planted()[0].drop_vars("day"))).sel(part)
    assert_close(model.impute(flows), expected)


def test_node_coordinates_reach_the_membership():
    assert fit(with_extra_coordinates(planted())).membership.x.values.tolist() == list(range(7))


@pytest.mark.parametrize("lazy", [False, True])
def test_float32_stays_float32(model, lazy):
    flows = planted().astype("float32")
    flows = flows.chunk(day=2) if lazy else flows
    single = fit(flows)
    factors = single.membership, single.curves, single.core, single.transform(flows).core
    for array in (*factors, *results(single, flows), single.reconstruct(time=[0.5])):
        assert array.dtype == array.compute().dtype == np.float32
    assert_close(single.reconstruct(), model.reconstruct(), 1e-2)


@pytest.mark.parametrize("dtype", ["int64", "int32", "uint8", "int16", "bool"])
def test_integers_fit_as_their_values(dtype):
    counts = (3 * planted(missing=0)).clip(0, 100).astype(int).astype(dtype)
    model = fit(counts)
    assert_close(model.reconstruct(), fit(counts.astype(float)).reconstruct(), 0.02)
    xr.testing.assert_identical(model.impute(counts), counts)


@pytest.mark.parametrize("lazy", [False, True])
def test_nodes_missing_from_integer_flows_are_gaps_and_not_zeros(lazy):
    counts = (30 * planted(missing=0)).astype(int).drop_sel(origin="g")
    assert_same_fit(fit(counts.chunk(day=2) if lazy else counts), fit(counts.astype(float)))


def test_a_flag_that_only_begins_with_observed_marks_no_gaps(model):
    flagged = planted().assign_coords(observed_holiday=planted().day == planted().day[0])
    assert_allclose(model.impute(flagged), model.impute(planted()))
    assert "observed_holiday" in model.impute(flagged).coords

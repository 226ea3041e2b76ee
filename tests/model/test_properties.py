import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.planted import DIMS, assert_close, fit, planted

quick = settings(
    max_examples=10, derandomize=True, deadline=None, database=None, phases=[Phase.generate]
)


@pytest.fixture(scope="module")
def model():
    return fit(planted())


@quick
@given(order=st.permutations(DIMS), data=st.data())
def test_shuffling_and_chunking_new_days_only_shuffles_the_result(model, order, data):
    flows = planted()
    places = {dim: data.draw(st.permutations(range(flows.sizes[dim]))) for dim in DIMS}
    chunks = {dim: data.draw(st.integers(3, 8)) for dim in DIMS}
    found = model.impute(flows.isel(places).transpose(*order).chunk(chunks))
    assert_close(found, model.impute(flows).isel(places).transpose(*order))


@quick
@given(scale=st.floats(1e-6, 1e6))
def test_scaling_the_flows_and_alpha_together_scales_the_fit(model, scale):
    scaled = fit(scale * planted(), smoothing=0.1 * scale**2)
    assert_close(scaled.reconstruct() / scale, model.reconstruct(), 1e-6)


@pytest.mark.filterwarnings("ignore::fenxr.ConvergenceWarning")
@settings(quick, max_examples=40)
@given(
    shape=st.tuples(st.integers(1, 3), st.integers(1, 5), st.integers(1, 6)),
    missing=st.floats(0, 0.9),
    smoothing=st.sampled_from([0, 0.1, 1e3]),
    dtype=st.sampled_from(["float32", "float64"]),
    data=st.data(),
)
def test_any_small_problem_descends_and_is_filled(shape, missing, smoothing, dtype, data):
    (days, nodes, slots), rng = shape, np.random.default_rng(data.draw(st.integers(0, 99)))
    values = rng.poisson(2, (days, nodes, nodes, slots)).astype(dtype)
    values.ravel()[1:][rng.random(values.size - 1) < missing] = np.nan
    flows = xr.DataArray(values, dims=DIMS)
    ranks = data.draw(st.integers(1, nodes)), data.draw(st.integers(1, slots))
    model = fit(flows, *ranks, smoothing=smoothing, max_iter=15)
    filled = model.impute(flows)
    assert (np.diff(model.history.objective) <= 0).all()
    assert np.isfinite(filled).all()
    xr.testing.assert_equal(filled.where(flows.notnull()), flows)

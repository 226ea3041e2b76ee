"""Each check holds for fenxr's fit, and fails for a wrong one."""

import numpy as np
import pytest

import fenxr
from benchmarks.paper import theorems

RANKS = (3, 8)


@pytest.fixture(scope="module")
def data():
    return fenxr.simulate(missing=0.4)


def test_the_error_bound_holds_for_the_fit_and_not_for_a_shrunken_one(data):
    fitted = theorems.fit(data.flows, RANKS, 0, 50).reconstruct().to_numpy()
    assert theorems.error_bound(fitted, data, RANKS).holds
    assert not theorems.error_bound(0.3 * fitted, data, RANKS).holds


def test_smoothing_helps_on_sparse_curves_and_leaving_it_out_does_not():
    draws = [fenxr.simulate(**theorems.SPARSE, seed=seed) for seed in (0, 1)]
    rough, smooth = ([theorems.hidden_error(data, a, 60) for data in draws] for a in (0, 0.1))
    assert theorems.smoothing_gain(rough, smooth).holds
    assert not theorems.smoothing_gain(rough, rough).holds
    assert not theorems.smoothing_gain(rough, [smooth[0], 2 * rough[1]]).holds


def test_the_gradient_vanishes_at_the_end_and_not_before(data):
    first, early, last = (theorems.fit(data.flows, RANKS, 0.1, n, tol=0) for n in (1, 4, 200))
    assert theorems.gradient_fall(first, last, data.flows).holds
    assert not theorems.gradient_fall(first, early, data.flows).holds


def test_the_dense_gradient_agrees_with_the_solvers(data):
    model = theorems.fit(data.flows, RANKS, 0.1, 4)
    np.testing.assert_allclose(
        theorems.gradient_norm(model, data.flows), model.history.gradient_norm[-1], rtol=1e-6
    )

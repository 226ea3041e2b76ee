import numpy as np
import pytest

from fenxr.families.counts.days import nearness, sums_around


@pytest.mark.parametrize("places", [[3], [0, 1], [9, 2, 2, 400, 3, 5]], ids=str)
def test_sums_around_days_are_those_of_the_dense_kernel(places):
    places, values = np.array(places), np.random.default_rng(0).random((len(places), 4))
    expected = (nearness(places, 4.0) - np.eye(len(places))) @ values
    np.testing.assert_allclose(sums_around(values, places, 4.0), expected, rtol=1e-6, atol=1e-30)

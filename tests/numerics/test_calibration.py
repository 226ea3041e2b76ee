import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fenxr.numerics.calibration import Calibration


@pytest.mark.parametrize("probability", [1e-7, 0.05, 0.5, 0.975])
def test_with_no_errors_to_learn_from_quantiles_are_gaussian(probability):
    found = Calibration.of(np.zeros(0), np.zeros(0)).quantile(probability, np.array([0.0, 9.0]))
    assert_allclose(found, stats.norm.ppf(probability), atol=1e-9)


def test_calibration_learns_skewed_errors():
    errors = np.random.default_rng(0).exponential(size=64_000) - 1
    calibration = Calibration.of(np.linspace(0, 1, len(errors)), errors)
    for p in (0.05, 0.5, 0.95):
        found = calibration.quantile(p, np.array([0.2]))
        assert_allclose(found, stats.expon.ppf(p) - 1, atol=0.06)


def test_calibration_follows_errors_that_grow_with_the_fitted_value():
    values = np.linspace(1, 3, 64_000)
    errors = values * np.random.default_rng(0).standard_normal(len(values))
    at = np.array([1.5, 2.5])
    found = Calibration.of(values, errors).quantile(0.95, at)
    assert_allclose(found, stats.norm.ppf(0.95) * at, rtol=0.08)


@pytest.mark.parametrize("count", [1, 5, 3000])
def test_quantiles_rise_with_the_probability(count):
    calibration = Calibration.of(*np.random.default_rng(0).standard_t(3, (2, count)))
    found = [calibration.quantile(p, np.zeros(1))[0] for p in np.linspace(1e-6, 1 - 1e-6, 50)]
    assert (np.diff(found) >= 0).all()

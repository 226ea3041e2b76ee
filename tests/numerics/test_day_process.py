"""The process over days, against the Gaussian's textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fenxr.numerics.calendar import LIKENESSES, Calendar
from fenxr.numerics.day_process import Process, Series, learn_variances


def calendar(numbers):
    holidays = np.isin(numbers, [3, 4, 20]).astype(int)
    rain = np.random.default_rng(0).standard_normal((len(numbers), 1, 1))
    return Calendar(numbers, numbers % 7, holidays, (numbers == 4).astype(int), rain)


def test_every_likeness_is_a_covariance():
    for alike in calendar(np.r_[:30, 360:400:3, 20_000]).likenesses(0.6):
        assert np.linalg.eigvalsh(alike.astype(float)).min() > -1e-4


def test_predictions_are_conditional_means():
    rng, days = np.random.default_rng(0), calendar(np.r_[:25, 27, 30])
    series = Series(days.likenesses(0.6), 0.01 * rng.standard_normal((25, 2)), np.ones(25))
    variances = rng.uniform(0.1, 1, len(LIKENESSES) + 2)
    whole = np.tensordot(variances[:-1], series.likenesses, 1) + 100 * variances.sum()
    whole += variances[-1] * np.eye(27)

    def conditional(day, given):
        weights = np.zeros(25)
        weights[given] = np.linalg.solve(whole[np.ix_(given, given)], whole[given, day])
        return weights, whole[day, day] - weights @ whole[:25, day]

    process, everyone = Process(series, variances), np.arange(25)
    cases = [
        (process.predict(np.array([26])), conditional(26, everyone)),
        (process.predict(np.array([9])), conditional(9, np.delete(everyone, 9))),
        (process.look_ahead(np.array([12]), np.array([15])), conditional(15, everyone[:12])),
    ]
    for found, expected in cases:
        assert_allclose(found[0][0], expected[0], atol=1e-6)
        assert_allclose(found[1][0], expected[1], rtol=1e-6)


def test_a_wild_day_loses_its_say():
    values = np.random.default_rng(0).standard_normal((40, 1))
    values[-1] = 50
    series = Series(calendar(np.arange(100, 141)).likenesses(0.6), values, np.ones(40))
    weights = Process(series, learn_variances([series])).predict(np.array([40]))[0]
    assert abs((weights @ values).item()) < 2


@pytest.mark.parametrize("name", ["weekday", "yesterday"])
def test_a_planted_likeness_is_found(name):
    rng, alike = np.random.default_rng(0), calendar(np.arange(100, 220)).likenesses(0.6)
    at = list(LIKENESSES).index(name)
    values = rng.multivariate_normal(np.zeros(120), 4.0 * alike[at] + np.eye(120), 30, tol=1e-3).T
    found = learn_variances([Series(alike, (values - values.mean(axis=0)) / 30**0.5, np.ones(120))])
    # Likenesses overlap, so it is their sum that the days determine.
    whole = np.tensordot(found[:-1], alike, 1) + found[-1] * np.eye(120)
    apart = [np.mean(2 * whole.diagonal()[lag:] - 2 * whole.diagonal(lag)) for lag in (1, 2, 7)]
    planted = [2 * (5 - 4 * alike[at].diagonal(lag).mean()) for lag in (1, 2, 7)]
    assert apart == pytest.approx(planted, rel=0.2)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fenxr.families.patterns.dynamics import learn_dynamics
from fenxr.families.patterns.smoother import Smoother
from tests.gaussian import positive_definite, prior_covariance, random_dynamics

DAYS, RANK = 3, 4


@pytest.fixture(params=[(6, 2), (6, 0), (1, 1)], ids=["factors", "no factors", "one slot"])
def problem(request):
    (slots, factors), rng = request.param, np.random.default_rng(0)
    dynamics = random_dynamics(rng, slots, RANK, factors)
    information, evidence = positive_definite(rng, slots, RANK), rng.uniform(0.5, 2, (DAYS, slots))
    evidence[0] = evidence[1, slots // 2 :] = 0
    precision = np.linalg.inv(prior_covariance(dynamics))
    days = evidence[..., None, None] * information
    posterior = np.linalg.inv([precision + block_diag(*day) for day in days])
    values = rng.standard_normal((DAYS, slots, RANK))
    return Smoother(dynamics, information, evidence), precision, posterior, values


def test_prior_precision_inverts_the_dense_covariance(problem):
    smoother, precision, _, values = problem
    found = smoother.prior_precision(values).reshape(DAYS, -1)
    assert_allclose(found, values.reshape(DAYS, -1) @ precision, atol=1e-4)


def test_solve_multiplies_by_the_dense_posterior_and_spares_its_input(problem):
    smoother, _, posterior, values = problem
    expected = (posterior @ values.reshape(DAYS, -1, 1)).reshape(values.shape)
    before = values.copy()
    assert_allclose(smoother.solve(values), expected, atol=1e-4)
    assert (values == before).all()


def test_covariances_are_the_diagonal_blocks_of_the_dense_posterior(problem):
    smoother, _, posterior, values = problem
    blocks = posterior.reshape(DAYS, *values.shape[1:], *values.shape[1:])
    assert_allclose(smoother.covariances(), np.einsum("dtrts->dtrs", blocks), atol=1e-4)


def test_information_that_rounding_left_indefinite_still_decides_what_it_saw():
    dynamics, seen = random_dynamics(np.random.default_rng(0), 3, RANK, 0), np.full(RANK, 0.5)
    information = np.tile(1e12 * (np.outer(seen, seen) - 1e-8 * np.eye(RANK)), (1, 3, 1, 1))
    found = Smoother(dynamics, information[0], np.ones((1, 3))).solve(information @ seen)
    assert_allclose(found @ seen, 1, rtol=1e-3)


def learn(weights, coverage=None, times=None):
    days, slots, rank = weights.shape
    coverage = np.ones((days, slots)) if coverage is None else coverage
    times = np.arange(slots, dtype=float) if times is None else times
    doubt = np.zeros((slots, rank, rank))
    return learn_dynamics(weights, doubt, coverage, np.eye(rank), np.arange(days) % 7, times)


def autoregression(link, days=70, slots=48):
    values = np.random.default_rng(0).standard_normal((days, slots, RANK))
    for t in range(1, slots):
        values[:, t] = link * values[:, t - 1] + np.sqrt(1 - link**2) * values[:, t]
    return values


def test_learning_recovers_a_planted_correlation_and_variance():
    dynamics = learn(3 * autoregression(0.6))
    assert_allclose(dynamics.links, 0.6, atol=0.08)
    assert np.diag(prior_covariance(dynamics)).mean() == pytest.approx(9, rel=0.15)


def test_weekends_get_their_own_expected_weights():
    weekend = (np.arange(70) % 7 >= 5)[:, None, None]
    expected = learn(0.1 * autoregression(0.0) + 2 * weekend).expected(np.array([1, 6]))
    assert_allclose(expected.mean(axis=(1, 2)), [0, 2], atol=0.1)


def test_correlation_decays_with_the_distance_between_slots():
    links = learn(autoregression(0.6, slots=6), times=np.array([0.0, 1, 2, 5, 6, 7])).links
    assert links[2] == pytest.approx(links[0] ** 3)


def test_weights_of_an_unseen_day_or_slot_teach_nothing():
    weights, coverage = autoregression(0.6, 14, 8), np.ones((14, 8))
    coverage[3] = coverage[:, 5] = 0
    spoiled = np.where(coverage[..., None] > 0, weights, 1e6)
    for found, expected in zip(learn(spoiled, coverage), learn(weights, coverage), strict=True):
        assert_allclose(found, expected)

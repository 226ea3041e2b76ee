import numpy as np
import pytest
from numpy.testing import assert_allclose

from fenxr.families.patterns import loadings
from fenxr.families.patterns.loading_prior import LoadingPrior, learn_prior, loading_scale
from fenxr.families.patterns.parameters import TEMPERING, Edges
from fenxr.numerics.passes import Span
from tests.gaussian import positive_definite

DAYS, NODES, SLOTS, RANK = 4, 3, 5, 2


def edges_with(values, size):
    return Edges(np.zeros(size.shape, bool), np.zeros_like(size), size, None, values)


@pytest.mark.parametrize("doubt", [0.0, 0.3])
def test_an_edges_loadings_are_its_weighted_ridge_regression(doubt):
    rng = np.random.default_rng(0)
    v = rng.standard_normal((DAYS, SLOTS, RANK)).astype("f4")
    flows = rng.standard_normal((NODES, DAYS, NODES, SLOTS)).astype("f4")
    weight = (rng.random(flows.shape) * (rng.random(flows.shape) < 0.7)).astype("f4")
    weight[0, :, 1] = 0
    old, mean = rng.standard_normal((2, NODES, NODES, RANK)).astype("f4")
    edges = edges_with(old, rng.uniform(0.5, 2, (NODES, NODES)).astype("f4"))
    prior = LoadingPrior(mean, positive_definite(rng, RANK))
    blur = (doubt * positive_definite(rng, SLOTS, RANK)).astype("f4")
    # Each day is a group of its own, so pooling loses nothing.
    second = np.einsum("dtr,dts->dtrs", v, v).reshape(-1, RANK**2)
    moments = loadings.Moments(v, second, blur.reshape(SLOTS, -1))

    def residual(u):
        return weight * (flows - np.einsum("ijr,dtr->idjt", u, v))

    gradient = np.einsum("idjt,dtr->ijr", residual(old), v)
    span = Span(slice(0, NODES), slice(0, DAYS))
    fit = loadings._regress(weight, span, edges, residual(old).sum(1), gradient, prior, moments)
    found, design = fit.loadings.join(), v.reshape(-1, RANK)

    for i, j in np.ndindex(NODES, NODES):
        scale, w = loading_scale(edges.size[i, j]), weight[i, :, j]
        ridge = np.linalg.inv(scale**2 * prior.covariance)
        gram = design.T * w.ravel() @ design + np.tensordot(w.sum(axis=0), blur, 1)
        right = design.T @ (w * flows[i, :, j]).ravel() + ridge @ (scale * mean[i, j])
        assert_allclose(found[i, j], np.linalg.solve(gram + ridge, right), atol=1e-4)
    assert_allclose(fit.unexplained.join(), residual(found).sum(axis=1), atol=1e-4)


def test_an_unseen_edge_is_expected_to_resemble_its_origin_and_destination():
    origins, destinations = np.random.default_rng(0).standard_normal((2, 20, RANK))
    true, size = (origins[:, None] + destinations).astype("f4"), np.ones((20, 20), "f4")
    seen = ~np.eye(20, dtype=bool)
    edges = edges_with(true * loading_scale(size)[..., None] * seen[..., None], size)
    prior = learn_prior(edges, seen, 0.01 * np.eye(RANK))
    assert np.linalg.norm((prior.mean - true)[~seen]) < 0.2 * np.linalg.norm(true[~seen])


def own_curves(spread, days=20):
    """Return planted curves, and their estimate from `days` of noise with unit variance."""
    rng = np.random.default_rng(0)
    true = spread * rng.standard_normal((20, 20, 24))
    total = days * true + np.sqrt(days / TEMPERING) * rng.standard_normal(true.shape)
    ones = np.ones(true.shape)
    return true, loadings._own_curves(total, days * ones, ones, ones.copy(), days)[0]


def test_noise_alone_gives_no_own_curves():
    assert not own_curves(0.0)[1].any()


@pytest.mark.parametrize("spread", [0.2, 1.0])
def test_own_curves_have_about_the_least_error_that_their_noise_allows(spread):
    true, found = own_curves(spread)
    least = 1 / (1 / spread**2 + 20 * TEMPERING)
    assert np.mean((found - true) ** 2) == pytest.approx(least, rel=0.05)

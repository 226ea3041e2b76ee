import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from fenxr.execution.tiles import Tiles
from fenxr.families.patterns import scoring
from fenxr.families.patterns.parameters import (
    QUIET,
    Communities,
    Edges,
    Noise,
    Patterns,
    Shared,
)
from fenxr.families.patterns.preconditioner import Margins, Preconditioner
from fenxr.families.patterns.smoother import Smoother
from fenxr.families.tucker.model import PaperModel
from fenxr.numerics.gaps import hide_absent
from fenxr.numerics.linear import solve_each
from fenxr.numerics.passes import Span, per_row
from fenxr.numerics.tensor import Frame
from fenxr.numerics.units import Units
from tests.gaussian import positive_definite, prior_covariance, random_dynamics

NODES, SLOTS, RANK, CORE = 5, 6, 3, (2, 2, 3)
KINDS = np.array([0, 3, 6])


@pytest.fixture
def problem():
    """Three days of signed flows, the last unobserved, and a model with both parts."""
    rng = np.random.default_rng(0)
    flows = rng.standard_normal((len(KINDS), NODES, NODES, SLOTS))
    flows[rng.random(flows.shape) < 0.3] = flows[-1] = np.nan
    edges = Edges(
        absent=np.eye(NODES, dtype=bool),
        leverage=np.zeros((NODES, NODES), "f4"),
        size=rng.uniform(0.5, 2, (NODES, NODES)).astype("f4"),
        typical=rng.standard_normal(flows.shape[1:]).astype("f4"),
        loadings=rng.standard_normal((NODES, NODES, RANK)).astype("f4"),
    )
    frame = Frame(*(np.linalg.qr(rng.standard_normal(s))[0] for s in [(NODES, 2), (SLOTS, 3)]))
    communities = Communities(frame, rng.uniform(0.5, 2, CORE))
    doubt = 0.01 * positive_definite(rng, SLOTS, RANK)
    dynamics = random_dynamics(rng, SLOTS, RANK, 2)
    patterns = Patterns(dynamics, doubt + 0.7 * np.eye(RANK), doubt, np.eye(RANK))
    return flows, edges, Shared(Units(), Noise(0.5, 0.8), communities, patterns)


def solve(flows, edges, shared, kinds=KINDS, steps=scoring.JOINT_STEPS):
    data = Tiles.of(flows).derive(hide_absent, edges.absent)
    return scoring.solve(data, per_row(edges), shared.prior(kinds), shared, steps).scores


def community_design(shared):
    nodes, curves = shared.communities.frame
    return np.kron(np.kron(nodes, nodes), curves)


def dense_day(day, kind, edges, shared):
    """Return a day's most probable core and weights, from the normal equations."""
    dynamics, doubt = shared.patterns.dynamics, shared.patterns.doubt
    seen, size = np.isfinite(day) & ~edges.absent[..., None], edges.size[..., None]
    weight = seen / (shared.noise.variance * (size + QUIET) ** shared.noise.power)
    scale = np.broadcast_to((size + 0.3 * QUIET) ** 0.8, day.shape).reshape(-1, 1)
    patterns = np.einsum("ijr,tu->ijtur", edges.loadings, np.eye(SLOTS)).reshape(day.size, -1)
    design = np.hstack([scale * community_design(shared), patterns])
    weighted, split = design.T * weight.ravel(), np.prod(CORE)

    precision = np.linalg.inv(prior_covariance(dynamics))
    evidence = (weight * (size + QUIET)).sum(axis=(0, 1))
    restraint = precision + block_diag(*(evidence[:, None, None] * doubt))
    prior = block_diag(np.diag(1 / shared.communities.variance.ravel()), restraint)
    right = weighted @ np.nan_to_num(day - edges.typical).ravel()
    right[split:] += precision @ (dynamics.factors @ dynamics.kinds[kind]).ravel()
    found = np.linalg.solve(weighted @ design + prior, right)
    return found[:split].reshape(CORE), found[split:].reshape(SLOTS, RANK) + dynamics.mean


@pytest.mark.parametrize(("steps", "atol"), [(200, 1e-3), (None, 0.07)], ids=["many", "default"])
@pytest.mark.parametrize("quick", [True, None])
def test_a_days_scores_solve_the_dense_normal_equations(problem, monkeypatch, steps, atol, quick):
    flows, edges, shared = problem
    shared = shared._replace(quick=quick)
    if steps:
        monkeypatch.setattr(scoring, "_SETTLED", 1e-8)
        monkeypatch.setattr(scoring, "_SLOWLY_SETTLED", 1e-8)
    found = solve(flows, edges, shared, steps=steps or scoring.JOINT_STEPS)
    for n, kind in enumerate(KINDS):
        core, weights = dense_day(flows[n], kind, edges, shared)
        assert_allclose(found.shift[n], core, atol=atol)
        assert_allclose(found.weights[n], weights, atol=atol)


@pytest.mark.parametrize("plain", [False, True])
def test_without_patterns_a_core_is_a_ridge_or_least_squares_fit(problem, plain):
    flows, edges, shared = problem
    frame, variance = shared.communities
    model = PaperModel(
        edges.absent, Units(), frame, np.full(CORE, 0.3), variance, 0.5, edges.leverage, plain
    )
    data = Tiles.of(flows).derive(hide_absent, edges.absent)
    found = model.score(data, model.prior(KINDS), False)[0].core
    seen = (np.isfinite(flows[0]) & ~edges.absent[..., None]).ravel()
    design = community_design(shared)[seen]
    ridge = (not plain) * 0.5 / variance.ravel()
    right = design.T @ flows[0].ravel()[seen] + 0.3 * ridge
    expected = np.linalg.solve(design.T @ design + np.diag(ridge), right)
    assert_allclose(found[0].ravel(), expected, atol=1e-7)
    assert_allclose(found[-1], 0.3)


def test_the_preconditioner_is_exact_for_weights_and_a_prior_that_are_products(problem):
    _, edges, shared = problem
    rng, (nodes, curves) = np.random.default_rng(1), shared.communities.frame
    weight, variance = (
        np.einsum("i,j,k->ijk", *(rng.uniform(0.1, 3, size) for size in shape))
        for shape in [(NODES, NODES, SLOTS), CORE]
    )
    weight[1] = weight[..., 2] = 0
    # Patterns that B cannot stand in for leave B's own curvature.
    edges, whole = edges._replace(loadings=0 * edges.loadings), Span(slice(0, 1), slice(0, NODES))
    margins = Margins.of(weight[None], np.ones(()), whole, edges, nodes)
    smoother = Smoother(shared.patterns.dynamics, shared.patterns.information, np.ones((1, SLOTS)))
    inverse = Preconditioner(margins, Communities(Frame(nodes, curves), variance), smoother)
    design, pull = community_design(shared), rng.standard_normal((1, *CORE))
    curvature = design.T * weight.ravel() @ design + np.diag(1 / variance.ravel())
    found = inverse(pull, np.zeros((1, SLOTS, RANK)))[0]
    assert_allclose(found.ravel(), np.linalg.solve(curvature, pull.ravel()), atol=1e-5)


def test_a_days_scores_do_not_depend_on_the_days_beside_it(problem):
    flows, edges, shared = problem
    alone = solve(flows[1:2], edges, shared, KINDS[1:2])
    for found, expected in zip(alone, solve(flows, edges, shared), strict=True):
        assert_allclose(found[0], expected[1], atol=1e-5)


@pytest.mark.parametrize("power", [0.0, 0.8, 1.0])
def test_precision_is_one_over_the_noises_variance(power):
    level = np.array([0.1, 1, 30], "f4")
    found = Noise(np.float64(0.5), power).precision(level)
    assert found.dtype == level.dtype
    assert_allclose(found, 2 / level**power, rtol=1e-6)


def test_conjugate_gradient_solves_each_row_and_leaves_a_zero_row_alone():
    rng = np.random.default_rng(0)
    matrices, right = positive_definite(rng, 3, 8), rng.standard_normal((3, 8)) * [[1], [1e-9], [0]]
    found = solve_each(lambda x: np.einsum("nij,nj->ni", matrices, x), right, np.copy, 50, 1e-12)
    assert_allclose(found, np.linalg.solve(matrices, right[..., None])[..., 0], rtol=1e-8)

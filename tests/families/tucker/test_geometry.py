import numpy as np
import pytest
from numpy.testing import assert_allclose

from fenxr.execution.threads import one_blas_thread
from fenxr.execution.tiles import Tiles
from fenxr.families.tucker.conjugate_gradient import ConjugateGradient
from fenxr.families.tucker.manifold import Partial, TangentSpace, combine, contract, scaled
from fenxr.families.tucker.objective import Objective
from fenxr.numerics.census import take_census
from fenxr.numerics.passes import Span
from fenxr.numerics.tensor import Tucker
from tests import dense

SHAPE = (2, 5, 5, 6)
TIMES = np.array([0, 1, 1.5, 4, 5, 7])
WHOLE = Span(slice(0, 2), slice(0, 5))


@pytest.fixture(autouse=True)
def _small_matrices_on_one_thread():
    with one_blas_thread():
        yield


def noise(seed):
    return np.random.default_rng(seed).standard_normal(SHAPE)


def space_at(seed, ranks=(2, 3)):
    point = dense.shosvd(noise(seed), *ranks)
    days = Tiles.of(noise(seed)).days(point.core[0].size)
    return TangentSpace(point._replace(core=np.ascontiguousarray(point.core)), days)


def project(space, values):
    core, frame = space.point.core, space.point.frame
    core, *pulls = contract(values, WHOLE, Partial.of(core, frame), frame)
    return space.projection(core.join(), *pulls)


def with_gaps(values):
    return np.where(noise(99) > 0.7, np.nan, values)


def objective_of(data, alphas):
    tiles = Tiles.of(data)
    return Objective(tiles, take_census(tiles)[0], TIMES, np.array(alphas, float))


# The last two leave no room for a tangent vector's doubled ranks.
@pytest.fixture(params=[(2, 3), (1, 1), (3, 4), (5, 6)], ids=str)
def space(request):
    return space_at(0, request.param)


def test_projection_is_idempotent(space):
    once = dense.tangent(space.point, project(space, noise(1)))
    assert_allclose(dense.tangent(space.point, project(space, once)), once, atol=1e-10)


def test_projection_leaves_only_what_is_orthogonal_to_every_tangent(space):
    rest = noise(1) - dense.tangent(space.point, project(space, noise(1)))
    assert_allclose(rest.ravel() @ dense.tangent_basis(space.point), 0, atol=1e-10)


def test_inner_product_is_that_of_the_dense_tensors(space):
    u, v = project(space, noise(1)), project(space, noise(2))
    expected = np.vdot(dense.tangent(space.point, u), dense.tangent(space.point, v))
    assert space.inner_product(u, v) == pytest.approx(expected)


@pytest.mark.parametrize("length", [0, 0.1, 3])
def test_retraction_is_the_dense_shosvd(space, length):
    vector = scaled(length, project(space, noise(1)))
    moved = space.retraction(vector).point
    expected = dense.retraction(space.point, dense.tangent(space.point, vector))
    assert_allclose(dense.tensor(moved), dense.tensor(expected), atol=1e-9)
    for factor in moved.frame:
        assert_allclose(factor.T @ factor, np.eye(factor.shape[1]), atol=1e-12)


def test_transport_is_the_dense_projection(space):
    other, vector = space_at(5, space.point.core.shape[2:]), project(space, noise(1))
    expected = dense.projection(other.point, dense.tangent(space.point, vector))
    beside = project(other, noise(2))
    (moved,), products = space.transport([vector], other, beside)
    assert_allclose(dense.tangent(other.point, moved), expected, atol=1e-9)
    assert products[0, 0] == pytest.approx(np.sum(dense.tangent(space.point, vector) ** 2))
    mixed = combine(2, moved, -3, beside)
    assert mixed.core.product(mixed.core) == pytest.approx(np.sum(np.asarray(mixed.core) ** 2))


@pytest.mark.parametrize("alphas", [(0, 0, 0), (4, 4, 4), (1, 30, 6)], ids=str)
class TestObjective:
    def test_value_is_the_dense_one(self, alphas):
        space, data = space_at(0), with_gaps(noise(1))
        value = objective_of(data, alphas).evaluate(space).value
        assert value == pytest.approx(dense.objective(space.point, data, TIMES, alphas))

    def test_gradient_leaves_a_second_order_taylor_remainder(self, alphas):
        space, objective = space_at(0), objective_of(with_gaps(noise(1)), alphas)
        at, vector = objective.evaluate(space), project(space, noise(2))
        slope, steps = space.inner_product(at.gradient, vector), np.logspace(-3, -5, 5)
        remainders = []
        for step in steps:
            moved = space.retraction(scaled(step, vector))
            remainders.append(abs(objective.evaluate(moved).value - at.value - step * slope))
        assert np.polyfit(np.log(steps), np.log(remainders), 1)[0] == pytest.approx(2, abs=0.05)

    def test_value_ignores_the_rotation_of_the_curves(self, alphas):
        space, objective = space_at(0), objective_of(with_gaps(noise(1)), alphas)
        core, nodes, curves = space.point
        turn = np.linalg.qr(noise(3)[0, 0, :3, :3])[0]
        turned = objective.tangent_space(Tucker(core @ turn, nodes, curves @ turn))
        assert objective.evaluate(turned).value == pytest.approx(objective.evaluate(space).value)


def test_curvature_is_the_energy_of_the_direction_on_observed_entries():
    space, data = space_at(0), with_gaps(noise(1))
    vector = project(space, noise(2))
    expected = (dense.tangent(space.point, vector)[np.isfinite(data)] ** 2).sum()
    assert objective_of(data, (0, 0, 0)).curvature(space.point, vector) == pytest.approx(expected)


@pytest.mark.parametrize("tile_entries", [300, 150, 60], ids=["one tile", "days", "rows"])
def test_factored_iterations_equal_dense_ones(small_tiles, tile_entries):
    small_tiles(tile_entries)
    data = with_gaps(dense.tensor(space_at(0).point) + 0.05 * noise(1))
    start = dense.shosvd(np.nan_to_num(data), 2, 3)
    solver = ConjugateGradient(objective_of(data, (0, 0, 0)))
    state, expected = solver.start(start), dense.iterations(start, data)
    for _ in range(4):
        state, point = solver.step(state), next(expected)
        assert_allclose(dense.tensor(state.point), dense.tensor(point), atol=1e-9)
        norm = np.linalg.norm(dense.gradient(point, data))
        assert state.progress.gradient_norm == pytest.approx(norm)

import numpy as np
import pytest

from benchmarks import peers


@pytest.fixture
def truth():
    rng = np.random.default_rng(0)
    return 50 * np.einsum("nr,ir,jr,tr->nijt", *(rng.random((n, 2)) for n in (14, 6, 6, 12)))


@pytest.fixture
def seen(truth):
    values = np.where(np.random.default_rng(1).random(truth.shape) < 0.3, np.nan, truth)
    values.flags.writeable = False
    return values


def test_average_is_over_days_of_the_same_kind(truth):
    seen = truth.copy()
    seen[[0, 5]] = np.nan
    filled = peers.average(seen, np.arange(14) % 7 >= 5)
    np.testing.assert_allclose(filled[0], truth[[1, 2, 3, 4, 7, 8, 9, 10, 11]].mean(axis=0))
    np.testing.assert_allclose(filled[5], truth[[6, 12, 13]].mean(axis=0))


def test_interpolation_runs_across_midnight(truth):
    seen = truth.copy()
    seen[3, ..., 0] = np.nan
    expected = (truth[2, ..., -1] + truth[3, ..., 1]) / 2
    np.testing.assert_allclose(peers.interpolation(seen)[3, ..., 0], expected)


def test_tucker_recovers_a_planted_tensor(truth, seen):
    np.testing.assert_allclose(peers.tucker(seen, (2, 2, 2, 2), 100), truth, atol=1e-3)


def test_tucker_in_single_steps_equals_one_run(seen):
    start = peers.gram_start(np.nan_to_num(seen), (2, 2, 2))
    stepped = peers.refine_tucker(seen, peers.refine_tucker(seen, start, 1), 1)
    whole = peers.refine_tucker(seen, start, 2)
    np.testing.assert_allclose(peers.expand(stepped), peers.expand(whole))


def test_truncated_nuclear_norm_recovers_a_planted_tensor(truth, seen):
    filled = peers.truncated_nuclear_norm(seen, theta=2, rho=1e-2)
    assert np.linalg.norm(filled - truth) < 1e-2 * np.linalg.norm(truth)


@pytest.mark.parametrize(
    "fill",
    [
        lambda seen: peers.average(seen, np.arange(14) % 7 >= 5),
        peers.interpolation,
        lambda seen: peers.tucker(seen, (2, 2, 2, 2)),
        peers.truncated_nuclear_norm,
    ],
    ids=["average", "interpolation", "tucker", "truncated_nuclear_norm"],
)
def test_peers_fill_an_unseen_edge_and_keep_what_was_observed(fill, seen):
    seen = seen.copy()
    seen[:, 0, 1] = np.nan
    seen.flags.writeable = False
    filled, observed = fill(seen), ~np.isnan(seen)
    assert np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[observed], seen[observed])

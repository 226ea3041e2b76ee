"""Each baseline recovers data planted from its own model."""

import numpy as np
import pytest
from numpy.linalg import norm

from benchmarks.paper import completion, dynamic, pca
from benchmarks.paper.gaps import hide, interpolate

TIME = np.linspace(0, 1, 40)
CURVES = np.stack([np.sin(2 * np.pi * TIME), np.cos(2 * np.pi * TIME), np.cos(np.pi * TIME)])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def noisy(truth, level, rng):
    return truth + level * truth.std() * rng.standard_normal(truth.shape)


def relative_error(fitted, truth):
    return norm(fitted - truth) / norm(truth)


def rotation(size, rng):
    return np.linalg.qr(rng.standard_normal((size, size)))[0]


def run_system(transition, drift, rng, slots=200):
    """Return the states (state, time) of a linear system."""
    states = [rng.standard_normal(len(transition))]
    for _ in range(slots - 1):
        states.append(transition @ states[-1] + drift * rng.standard_normal(len(transition)))
    return np.stack(states, axis=-1)


def test_interpolation_stays_within_each_curve():
    seen = np.array([[[0, np.nan, 2, np.nan]], [[np.nan, 7, np.nan, 9]]])
    np.testing.assert_array_equal(interpolate(seen), [[[0, 1, 2, 2]], [[7, 7, 8, 9]]])


def test_vpca_recovers_days_that_mix_a_few_patterns(rng):
    patterns = rng.standard_normal((2, 5, 5, 3)) @ CURVES
    truth = 3 + np.tensordot(rng.standard_normal((60, 2)), patterns, 1)
    seen, _ = hide(noisy(truth, 0.3, rng), 0.1)
    assert relative_error(pca.vpca(seen, 2) - 3, truth - 3) < 0.1


def test_vpca_of_one_day_is_interpolation(rng):
    seen, _ = hide(rng.standard_normal((4, 4, 20)), 0.3)
    np.testing.assert_allclose(pca.vpca(seen, 3), interpolate(seen))


def test_mfpca_recovers_edges_that_mix_a_few_curves(rng):
    truth = TIME + rng.standard_normal((15, 15, 3)) @ CURVES
    seen, _ = hide(noisy(truth, 0.3, rng), 0.1)
    assert relative_error(pca.mfpca(seen, 3), truth) < 0.11


def test_sifpca_recovers_sparsely_observed_curves(rng):
    truth = TIME + rng.standard_normal((30, 30, 3)) @ CURVES
    seen, _ = hide(noisy(truth, 0.1, rng), 0.75)
    error = relative_error(pca.sifpca(seen, 3), truth)
    assert error < 0.15
    assert error < 0.6 * relative_error(pca.mfpca(seen, 3), truth)


def test_spc_recovers_a_smooth_cp_tensor(rng):
    truth = np.einsum("ir,jr,rt->ijt", *rng.standard_normal((2, 9, 3)), CURVES)
    seen, hidden = hide(truth, 0.5, seed=1)
    filled = completion.spc(seen)
    assert relative_error(filled[hidden], truth[hidden]) < 0.02
    np.testing.assert_array_equal(filled[~hidden], truth[~hidden])


def test_spc_bridges_a_slot_that_nobody_observed(rng):
    truth = np.einsum("ir,jr,rt->ijt", *rng.standard_normal((2, 9, 3)), CURVES)
    seen = truth.copy()
    seen[..., 17] = np.nan
    assert relative_error(completion.spc(seen, (0.3,))[..., 17], truth[..., 17]) < 0.1


@pytest.mark.parametrize("slots", [30, 12])
def test_t_tnn_recovers_a_twisted_tensor_of_low_tubal_rank(slots, rng):
    left, right = (np.fft.rfft(rng.standard_normal((n, 20))) for n in (20, slots))
    truth = np.fft.irfft(np.einsum("if,tf->ift", left, right), 20, axis=1)
    seen, hidden = hide(truth, 0.3)
    filled = completion.t_tnn(seen)
    assert relative_error(filled[hidden], truth[hidden]) < 0.01
    np.testing.assert_array_equal(filled[~hidden], truth[~hidden])


def test_lds_recovers_a_linear_system_better_than_its_subspace_alone(rng):
    states = run_system(0.995 * rotation(4, rng), 0.1, rng)
    truth = (rng.standard_normal((25, 4)) @ states).reshape(5, 5, -1)
    seen = noisy(truth, 0.7, rng)
    # Projecting onto the true subspace would leave 0.7 * sqrt(4 / 25) = 0.28.
    assert relative_error(dynamic.lds(seen, 4), truth) < 0.22


def test_mlds_recovers_multilinear_systems_better_than_lds(rng):
    errors = []
    for _ in range(6):
        transition = 0.995 * np.kron(rotation(2, rng), rotation(2, rng))
        states = run_system(transition, 0.1, rng, slots=60)
        truth = (np.kron(*rng.standard_normal((2, 8, 2))) @ states).reshape(8, 8, -1)
        seen = noisy(truth, 0.7, rng)
        fits = dynamic.mlds(seen, 2), dynamic.lds(seen, 4)
        errors.append([relative_error(fitted, truth) for fitted in fits])
    multilinear, linear = np.transpose(errors)
    assert (multilinear < linear).all()
    # Projecting onto the true subspace would leave 0.7 * sqrt(4 / 64) = 0.175.
    assert multilinear.mean() < 0.16


def test_mtr_recovers_the_predictable_part_of_a_bilinear_autoregression(rng):
    transition = 0.9 * np.kron(rotation(5, rng), rotation(5, rng))
    series = run_system(transition, 1, rng)
    fitted = dynamic.mtr(series.reshape(5, 5, -1)).reshape(25, -1)
    assert relative_error(fitted[:, 1:], transition @ series[:, :-1]) < 0.08

import numpy as np
import pytest
import xarray as xr

from fenxr.datasets._paper import simulate


def test_truth_is_the_product_of_the_returned_factors():
    data = simulate(6, 20, 2, 3, n_days=2)
    phi, curves, core = (data[name].values for name in ("membership", "curves", "core"))
    assert data["truth"].dims == ("origin", "destination", "time", "day")
    for t, day in np.ndindex(20, 2):
        expected = phi @ (core[..., day] @ curves[t]) @ phi.T
        np.testing.assert_allclose(data["truth"][:, :, t, day], expected, atol=1e-12)


def test_factors_are_orthogonal_and_curves_are_plain_sines():
    data = simulate(n_times=9, n_basis=2, n_days=2)
    phi = data["membership"].values
    np.testing.assert_allclose(phi.T @ phi, np.eye(3), atol=1e-12)
    for matrix in data["core"].values.reshape(3, 3, -1).T:
        np.testing.assert_allclose(matrix.T @ matrix, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(data["curves"][:, 1], [0, 1, 0, -1, 0, 1, 0, -1, 0], atol=1e-12)


@pytest.mark.parametrize(("s", "k", "rank"), [(2, 4, 4), (3, 8, 8), (2, 6, 4), (1, 3, 1)])
def test_rank_along_time_is_as_full_as_the_communities_allow(s, k, rank):
    for seed in range(8):
        truth = simulate(n_communities=s, n_basis=k, seed=seed)["truth"].values
        assert np.linalg.matrix_rank(truth.reshape(100, 50)) == rank


def test_there_is_no_day_unless_asked_for():
    assert "day" not in simulate().coords
    assert simulate()["core"].dims == ("origin_community", "destination_community", "basis")
    assert simulate(n_days=1)["flows"].sizes["day"] == 1


def test_noise_is_a_standard_deviation():
    data = simulate(n_days=4, noise=0.2)
    assert float((data["noisy"] - data["truth"]).std()) == pytest.approx(0.2, rel=0.02)


def test_flows_are_the_noisy_values_with_the_stated_share_hidden():
    data = simulate(missing=0.4)
    assert int(data["flows"].isnull().sum()) == 2000
    assert data["noisy"].notnull().all()
    xr.testing.assert_equal(data["flows"].fillna(data["noisy"]), data["noisy"])


def test_the_seed_alone_decides_the_truth():
    xr.testing.assert_identical(simulate(missing=0.1), simulate(missing=0.1))
    xr.testing.assert_equal(simulate(noise=1, missing=0.5)["truth"], simulate()["truth"])
    assert not simulate(seed=1)["truth"].equals(simulate()["truth"])


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("n_nodes", 2.5, TypeError),
        ("n_times", 1, ValueError),
        ("n_communities", 11, ValueError),
        ("n_basis", 51, ValueError),
        ("n_days", 0, ValueError),
        ("noise", -1, ValueError),
        ("noise", np.nan, ValueError),
        ("noise", "low", TypeError),
        ("missing", 1, ValueError),
        ("seed", -1, ValueError),
    ],
)
def test_a_bad_argument_is_named(name, value, error):
    with pytest.raises(error, match=f"^{name}="):
        simulate(**{name: value})

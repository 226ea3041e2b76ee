import numpy as np
import pytest

import fenxr
from fenxr.findings import network
from tests import city


def test_the_network_is_the_fitted_mean_weekday_and_weekend_even_from_runs_of_days(monkeypatch):
    monkeypatch.setattr(network, "_RUNS", 3)
    monkeypatch.setattr(network, "_MOST_FRAMES", 5)
    subject = city.model()._subject()
    found, fitted = subject.network(), subject.fitted().compute()
    assert found.bounds.tolist() == [0, 3, 6, 9, 12]
    for part, on in enumerate([fitted.day.dt.dayofweek < 5, fitted.day.dt.dayofweek >= 5]):
        mean = fitted[on].mean("day").coarsen(time=3).sum().to_numpy()
        near = {"rtol": 0.01, "atol": 1e-3 * mean.max()}
        np.testing.assert_allclose(found.edges[:, part], mean[tuple(found.ends)], **near)
        both = np.stack([mean.sum(axis=1), mean.sum(axis=0)], axis=1)
        np.testing.assert_allclose(found.nodes[:, part], both, **near)


def test_a_station_that_opens_late_has_the_mean_of_its_open_days():
    flows = city.truth().isel(origin=slice(6), destination=slice(6)).copy()
    flows[:9, 0] = flows[:9, :, 0] = 0
    found = fenxr.fit(flows, 2, 2, likelihood="poisson")._subject().network()
    weekdays = flows[9:12].mean("day").sum("time").to_numpy()
    assert found.nodes[0, 0, 0].sum() == pytest.approx(weekdays[0].sum(), rel=0.05)
    leaving = found.edges[found.ends[0] == 0, 0]
    assert leaving.sum() == pytest.approx(weekdays[0].sum(), rel=0.05)


def test_signed_readings_are_averaged_and_keep_their_sign():
    subject = fenxr.simulate(5, 8, 2, 3).flows.fen.fit(2, 3, smoothing=0.0, plain=True)._subject()
    found, fitted = subject.network(), subject.fitted().squeeze().to_numpy()
    assert not found.summed
    np.testing.assert_allclose(found.edges[:, 0], fitted[tuple(found.ends)], atol=1e-5)
    np.testing.assert_allclose(found.nodes[:, 0, 1], fitted.mean(axis=0), atol=1e-5)


def test_a_quiet_node_keeps_its_largest_edges_beside_the_largest_of_all(monkeypatch):
    monkeypatch.setattr(network, "_OVERALL", 10)
    rng, levels = np.random.default_rng(0), np.geomspace(1, 1e6, 30)
    sizes = rng.random((30, 30)) * np.outer(levels, levels)
    kept = np.zeros(sizes.shape, bool)
    kept[tuple(network._largest(sizes, 80))] = True
    assert kept.sum() == 80
    assert kept.flat[sizes.argsort(axis=None)[-10:]].all()
    assert kept[range(30), sizes.argmax(axis=1)].all()
    assert kept[sizes.argmax(axis=0), range(30)].all()

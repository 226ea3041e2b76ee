import numpy as np
import pytest
from click.testing import CliRunner

import fenxr
from fenxr.cli import main
from tests import city
from tests.city import rmse


def drawn(draw):
    like = city.truth()
    return like.copy(data=draw(np.random.default_rng(0), like.shape).astype(float))


AWKWARD = {
    "signed": lambda: city.truth() - city.truth().roll(origin=1),
    "a large offset": lambda: city.truth() + 1e6,
    "one day": lambda: city.truth().isel(day=[0]),
    "heavy tails": lambda: city.truth() + 30 * drawn(lambda rng, shape: rng.standard_t(2, shape)),
    "99% zeros": lambda: drawn(lambda rng, shape: rng.random(shape) < 0.01),
    "rare events on uneven edges": lambda: drawn(
        lambda rng, shape: rng.poisson(0.02 * rng.lognormal(0, 1.5, (12, 12, 1)), shape)
    ),
    "noise alone": lambda: drawn(lambda rng, shape: rng.standard_normal(shape)),
    "a level for each edge": lambda: drawn(
        lambda rng, shape: rng.poisson(rng.lognormal(size=(12, 12, 1)), shape)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", AWKWARD.values(), ids=AWKWARD)
def test_the_default_is_never_one_percent_worse_than_each_edges_average(make):
    truth = make()
    seen = fenxr.holdout(truth, 0.3)
    filled, hidden = seen.fen.fit().impute(seen), seen.isnull()
    assert rmse(filled, truth, hidden) <= 1.01 * rmse(city.edge_average(seen), truth, hidden)
    assert filled.min() >= 0 or truth.min() < 0


@pytest.mark.parametrize("value", [0.0, -3.0])
def test_constant_flows_are_filled_with_their_value(value):
    seen = 0 * city.seen().isel(day=slice(3)) + value
    np.testing.assert_allclose(seen.fen.fit().impute(seen), value, atol=1e-2)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("n_patterns", [6, 0])
def test_results_scale_with_the_unit(unit, n_patterns):
    seen, expected = city.seen(), city.model(n_patterns)
    model = city.fit(unit * seen, n_patterns)
    city.assert_near(model.impute(unit * seen) / unit, expected.impute(seen), 1e-3)
    city.assert_near(model.interval(unit * seen).upper / unit, expected.interval(seen).upper, 1e-3)


@pytest.mark.parametrize("missing", [0.1, 0.4])
def test_the_papers_simulation_is_recovered_nearly_as_by_its_own_model(missing):
    data = fenxr.simulate(missing=missing)
    plain = data.flows.fen.fit(3, 8, smoothing=0.1, plain=True).reconstruct()
    assert rmse(data.flows.fen.fit().reconstruct(), data.truth) <= 1.1 * rmse(plain, data.truth)


def test_intervals_cover_their_level_of_gaussian_data():
    data = fenxr.simulate(n_times=24, n_basis=4, n_days=8, missing=0.3)
    bounds = data.flows.fen.fit().interval(data.flows)
    inside = (bounds.lower <= data.noisy) & (data.noisy <= bounds.upper)
    assert 0.87 < inside.where(data.flows.isnull()).mean() < 0.93


@pytest.mark.slow
def test_taxi_gaps_are_filled_a_tenth_better_than_by_the_weekday_average(taxi):
    truth = taxi.isel(day=slice(21))
    seen = fenxr.holdout(truth, 0.4)
    average = rmse(city.weekday_average(seen, seen.day), truth, seen.isnull())
    assert rmse(seen.fen.fit().impute(seen), truth, seen.isnull()) < 0.9 * average


@pytest.mark.slow
def test_the_demo_reports_an_error_below_the_averages(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    small = fenxr.datasets.metro(10, 8, freq="2h")
    monkeypatch.setattr(fenxr.datasets, "metro", lambda: small)
    result = CliRunner().invoke(main, ["demo"], catch_exceptions=False)
    assert result.exit_code == 0
    assert "10 stations" in result.stdout
    ours, average = (float(line.split()[-2]) for line in result.stdout.splitlines()[-2:])
    assert 0 < ours < average

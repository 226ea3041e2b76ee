import pytest

import fenxr
from tests import city
from tests.city import rmse


def error(model, unit=1.0):
    seen = city.seen()
    return rmse(model.impute(unit * seen) / unit, city.truth(), seen.isnull())


@pytest.mark.parametrize("n_patterns", [6, 0])
def test_init_keeps_its_choices_and_saves_passes(n_patterns):
    first = city.model(n_patterns)
    again = city.seen().fen.fit(init=first)
    assert (again.n_communities, again.n_basis, again.n_patterns) == (4, 5, n_patterns)
    assert again.history.passes[-1] < first.history.passes[-1]
    assert error(again) < 1.02 * error(first)


def test_init_from_other_days_fits_as_well_as_a_cold_start():
    assert error(city.seen().fen.fit(init=city.fit(city.next_week()))) < 1.05 * error(city.model())


@pytest.mark.parametrize("n_patterns", [6, 0])
def test_nodes_that_init_never_saw_are_learned(n_patterns):
    old = city.fit(city.seen().isel(origin=slice(2, None), destination=slice(2, None)), n_patterns)
    assert error(city.seen().fen.fit(init=old)) < 1.1 * error(city.model(n_patterns))


def test_a_node_that_was_closed_in_init_is_learned():
    seen = city.seen()
    closed = (seen.origin == seen.origin[0]) | (seen.destination == seen.destination[0])
    old = city.fit(seen * ~closed)
    assert error(seen.fen.fit(init=old)) < 1.03 * error(city.model())


def test_init_may_know_more_nodes_in_another_order():
    some = {"origin": slice(None, 2, -1), "destination": slice(None, 2, -1)}
    seen, truth = city.seen().isel(some), city.truth().isel(some)
    warm, cold = seen.fen.fit(init=city.model()), city.fit(seen)
    assert rmse(warm.impute(seen), truth) < 1.05 * rmse(cold.impute(seen), truth)


def test_an_edge_that_was_absent_in_init_is_learned():
    nodes = city.seen().origin.to_numpy()
    old = city.fit(city.seen(), absent=[(nodes[0], nodes[1])])
    assert error(city.seen().fen.fit(init=old)) < 1.1 * error(city.model())


def test_init_in_another_unit_does_no_harm():
    model = city.fit(1e4 * city.seen(), init=city.model())
    assert error(model, 1e4) < 1.05 * error(city.model())


@pytest.mark.parametrize(
    "ranks", [{"n_communities": 2}, {"n_basis": 7}, {"n_patterns": 3}, {"n_patterns": 0}], ids=str
)
def test_the_users_ranks_override_those_of_init(ranks):
    model = fenxr.fit(city.seen(), init=city.model(), **ranks)
    assert {name: getattr(model, name) for name in ranks} == ranks
    assert error(model) < 1.1 * error(city.model(0))

"""Forecasts, intervals, absent edges, and what was never observed."""

import numpy as np
import pytest
import xarray as xr

import fenxr
from tests import city
from tests.city import rmse

either_model = pytest.mark.parametrize("n_patterns", [6, 0])


def width(model, flows, level=0.9):
    bounds = model.interval(flows, level)
    return bounds.upper - bounds.lower


def test_an_afternoon_forecast_beats_the_weekday_average():
    truth = city.next_week()
    morning = truth.where(truth.time < np.timedelta64(12, "h"))
    average = rmse(city.weekday_average(city.seen(), truth.day), truth, morning.isnull())
    assert rmse(city.model().impute(morning), truth, morning.isnull()) < average


@either_model
def test_an_empty_day_gets_the_typical_day_and_wider_intervals(n_patterns):
    model, truth = city.model(n_patterns), city.next_week()
    empty = truth * np.nan
    city.assert_near(model.impute(empty).mean("day"), truth.mean("day"), 0.5)
    assert width(model, empty).mean() > width(model, truth).mean()


def test_an_empty_sunday_is_quieter_than_an_empty_tuesday():
    totals = city.model().impute(city.next_week() * np.nan).sum(["origin", "destination", "time"])
    assert totals[6] < 0.8 * totals[1]


@either_model
@pytest.mark.parametrize("dims", [["time"], ["day"], ["origin", "destination"]], ids="-".join)
def test_a_slot_day_or_node_never_observed_is_filled_and_spoils_nothing(dims, n_patterns):
    seen, truth = city.seen(), city.truth()
    gap = xr.zeros_like(seen, bool)
    for dim in dims:
        gap[{dim: 6}] = True
    flows = seen.where(~gap)
    model = city.fit(flows, n_patterns)
    filled, rest = model.impute(flows), seen.isnull() & ~gap
    assert np.isfinite(filled).all()
    assert np.isfinite(width(model, flows)).all()
    assert rmse(filled, truth, rest) < 1.2 * rmse(city.model(n_patterns).impute(seen), truth, rest)
    if n_patterns or len(dims) == 1:
        assert 0.2 < filled.where(gap).mean() / truth.where(gap).mean() < 5


def test_intervals_cover_their_level_of_hidden_counts():
    seen, truth, model = city.seen(), city.truth(), city.model()
    bounds = model.interval(seen)
    inside = (bounds.lower <= truth) & (truth <= bounds.upper)
    assert 0.87 < inside.where(seen.isnull() & (model.impute(seen) >= 5)).mean() < 0.93


@either_model
def test_intervals_hold_the_fit_and_nest_by_level(n_patterns):
    model, seen = city.model(n_patterns), city.seen()
    narrow, wide = model.interval(seen, 0.5), model.interval(seen, 0.99)
    ordered = [0 * wide.lower, wide.lower, narrow.lower, model.reconstruct(seen)]
    assert (np.diff([*ordered, narrow.upper, wide.upper], axis=0) >= 0).all()


def test_intervals_are_wider_where_flow_is_higher():
    widths, busy = width(city.model(), city.seen()), city.model().reconstruct() > 50
    assert widths.where(busy).mean() > 2 * widths.where(~busy).mean()


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "0.9"])
def test_a_level_that_is_no_probability_is_refused(level):
    with pytest.raises(ValueError, match="between 0 and 1"):
        city.model().interval(city.seen(), level)


@either_model
def test_absent_edges_stay_out_of_the_fit_and_are_never_filled(n_patterns):
    seen = city.seen().isel(day=slice(4))
    diagonal = (seen.origin == seen.destination).broadcast_like(seen)
    junk = seen.where(~diagonal, -1e9)
    model, clean = (city.fit(x, n_patterns, absent="diagonal", tol=1e-3) for x in (junk, seen))
    xr.testing.assert_allclose(model.core, clean.core)
    xr.testing.assert_equal(model.impute(junk).where(diagonal), junk.where(diagonal))
    blank = seen.where(~diagonal)
    for result in (model.impute(blank), model.reconstruct(), model.interval(blank).lower):
        assert (result.isnull() == diagonal).all()


@pytest.mark.parametrize("form", ["pairs", "array", "coordinate"])
def test_absent_edges_are_matched_by_label_and_direction(form):
    seen = city.seen().isel(day=slice(3))
    a, b = seen.origin.to_numpy()[[1, 4]]
    mask = ((seen.origin == a) & (seen.destination == b)).reset_coords(drop=True)
    absent = {"pairs": [(a, b)], "array": mask.T[::-1], "coordinate": None}[form]
    flows = seen.assign_coords(absent=mask) if absent is None else seen
    assert (city.fit(flows, 2, absent=absent).reconstruct().isnull() == mask).all()


@pytest.mark.parametrize("absent", ["diag", [("nowhere", "else")], np.eye(12, dtype=bool)])
def test_absent_edges_that_name_no_edges_are_refused(absent):
    with pytest.raises(ValueError, match="`absent`"):
        fenxr.fit(city.seen(), absent=absent)


@pytest.mark.parametrize("dated", [True, False])
def test_a_training_day_with_gaps_keeps_the_scores_that_it_gets_afterwards(dated):
    seen = city.seen().isel(day=slice(8))
    flows = seen.where((seen.day != seen.day[3]) | (seen.time < np.timedelta64(12, "h")))
    flows = flows if dated else flows.drop_vars("day")
    model = city.fit(flows, 4, tol=1e-2)
    city.assert_near(model.reconstruct()[3], model.reconstruct(flows)[3], 2e-3)


def test_a_fit_that_is_stopped_early_fills_gaps_from_what_it_has_learned():
    flows = fenxr.datasets.metro(12, 14, freq="2h").compute()
    seen = flows.astype(float)
    for day in range(14):
        seen[{"day": day, "time": slice(2 + day % 6, 5 + day % 6)}] = np.nan
    models = [fenxr.fit(seen, 6, 6, n_patterns=4, callback=stop) for stop in (lambda _: True, None)]
    early, settled = (float(((m.impute(seen) - flows) ** 2).mean()) ** 0.5 for m in models)
    assert len(models[0].history["passes"]) == 1
    assert early < 1.15 * settled

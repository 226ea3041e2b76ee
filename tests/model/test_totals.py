import numpy as np
import pytest
import sparse
import xarray as xr

import fenxr
from tests.planted import assert_close
from tests.seasons import FAMILIES, SEEN, flows, model


def live(busy=1):
    """Return a day, the same with two slots unfinished, and its sums up to the next."""
    day = flows()[[SEEN]] * busy
    sums = (day.sum(dim).where(day.time < day.time[5]) for dim in ("destination", "origin"))
    return day, day.where(day.time < day.time[3]), *sums


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("names", [["departures"], ["arrivals"], ["departures", "arrivals"]])
def test_filled_flows_add_up_and_keep_what_was_seen(family, names):
    day, seen, departures, arrivals = live()
    seen[0, 0, 1, 3] = day[0, 0, 1, 3]
    sums = {"departures": (departures, "destination"), "arrivals": (arrivals, "origin")}
    found = model(family, False).impute(seen, **{name: sums[name][0] for name in names})
    for name in names:
        assert_close(found.sum(sums[name][1])[..., :5], sums[name][0][..., :5], atol=0.01)
    assert (found[..., :5] >= 0).all()
    assert found.where(seen.notnull()).equals(seen)


@pytest.mark.parametrize("family", FAMILIES)
def test_sums_sharpen_the_next_slot(family):
    day = flows()[[SEEN]] * xr.where(flows().time >= flows().time[3], 2, 1)
    seen, fitted = day.where(day.time < day.time[3]), model(family, False)
    departures = day.sum("destination").where(day.time < day.time[5])
    alone, told = (fitted.impute(seen, departures=x)[..., [5]] for x in (None, departures))
    assert abs(told - day).mean() < 0.9 * abs(alone - day).mean()


@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_narrow_and_a_lone_gap_is_known(family):
    day, seen, departures, arrivals = live()
    seen[0, 0, 1:, 3] = day[0, 0, 1:, 3]
    fitted = model(family, False)
    alone, told = (
        fitted.interval(seen),
        fitted.interval(seen, departures=departures, arrivals=arrivals),
    )
    widths = [float((x.upper - x.lower)[..., 3:5].mean()) for x in (alone, told)]
    assert widths[1] < 0.95 * widths[0]
    assert ((told.lower <= day + 0.01) & (day <= told.upper + 0.01))[..., 3:5].mean() > 0.78
    assert (told.to_array().values[:, 0, 0, 0, 3] == day.values[0, 0, 0, 3]).all()


@pytest.mark.parametrize("family", ["patterns", "counts"])
def test_a_sum_that_took_gaps_for_zeros_is_doubted(family):
    day, seen, *_ = live()
    careless = day.where(day.time < day.time[5]).sum("destination")
    with pytest.warns(UserWarning, match="departures leave no trip .*skipna=False") as caught:
        model(family, False).impute(seen, departures=careless)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("family", ["patterns", "counts"])
def test_labels_tiles_and_laziness_change_nothing(family, small_tiles):
    _, seen, departures, arrivals = live()
    expected = model(family, False).impute(seen, departures=departures, arrivals=arrivals)
    small_tiles(100)
    turned = departures[0, ::-1, :5].drop_vars("day").T
    found = model(family, False).impute(
        seen[:, ::-1, :, ::-1].chunk(), departures=turned, arrivals=arrivals.chunk()
    )
    assert found.chunks
    assert_close(found[:, ::-1, :, ::-1].compute(), expected, atol=0.05)


def test_sparse_flows_take_sums_too():
    day, seen, departures, _ = live()
    marked = day.copy(data=sparse.COO(seen.fillna(0).values))
    marked = marked.assign_coords(observed=seen.notnull().any(["origin", "destination"]))
    found, expected = (
        model("counts", False).impute(x, departures=departures) for x in (marked, seen)
    )
    assert_close(found.compute(), expected, atol=1e-3)


def test_a_sum_counts_only_the_nodes_that_the_flows_have():
    day, seen, _, _ = live()
    departures = day[:, :, :4].sum("destination")
    found = model(told=False).impute(seen[:, :, :4], departures=departures)
    assert_close(found.sum("destination"), departures, atol=0.01)


def test_signed_flows_are_shifted():
    data = fenxr.simulate(missing=0.3)
    fitted = data.flows.fen.fit(3, 8, smoothing=0.1, plain=True)
    sums = data.flows.fillna(-1.0).sum("destination")
    found = fitted.impute(data.flows, departures=sums)
    assert_close(found.sum("destination"), sums, atol=1e-3)


def test_sums_that_cannot_hold_name_the_node_and_slot():
    _, seen, departures, arrivals = live()
    fitted, less = model(told=False), departures.copy()
    less[0, 2, 1] -= 1
    with pytest.raises(ValueError, match=r"departures of '?c'? in the slot .*03:00.* already have"):
        fitted.impute(seen, departures=less)
    with pytest.warns(UserWarning, match="no gap to take the rest"):
        fitted.impute(seen, departures=departures + 1)
    with pytest.raises(ValueError, match="cannot both hold"):
        fitted.impute(seen, departures=departures, arrivals=2 * arrivals[..., 3:])


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda x: x.rename(origin="destination"), "must have the dimensions"),
        (lambda x: x.assign_coords(day=x.day + np.timedelta64(1, "D")), "'day' labels"),
        (lambda x: x.assign_coords(origin=list("abcdez")), "'origin' labels.*z"),
        (lambda x: x.drop_vars("time")[..., :3], "length of 'time'"),
        (lambda x: x * np.inf, "infinite"),
        (lambda x: x.values, "must be a DataArray"),
    ],
)
def test_bad_sums_are_refused(spoil, reason):
    _, seen, departures, _ = live()
    with pytest.raises((TypeError, ValueError), match=reason):
        model(told=False).impute(seen, departures=spoil(departures))

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fenxr.labels.layout import Layout
from tests.planted import assert_close, fit, planted

HOURS = np.array([0, 1, 2, 2.5, 3, 6, 7, 8, 12, 13, 20, 21])
KINDS = {
    "numbers": lambda hours: pd.Index(hours * 60 - 100),
    "timedeltas": lambda hours: pd.to_timedelta(hours, "h"),
    "datetimes": lambda hours: pd.Timestamp("2025-03-03 05:00") + pd.to_timedelta(hours, "h"),
    "zoned": lambda hours: KINDS["datetimes"](hours).tz_localize("Asia/Kolkata"),
}


def on(times):
    return planted().assign_coords(time=times)


@pytest.fixture(scope="module", params=KINDS)
def timed(request):
    kind = KINDS[request.param]
    return fit(on(kind(HOURS)), smoothing=20), kind


def test_the_kind_and_unit_of_time_do_not_change_the_fit(timed):
    assert_allclose(timed[0].curves, fit(on(HOURS), smoothing=20).curves, atol=1e-8)


def test_reconstruct_is_linear_between_uneven_slots(timed):
    (model, kind), wanted = timed, np.array([20.5, 0, 4, 2.25, 21, 4])
    found = model.reconstruct(time=kind(wanted))
    expected = model.reconstruct().assign_coords(time=HOURS).interp(time=wanted)
    assert_allclose(found, expected, atol=1e-10)
    assert (found.indexes["time"] == kind(wanted)).all()


def test_one_time_gives_no_time_dimension(timed):
    model, kind = timed
    times = kind(np.array([4.0]))
    assert_close(model.reconstruct(time=times[0]), model.reconstruct(time=times).squeeze("time"))


def test_the_models_own_coordinate_can_be_passed_back(timed):
    model, fitted = timed[0], timed[0].reconstruct()
    assert_close(model.reconstruct(time=fitted.time), fitted)
    assert_allclose(model.reconstruct(time=fitted.time[3]), fitted.isel(time=3))


@pytest.mark.parametrize("hour", [-0.5, 21.5, 24 * 3 + 22, np.nan])
def test_times_out_of_range_are_refused(timed, hour):
    model, kind = timed
    with pytest.raises(ValueError, match="within the fitted range"):
        model.reconstruct(time=kind(np.array([1, hour])))


def test_the_spacing_weighs_the_penalty():
    even, uneven = (fit(on(times), smoothing=200).curves.values for times in (range(12), HOURS))
    assert not np.allclose(even, uneven, atol=1e-2)


@pytest.mark.parametrize("time", ["04:00", "4h", datetime.time(4), np.timedelta64(4, "h")], ids=str)
def test_a_clock_time_may_be_spelled_in_many_ways(time):
    model = fit(on(KINDS["timedeltas"](HOURS)))
    assert_close(model.reconstruct(time=time), model.reconstruct(time=pd.Timedelta(hours=4)))


@pytest.mark.parametrize("time", ["09:00", "2025-03-03 09:00", datetime.time(9)], ids=str)
def test_a_model_on_datetimes_reads_text_and_clock_times(time):
    model = fit(on(KINDS["datetimes"](HOURS)))
    expected = model.reconstruct(time=pd.Timestamp("2025-03-03 09:00"))
    assert_close(model.reconstruct(time=time), expected)


@pytest.mark.parametrize("kind", ["datetimes", "zoned"])
@pytest.mark.parametrize("later", [-1, 1, 30])
def test_another_dates_clock_times_match_the_models(kind, later):
    times = KINDS[kind](HOURS)
    model = fit(on(times))
    assert_allclose(model.impute(on(times + pd.Timedelta(days=later))), model.impute(on(times)))


def test_clock_times_match_across_a_change_to_summer_time():
    winter, summer = (
        pd.date_range(f"2025-{month}-01 06:00", periods=12, freq="h", tz="Europe/Paris")
        for month in ("03", "04")
    )
    model = fit(on(winter))
    assert_allclose(model.impute(on(summer)), model.impute(on(winter)))


def test_a_day_picked_from_zoned_days_keeps_its_weekday():
    flows = planted().assign_coords(day=pd.date_range("2025-03-03", periods=4, tz="Asia/Kolkata"))
    assert Layout.of(flows.isel(day=0), None, Layout.of(flows, None)).kinds.tolist() == [0]


def test_clock_times_as_text_are_sorted_as_times():
    model = fit(on([f"{hour}:00" for hour in range(12)]))
    assert_allclose(model.curves, fit(planted()).curves, atol=1e-8)


def test_times_that_differ_by_rounding_match():
    model = fit(on(np.arange(12) / 10))
    assert model.impute(on(np.arange(12) * 0.1)).notnull().all()


@pytest.mark.parametrize(
    ("time", "message"),
    [([], "empty"), (pd.Timedelta(hours=1), "model's kind"), ([[1, 2], [3, 4]], "one dimension")],
)
def test_unusable_times_are_explained(time, message):
    with pytest.raises(ValueError, match=message):
        fit(planted()).reconstruct(time=time)

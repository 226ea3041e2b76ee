import pickle
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr

from fenxr.datasets import metro


@pytest.fixture(scope="module")
def city():
    return metro(outages=False).compute()


@pytest.fixture(scope="module")
def weekdays(city):
    return city.sel(day=city["day"].dt.dayofweek < 5)


def test_flows_are_labelled_counts_marked_as_simulated(city):
    assert (city.name, city.dtype, city.attrs["units"]) == ("flows", np.float32, "trips")
    assert city.dims == ("day", "origin", "destination", "time")
    assert "simulated" in city.attrs["source"]
    assert (np.diff(city["day"]) == np.timedelta64(1, "D")).all()
    assert (city["time"] == np.arange(24) * np.timedelta64(1, "h")).all()
    assert (city == abs(city.round())).all()


def test_a_huge_city_computes_nothing_and_has_a_small_graph():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        flows = metro(2000, 365, freq="15min")
    assert len(pickle.dumps(flows.data.dask)) < 200_000


def test_a_chunk_takes_chunk_sized_memory():
    chunk = metro(2000, 2, freq="15min").data.blocks[1, 5]
    tracemalloc.start()
    try:
        chunk.compute(scheduler="synchronous")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * chunk.nbytes


@pytest.mark.parametrize(
    ("n_stations", "freq", "chunk"),
    [
        (40, "1h", (64, 40, 40, 24)),
        (256, "45min", (2, 256, 256, 32)),
        (418, "1h", (1, 418, 418, 24)),
        (419, "1h", (1, 417, 419, 24)),
        (2000, "15min", (1, 21, 2000, 96)),
    ],
)
def test_chunks_are_a_power_of_two_of_days_or_strips_of_one(n_stations, freq, chunk):
    assert metro(n_stations, 100, freq=freq).data.chunksize == chunk


@pytest.mark.parametrize("n_stations", [3, 800, 2000, 13_000])
def test_any_size_has_unique_names_and_all_zones(n_stations):
    flows = metro(n_stations, 1)
    assert len(set(flows["origin"].values)) == n_stations
    assert set(flows["origin_zone"].values) == {"hub", "business", "residential"}


def test_a_longer_city_extends_a_shorter_one():
    xr.testing.assert_identical(metro(8, 30)[:9].compute(), metro(8, 9).compute())


def test_cities_of_different_seeds_stay_apart_in_one_graph():
    first, second = dask.compute(metro(8, 2).data, metro(8, 2, seed=1).data)
    assert not np.array_equal(first, second, equal_nan=True)


def test_commuters_go_to_work_in_the_morning_and_home_in_the_evening(weekdays):
    def trips(start, end):
        edges = (weekdays["origin_zone"] == start) & (weekdays["destination_zone"] == end)
        return weekdays.where(edges).sum(["day", "origin", "destination"]).values

    out, back = trips("residential", "business"), trips("business", "residential")
    assert out[8] > 4 * back[8]
    assert back[18] > 4 * out[18]


def test_weekends_are_quieter_and_have_no_morning_peak(city, weekdays):
    weekend = city.drop_sel(day=weekdays["day"])
    assert weekend.mean() < 0.8 * weekdays.mean()
    assert weekend[..., 8].mean() < 0.5 * weekend[..., 14].mean()


def test_days_differ_by_more_than_counting_noise(weekdays):
    totals = weekdays.sum(["origin", "destination", "time"])
    assert 0.03 < totals.std() / totals.mean() < 0.15


def test_stations_vary_about_tenfold(city):
    totals = city.sum(["day", "destination", "time"])
    assert 6 < totals.max() / totals.min() < 16


def test_trips_fall_off_with_distance(city):
    totals = city.sum(["day", "time"])
    lift = (totals / totals.sum("origin") / totals.sum("destination")).values
    km = np.hypot(*(city[f"origin_{a}"] - city[f"destination_{a}"] for a in "xy")).values
    assert np.corrcoef(km[km > 0], np.log(lift[km > 0]))[0, 1] < -0.6


@pytest.mark.parametrize("n_stations", [4, 40], ids=["busy", "sparse"])
def test_counts_are_poisson(n_stations):
    # Neighbouring minutes share a mean, so their squared difference averages their sum.
    counts = metro(n_stations, 2, freq="1min", outages=False).values
    a, b = counts[..., ::2], counts[..., 1::2]
    assert ((a - b) ** 2).sum() / (a + b).sum() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("kept", ["origin", "destination", "time"])
def test_fine_slots_add_up_to_the_hourly_city(city, kept):
    fine = metro(n_days=2, freq="2min", outages=False).compute().coarsen(time=30).sum()
    others = [dim for dim in city.dims if dim != kept]
    a, b = fine.sum(others).values, city[:2].sum(others).values
    assert (abs(a - b) <= 5 * np.sqrt(a + b)).all()


def test_outages_hide_station_days_and_hours_and_change_nothing_else(city):
    flows = metro().compute()
    xr.testing.assert_equal(flows.fillna(city), city)
    gaps = flows.isnull()
    leaving, arriving = gaps.all(["destination", "time"]), gaps.all(["origin", "time"])
    hours = gaps.all(["origin", "destination"])
    assert leaving.any()
    assert 8 <= hours.sum() <= 12
    assert (gaps == (leaving | arriving | hours)).all()


def test_strips_of_one_day_agree_on_which_stations_are_out():
    gaps = np.isnan(metro(500, 1).values[0, :, :, 0])
    assert gaps.any()
    np.testing.assert_array_equal(gaps, gaps.T)


def test_the_city_survives_zarr_without_a_warning(tmp_path):
    flows = metro(5, 8)
    flows.to_zarr(tmp_path / "city.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "city.zarr", consolidated=False)["flows"]
    xr.testing.assert_equal(stored.compute(), flows.compute())


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_stations", 2), ("n_days", 0), ("seed", -1)]
    + [("freq", freq) for freq in ("7min", "soon", "0h", "-1h", "48h", "90s", 15, None)],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}="):
        metro(**{name: value})

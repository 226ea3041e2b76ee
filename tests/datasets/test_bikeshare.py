import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chisquare

import fenxr
from fenxr.datasets import bikeshare
from fenxr.datasets._bikeshare import trip_tables
from fenxr.datasets._rides import _Districts, dock_positions


@pytest.fixture(scope="module")
def trips():
    return pd.concat(trip_tables(100, 28, 100_000), ignore_index=True)


def test_the_table_holds_the_trips_of_the_flows():
    flows = bikeshare(12, 3, 4000, freq="15min", seed=2)
    table = pd.concat(trip_tables(12, 3, 4000, seed=2), ignore_index=True)
    assert flows.data.data.sum() == len(table) == 4000
    assert "simulated" in flows.attrs["source"]
    np.testing.assert_array_equal(flows.data.todense(), fenxr.from_records(table, freq="15min"))
    assert not table.equals(pd.concat(trip_tables(12, 3, 4000), ignore_index=True))


def test_pairs_follow_their_sizes_and_decay_with_distance():
    rng, position = np.random.default_rng(0), dock_positions(30, 0)
    sends, receives = rng.uniform(1, 3, (2, 30))
    counts = np.zeros((30, 30))
    np.add.at(counts, tuple(_Districts(position).draw(sends, receives, 100_000, rng)), 1)
    chances = np.outer(sends, receives) * np.exp(-abs(position[:, None] - position))
    apart = ~np.eye(30, dtype=bool)
    assert chisquare(counts[apart], 100_000 * chances[apart] / chances[apart].sum()).pvalue > 0.01


def test_weekdays_have_rush_hours_and_some_are_wet(trips):
    weekend = trips.time.dt.day_of_week >= 5
    assert trips.time[~weekend].dt.hour.mode()[0] in (8, 17)
    assert 11 <= trips.time[weekend].dt.hour.mode()[0] <= 17
    daily = trips.time[~weekend].dt.date.value_counts()
    assert daily.min() < 0.7 * daily.median()


def test_stations_are_unequal_and_a_few_open_late(trips):
    sizes = trips.origin.value_counts()
    assert sizes.iloc[0] > 8 * sizes.median()
    first = trips.groupby("origin", observed=True).time.min()[sizes.index[sizes > 200]]
    assert 1 <= (first > "2025-01-09").sum() <= 4


def test_some_ride_in_groups(trips):
    assert 0.03 < trips.duplicated().mean() < 0.2


def test_empty_cells_cost_no_memory():
    bikeshare(3, 1, 1)
    tracemalloc.start()
    flows = bikeshare(10_000, 2, 1000, freq="1min")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < flows.sizes["origin"] ** 2  # not a byte for each edge


@pytest.mark.parametrize(
    "bad", [{"n_stations": 2}, {"n_trips": 0}, {"n_days": 1.5}, {"freq": "7h"}]
)
def test_bad_sizes_are_refused_by_name(bad):
    with pytest.raises((TypeError, ValueError), match=next(iter(bad))):
        bikeshare(**bad)

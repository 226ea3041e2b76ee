import dask.array as da
import numpy as np
import pytest
import xarray as xr

import fenxr
from fenxr.execution.tiles import Tiles
from fenxr.model import arguments, stages
from fenxr.numerics.census import take_census
from fenxr.search import sampling
from tests import city
from tests.city import rmse


@pytest.fixture
def large_days(monkeypatch):
    """Make a day of 12 slots large if it has more than 8 nodes."""
    monkeypatch.setattr(sampling, "_LARGE_DAY", 8 * 8 * 12)
    monkeypatch.setattr(sampling, "_FEWEST_OBSERVED", 100)


def subnetwork(values, n_communities=0):
    data = Tiles.of(values)
    return sampling.subnetwork(data, take_census(data)[0], n_communities)


def growing(nodes=16):
    """Return flows in which each node is busier than the one before."""
    size = np.arange(1.0, nodes + 1)
    return np.outer(size, size)[..., None] * np.random.default_rng(0).uniform(
        1, 1.01, (2, 1, 1, 12)
    )


def test_a_large_store_is_sampled_on_every_weekday_and_never_on_an_empty_day():
    values = np.ones((365, 1, 1, 1))
    values[300:] = np.nan
    days = sampling.sample_days(take_census(Tiles.of(values))[0], 2**24)
    assert len(set(days)) == len(days) == 14
    assert set(days % 7) == set(range(7))
    assert days.max() < 300


@pytest.mark.parametrize("rows", [1, 3, 16])
def test_a_subnetwork_runs_from_the_busiest_node_to_the_quiet_ones(large_days, small_tiles, rows):
    small_tiles(rows * 16 * 12)
    nodes, values = subnetwork(da.from_array(growing()))
    np.testing.assert_array_equal(nodes, np.arange(1, 16, 2))
    np.testing.assert_array_equal(values, growing()[:, 1::2, 1::2])


def test_a_subnetwork_has_room_for_the_communities_asked_for(large_days):
    assert len(subnetwork(growing(), 6)[0]) == 12
    assert subnetwork(growing(), 8) is None


def test_small_days_and_barely_seen_ones_are_searched_whole(large_days):
    assert subnetwork(growing(8)) is None
    values = growing()
    values[..., 1:] = values[1] = np.nan
    assert subnetwork(values) is None


@pytest.mark.parametrize("n_patterns", [6, 0])
def test_a_search_on_a_subnetwork_leads_to_as_good_a_fit_of_all_nodes(request, n_patterns):
    seen, truth, whole = city.seen(), city.truth(), city.model(n_patterns)
    request.getfixturevalue("large_days")
    model = city.fit(seen, n_patterns)
    assert model.selection.average_error.item() != whole.selection.average_error.item()
    found, expected = (rmse(m.impute(seen), truth, seen.isnull()) for m in (model, whole))
    assert found < 1.03 * expected


def test_a_search_on_a_subnetwork_is_kept_in_the_checkpoint(large_days, monkeypatch, tmp_path):
    seen, path = city.seen(), tmp_path / "fit.npz"
    expected = city.fit(seen, absent="diagonal")
    city.fit(seen, absent="diagonal", checkpoint=path, callback=lambda _: True)
    monkeypatch.delattr(stages, "choose")
    resumed = city.fit(seen, absent="diagonal", checkpoint=path)
    xr.testing.assert_allclose(resumed.impute(seen), expected.impute(seen))


def test_days_too_large_for_edge_patterns_do_without_unless_asked(monkeypatch):
    monkeypatch.setattr(arguments, "_LARGEST_PATTERNED_DAY", 1000)
    with pytest.warns(UserWarning, match="12 nodes and 12 slots.*n_patterns=0"):
        assert city.fit(city.seen(), "auto").n_patterns == 0
    assert fenxr.select(city.seen(), 4, 5, n_patterns=2).n_patterns.eq(2).all()

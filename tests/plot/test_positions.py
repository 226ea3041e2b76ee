import numpy as np
import pytest

from fenxr.labels.layout import Layout
from fenxr.plot.positions import find_positions
from tests import city


@pytest.fixture(scope="module")
def place():
    network, flows = city.model()._subject().network(), city.truth().reset_coords(drop=True)

    def positions(traits=network.traits, **coords):
        placed = flows.assign_coords({name: ("origin", own) for name, own in coords.items()})
        return find_positions(Layout.of(placed, None), network._replace(traits=traits))

    return positions


@pytest.mark.parametrize("west", [10, 179.9, -0.1])
def test_degrees_become_true_kilometres_also_across_the_date_line(place, west):
    lon = (west + np.arange(12) % 4 / 10 + 180) % 360 - 180
    points = place(lon=lon, lat=60 + np.arange(12) // 4 / 10).flat()
    assert points[3] - points[0] == pytest.approx(0.3 * 111.19 / 2, rel=0.01)
    assert points[8] - points[0] == pytest.approx(0.2j * 111.19, rel=0.01)


def test_missing_and_wild_coordinates_do_not_shrink_the_map(place):
    lon, lat = 13 + np.arange(12) % 4 / 100, 52 + np.arange(12) // 4 / 100
    lon[:4], lat[:4] = [np.nan, 0, 13, 52], [52, 0, 520, 13]
    found = place(lon=lon, lat=lat)
    assert np.flatnonzero(found.missing).tolist() == [0, 1, 2]
    assert np.flatnonzero(found.far).tolist() == [3]
    np.testing.assert_allclose(found.points[4:], lon[4:] + 1j * lat[4:])
    assert np.abs(found.flat()).max() < 3


def test_with_too_few_coordinates_like_nodes_stand_together(place):
    kinds, few = np.arange(12) % 2, np.where(np.arange(12) < 3, np.arange(12), np.nan)
    traits = np.eye(2)[kinds] + np.random.default_rng(0).normal(0, 0.05, (12, 2))
    found = place(traits, x=few, y=few)
    apart = np.abs(found.points[:, None] - found.points) + np.diag(np.full(12, np.inf))
    assert not found.axes
    assert (kinds[apart.argmin(axis=1)] == kinds).all()

import numpy as np
import pytest
import xarray as xr

import fenxr
from tests import city

each_kind = pytest.mark.parametrize("kind", ["random", "edge-day", "node-day", "blackout"])


def hidden(kind, fraction=0.25, **options):
    flows = xr.DataArray(np.ones((100, 12, 12, 12)), dims=city.truth().dims)
    return fenxr.holdout(flows, fraction, kind=kind, **options).isnull().to_numpy()


@each_kind
def test_about_the_fraction_asked_for_is_hidden(kind):
    assert hidden(kind).mean() == pytest.approx(0.25, abs=0.04)
    assert not hidden(kind, 0).any()


@each_kind
def test_the_seed_alone_decides_what_is_hidden(kind):
    assert (hidden(kind, seed=1) == hidden(kind, seed=1)).all()
    assert (hidden(kind, seed=1) != hidden(kind, seed=2)).any()


@each_kind
def test_any_chunking_order_and_tiling_hides_the_same_entries(kind, small_tiles):
    expected = fenxr.holdout(city.truth(), kind=kind)
    small_tiles(800)
    found = fenxr.holdout(city.truth().transpose("time", ...).chunk(day=3, origin=5), kind=kind)
    assert found.chunks
    xr.testing.assert_identical(found.compute(), expected.transpose("time", ...))


def test_an_edge_day_is_hidden_whole():
    mask = hidden("edge-day")
    assert (mask == mask[..., :1]).all()


def test_a_node_day_hides_both_directions():
    mask = hidden("node-day")
    closed = mask.all(axis=(2, 3))
    assert (mask == (closed[:, :, None] | closed[:, None])[..., None]).all()


def test_a_blackout_is_one_run_of_slots_on_all_edges():
    mask = hidden("blackout")
    assert (mask == mask[:, :1, :1]).all()
    assert all(np.ptp(np.flatnonzero(day)) == 2 for day in mask[:, 0, 0])


def test_integers_keep_their_values_and_labels():
    counts = city.truth().astype("int32")
    seen = fenxr.holdout(counts)
    assert seen.isnull().any()
    xr.testing.assert_equal(seen.fillna(counts), counts)


@pytest.mark.parametrize(
    ("name", "value"),
    [("fraction", 1), ("fraction", -0.1), ("fraction", np.nan), ("kind", "day"), ("seed", -1)],
)
def test_a_bad_option_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        fenxr.holdout(city.truth(), **{name: value})

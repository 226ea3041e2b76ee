import numpy as np
import pytest

from fenxr.execution.tiles import Tiles
from fenxr.numerics.census import take_census
from fenxr.numerics.gaps import Hiding, hide, like_own_gaps, only_hidden
from fenxr.numerics.passes import Span

SHAPE = (30, 10, 10, 12)
WHOLE = Span(slice(0, 30), slice(0, 10))
SHAPES = ("random", "edge_day", "node_day", "blackout")
MIXED = Hiding(1, 0.1, 0.1, 0.1, 0.1, blackout_slots=3)


def test_a_blocks_mask_is_its_part_of_the_whole_mask():
    span = Span(slice(4, 19), slice(3, 7))
    assert (MIXED.mask(span, (15, 4, 10, 12)) == MIXED.mask(WHOLE, SHAPE)[span]).all()


def test_kept_and_hidden_entries_split_the_data():
    kept, hidden = (split(np.ones(SHAPE), WHOLE, MIXED) for split in (hide, only_hidden))
    assert (np.isnan(kept) != np.isnan(hidden)).all()


def mimic(gaps, absent=None):
    census = take_census(Tiles.of(np.where(gaps, np.nan, 1.0)))[0]
    return like_own_gaps(census, np.zeros((10, 10), bool) if absent is None else absent, 0.1, 0)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_search_hides_entries_in_the_shape_of_the_datas_own_gaps(shape):
    hiding = mimic(Hiding(0, blackout_slots=3, **{shape: 0.2}).mask(WHOLE, SHAPE))
    assert getattr(hiding, shape) >= 0.07
    assert sum(getattr(hiding, name) for name in SHAPES) == pytest.approx(0.1)
    assert hiding.blackout_slots == (3 if shape == "blackout" else 1)


def test_absent_edges_are_not_gaps_to_mimic():
    absent = np.eye(10, dtype=bool)
    assert mimic(np.broadcast_to(absent[..., None], SHAPE), absent).random == pytest.approx(0.1)


def test_the_search_finds_entries_to_hide_after_a_holdout_of_the_same_seed():
    gaps = Hiding(0, random=0.4).mask(WHOLE, SHAPE)
    assert mimic(gaps).mask(WHOLE, SHAPE)[~gaps].mean() == pytest.approx(0.1, abs=0.01)

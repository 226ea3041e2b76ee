import numpy as np
import pytest

import fenxr
from fenxr.families.patterns.model import PatternModel
from tests.families.wide import over_the_mean, wide


@pytest.fixture
def weak_rival(families):
    """Leave only the paper's model against the averages, at ranks that describe little."""
    for name in set(families) - {"tucker", "average"}:
        del families[name]
    return {"n_communities": 2, "n_basis": 1, "smoothing": 0.0}


@pytest.mark.parametrize("seed", range(3))
def test_the_default_is_no_worse_than_each_edges_mean(seed):
    truth, seen = wide(seed)
    assert over_the_mean(fenxr.fit(seen, n_communities=4, smoothing=0.0), truth, seen) < 1.05


def test_a_model_that_misses_a_large_edge_loses_though_none_of_it_is_held_out(monkeypatch):
    truth, _ = wide(0, days=4, diagonal=0, nodes=12)
    truth[:, 0, 0] = truth.max() * 30
    expand = PatternModel.expand

    def blind(*args):
        flows = expand(*args)
        flows[:, 0, 0] = 0
        return flows

    monkeypatch.setattr(PatternModel, "expand", blind)
    monkeypatch.setattr("fenxr.families.average.family.predicts_better", lambda *_: False)
    assert "simple average" in repr(fenxr.fit(truth, n_communities=2, smoothing=0.0))


@pytest.mark.parametrize("name", ["mean", "mean curve", "mean curve on weekdays and at weekends"])
def test_the_average_that_made_the_flows_is_chosen_and_exact(name, weak_rival, small_tiles):
    small_tiles(200)
    like, rng = wide(0, days=14, slots=4, nodes=8)[1], np.random.default_rng(0)
    weekend = like.day.dt.dayofweek >= 5
    means = rng.normal(0, 5, (2 if "week" in name else 1, 8, 8, 4 if "curve" in name else 1))
    seen = 0 * like + means[weekend.values % len(means)] + rng.standard_normal(like.shape)
    model = fenxr.fit(seen, **weak_rival)
    assert f"each edge's {name}\n" in repr(model)
    groups = seen.groupby(weekend.rename("part") & ("week" in name))
    expected = groups.map(lambda x: x.fillna(x.mean("day" if "curve" in name else ["day", "time"])))
    known = expected.notnull()
    np.testing.assert_allclose(model.impute(seen).where(known), expected, atol=1e-5)


def test_new_days_get_their_level_and_intervals_cover_at_every_size(weak_rival, tmp_path):
    truth, seen = wide(1, days=8, slots=2)
    fenxr.fit(seen, **weak_rival).save(tmp_path / "model.zarr")
    model = fenxr.load(tmp_path / "model.zarr")
    np.testing.assert_allclose(model.reconstruct(2 * seen), 2 * model.reconstruct(seen), rtol=0.01)
    bounds = model.interval(seen, 0.9)
    inside = ((bounds.lower <= truth) & (truth <= bounds.upper)).where(seen.isnull())
    size = truth.mean(["day", "time"])
    for part in (size < 100, (size >= 100) & (size < 2000), size >= 2000):
        assert float(inside.where(part).mean()) == pytest.approx(0.9, abs=0.04)


def test_an_unseen_edge_is_filled_like_its_kind(weak_rival):
    truth, seen = wide(2, tail=0.1)
    seen[:, 5, 5:7] = np.nan
    filled = fenxr.fit(seen, **weak_rival).impute(seen)
    assert float(abs(np.log(filled / truth))[:, 5, 5:7].max()) < np.log(4)


@pytest.mark.parametrize("choice", [{"plain": True}, {"n_patterns": 0}, {"n_patterns": 1}])
def test_no_average_replaces_the_model_that_was_asked_for(choice):
    seen = wide(0, nodes=10)[1]
    assert "simple average," not in repr(fenxr.fit(seen, n_communities=2, smoothing=0.0, **choice))

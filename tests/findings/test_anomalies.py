import numpy as np
import pandas as pd
import pytest

import fenxr
from tests import networks

DAY = np.datetime64("2025-03-12")


def by_size():
    return networks.network()[0].sum(["day", "destination", "time"]).to_series().sort_values().index


@pytest.mark.parametrize("rank", [0, -1], ids=["quietest", "busiest"])
def test_a_surge_at_one_station_ranks_first_though_the_model_was_fitted_to_it(rank):
    flows = networks.with_surge(networks.seen(), by_size()[rank], DAY)
    model = flows.fen.fit(n_patterns=8)
    worst = model.anomalies(flows, by="node").iloc[0]
    assert (worst.node, worst.day) == (by_size()[rank], DAY)
    # A hub's surge makes the whole network busier, and `expected` allows for that.
    assert 2.3 < worst.observed / worst.expected < 3.4
    assert model.anomalies(flows).day[0] == DAY


def test_a_surge_that_the_papers_core_absorbs_still_shows():
    flows = networks.seen()
    flows = flows.where(flows.day != DAY, 1.5 * flows)
    table = flows.fen.fit(4, 5, smoothing=0, plain=True, tol=1e-4).anomalies(flows)
    assert (table.day[0], table.reason[0]) == (DAY, "total")
    assert table.score[0] > 2 * table.score[1]


@pytest.mark.slow
def test_ordinary_days_and_weekends_are_not_anomalies():
    table = networks.model().anomalies(networks.seen())
    assert len(table) == 21
    assert table.score.max() < 4
    assert table.score.is_monotonic_decreasing


def test_a_weekday_that_looks_like_a_weekend_is_one():
    sunday_as_monday = networks.seen().isel(day=[6]).assign_coords(day=[pd.Timestamp("2025-03-24")])
    assert networks.model().anomalies(sunday_as_monday).score[0] > 6


def test_a_day_of_the_usual_total_at_other_hours_is_one():
    late = networks.seen().sel(day=[DAY]).roll(time=3)
    worst = networks.model().anomalies(late).iloc[0]
    assert worst.score > 6
    assert worst.reason == "timing"


def test_scores_are_comparable_between_busy_and_quiet_nodes():
    scores = networks.model().anomalies(networks.seen(), by="node").groupby("node").score.mean()
    quiet, busy = scores[by_size()[:8]].mean(), scores[by_size()[-8:]].mean()
    assert 0.5 < quiet / busy < 2


def test_an_edges_surge_is_named_with_its_observed_total():
    flows, (origin, destination) = networks.seen().copy(), by_size()[-2:]
    flows.loc[DAY, origin, destination] *= 3
    table = networks.model().anomalies(flows, by="edge", limit=5)
    assert len(table) == 5
    assert tuple(table.iloc[0, :3]) == (origin, destination, DAY)
    assert table.observed[0] == flows.loc[DAY, origin, destination].sum()


@pytest.mark.parametrize("by", ["day", "node", "edge"])
def test_lazy_and_split_days_give_the_same_table(by, small_tiles):
    flows = networks.seen().isel(day=slice(3))
    expected = networks.model().anomalies(flows, by, limit=20)
    small_tiles(entries=4000)
    found = networks.model().anomalies(flows.chunk(day=2, origin=7), by, limit=20)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_what_was_not_observed_has_no_row():
    flows = networks.seen().isel(day=slice(3))
    flows = flows.where(
        (flows.day != flows.day[1]) & (flows.origin != "n00") & (flows.destination != "n00")
    )
    table = networks.model().anomalies(flows, by="node")
    assert len(table) == 2 * 29
    assert np.isfinite(table.score).all()


def test_signed_flows_of_one_unlabelled_day_are_scored():
    flows = fenxr.simulate(missing=0.2).flows
    model = flows.fen.fit(3, 8, smoothing=0.1, plain=True)
    assert model.anomalies(flows + 2 * (flows.origin == 4), by="node").node[0] == 4


def test_an_unknown_level_is_refused():
    with pytest.raises(ValueError, match="by must be"):
        networks.model().anomalies(networks.seen(), by="week")


def test_an_opening_is_found_and_shows_on_its_own_day_only():
    flows = networks.seen()
    closed = ((flows.origin == "n05") | (flows.destination == "n05")) & (flows.day < DAY)
    flows = flows * ~closed
    model = flows.fen.fit(n_patterns=8)
    assert model.openings().to_numpy().tolist() == [["n05", DAY, "opens"]]
    table = model.anomalies(flows, by="node")
    assert (table.node[0], table.day[0]) == ("n05", DAY)
    assert table.score[1] < 6
    assert not table.query("node == 'n05' and day < @DAY").score.any()
    assert networks.model().openings().empty


def test_a_slow_trend_is_not_an_anomaly_but_a_dip_in_it_is():
    flows = networks.network((4, 3), days=70)[0]
    flows = flows * flows.day.copy(data=np.linspace(1, 2, 70))
    flows = flows.where(flows.day != flows.day[45], 0.65 * flows)
    table = flows.fen.fit(n_patterns=4).anomalies(flows)
    assert table.day[0] == flows.indexes["day"][45]
    assert table.score[1] < 4

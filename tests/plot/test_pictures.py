"""What each picture shows of a default model of the simulated city."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests import city


@pytest.fixture(scope="module")
def model():
    return city.model()


@pytest.fixture(scope="module")
def flows():
    return city.seen()


def texts(labels):
    return [label.get_text() for label in labels]


def test_an_edge_shows_observations_fit_and_interval(model, flows, ax):
    a, b = flows.origin.values[:2]
    assert model.plot.edge(flows, a, b, "2025-01-08", level=0.8, ax=ax) is ax
    day, edge = flows.sel(day=["2025-01-08"]), {"origin": a, "destination": b}
    observed, fitted = ax.lines
    np.testing.assert_array_equal(observed.get_xdata(), np.arange(0, 24, 2))
    np.testing.assert_array_equal(observed.get_ydata(), day.sel(edge)[0])
    np.testing.assert_allclose(fitted.get_ydata(), model.reconstruct(day).sel(edge)[0])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(model.interval(day, 0.8).upper.sel(edge).max())
    assert ax.get_title() == f"{a} → {b}\nWednesday 8 January 2025"
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time of day", "trips")
    assert "06:00" in texts(ax.get_xticklabels())
    assert "80% interval" in texts(ax.get_legend().get_texts())


def test_only_the_drawn_day_of_lazy_flows_is_read(model, flows, ax):
    lazy, read = flows.chunk(day=1), set()

    def note(block, block_id):
        read.add(block_id[0])
        return block

    lazy = lazy.copy(data=lazy.data.map_blocks(note, meta=lazy.data._meta))
    model.plot.edge(lazy, *flows.origin.values[:2], flows.day[3], ax=ax)
    assert read == {3}


def test_the_grid_has_origins_in_rows_whatever_the_order_of_the_flows(model, flows, ax):
    a, b = flows.origin.values[[4, 1]]
    shuffled = flows.transpose().isel(time=slice(None, None, -1), origin=slice(None, None, -1))
    grid = model.plot.edges(shuffled, [a, b], ax=ax)
    wanted = flows.sel(origin=a, destination=b).isel(day=-1)
    np.testing.assert_array_equal(grid[0, 1].lines[0].get_ydata(), wanted)
    assert (grid[0, 0].get_ylabel().split(), grid[0, 1].get_title().split()) == (
        ["from", a],
        ["to", b],
    )


@pytest.mark.parametrize("rotated", [True, False])
def test_membership_rows_carry_their_own_names(model, ax, rotated):
    model.plot.membership(rotated=rotated, n=3, ax=ax)
    columns = [int(text.split()[0]) for text in texts(ax.get_xticklabels())]
    factor = model.rotated().membership if rotated else model.membership
    wanted = factor.sel(node=texts(ax.get_yticklabels()), community=columns)
    assert wanted.shape == (12, 3)
    np.testing.assert_allclose(ax.images[0].get_array(), wanted)


def test_curves_are_the_models(model, ax):
    assert len(model.plot.curves(2, ax=ax).lines) == 2
    for line in ax.lines:
        wanted = model.curves.sel(basis=int(line.get_label().split()[1]))
        np.testing.assert_array_equal(line.get_ydata(), wanted)


def test_group_flows_keep_weekends_apart(model, flows, ax):
    weekday, weekend = model.plot.community_flows(2, ax=ax)[0, 1].lines
    sums = model.group_flows(2).sel(origin_group=0, destination_group=1)
    is_weekend = flows.day.dt.dayofweek >= 5
    np.testing.assert_allclose(weekday.get_ydata(), sums.sel(day=~is_weekend).mean("day"))
    np.testing.assert_allclose(weekend.get_ydata(), sums.sel(day=is_weekend).mean("day"))
    (one,) = model.plot.community_flows(2, flows.day[2], ax=Figure().subplots(2, 2))[0, 1].lines
    np.testing.assert_allclose(one.get_ydata(), sums.isel(day=2))


def test_the_map_places_each_group_in_its_own_colour(model, ax):
    model.plot.map(3, ax=ax)
    groups = model.communities(3)
    for group, dots in enumerate(ax.collections):
        own = groups[groups == group]
        np.testing.assert_allclose(dots.get_offsets(), np.c_[own.x, own.y])
    assert len({tuple(dots.get_facecolor()[0]) for dots in ax.collections}) == 3
    assert ax.get_xlabel() == "x (km)"
    assert len(ax.patches) == 40


@pytest.mark.parametrize("streamed", [False, True])
def test_missing_is_the_share_of_gaps_by_origin_and_day(model, flows, ax, streamed):
    model.plot.missing(flows.chunk(day=5) if streamed else None, ax=ax)
    wanted = flows.isnull().mean(["destination", "time"]).T
    np.testing.assert_allclose(ax.images[0].get_array(), wanted, atol=1e-6)
    assert texts(ax.get_xticklabels())[0] == "Mon\n6 Jan"


def test_anomalies_are_drawn_in_the_order_of_the_days(model, flows, ax):
    model.plot.anomalies(flows, ax=ax)
    wanted = model.anomalies(flows).sort_values("day")["score"]
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], wanted)


def test_a_table_by_node_names_each_days_worst(model, ax):
    days = pd.to_datetime(["2025-01-07", "2025-01-07", "2025-01-06"])
    columns = {"node": list("abc"), "day": days, "observed": 30.0, "expected": 10.0}
    model.plot.anomalies(pd.DataFrame({**columns, "score": [9, 5, 1], "reason": "total"}), ax=ax)
    assert [bar.get_height() for bar in ax.patches] == [1, 9]
    assert texts(ax.texts) == ["Tue 7 Jan\na\ntotal +200%"]


def test_convergence_follows_the_history(model, ax):
    model.plot.convergence(ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.history.objective)


def test_selection_marks_the_choice_and_the_average(model, ax):
    _, chosen, average = model.plot.selection(ax=ax).lines
    row = model.selection.query("chosen").iloc[0]
    assert (chosen.get_xdata()[0], average.get_xdata()[0]) == (row.error, row.average_error)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda p, f, ax: p.edge(f, f.origin.item(0)[:-1], "b", ax=ax), "Did you mean"),
        (lambda p, f, ax: p.edge(f, f.origin[0], f.origin[1], "1999-01-01", ax=ax), "not among"),
        (lambda p, f, ax: p.edges(f, [], ax=ax), "1 to 12 nodes"),
        (lambda p, f, ax: p.community_flows(2, ax=[ax]), "2 x 2 Axes"),
        (lambda p, f, ax: p.map(x="lon", y="lat", ax=ax), "two coordinates"),
        (lambda p, f, ax: p.map(x="zone", y="y", ax=ax), "must hold numbers"),
        (lambda p, f, ax: p.anomalies(pd.DataFrame(), ax=ax), "table has no"),
    ],
)
def test_a_mistake_is_named(model, flows, ax, draw, message):
    with pytest.raises(ValueError, match=message):
        draw(model.plot, flows, ax)

import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import fenxr

PLAIN = {"n_communities": 1, "n_basis": 2, "smoothing": 0.01, "plain": True}
FAMILIES = {
    "tucker": PLAIN,
    "patterns": {"n_communities": 1, "n_basis": 2, "smoothing": 0.01, "n_patterns": 1},
    "counts": {"likelihood": "poisson"},
}


def table(node="s2", start="2025-03-12 08:00", end="2025-03-12 12:00"):
    return pd.DataFrame({"node": [node], "start": [start], "end": [end]})


@pytest.fixture(scope="module")
def lost(network):
    lost = xr.zeros_like(network(14, 4), bool)
    lost[9, 2, :, 8:12] = lost[9, :, 2, 8:12] = True
    return lost


@pytest.fixture(scope="module")
def flows(network, lost):
    return network(14, 4, 8).where(~lost, 0)


@pytest.fixture(scope="module")
def model(flows):
    return fenxr.fit(flows, **PLAIN, outages="auto")


@pytest.mark.parametrize("family", FAMILIES)
def test_an_outage_is_fitted_and_filled_as_a_gap_is(flows, lost, family):
    gappy = flows.where(~lost)
    expected = fenxr.fit(gappy, **FAMILIES[family]).impute(gappy)
    if family == "counts":
        flows = flows.copy(data=sparse.COO.from_numpy(flows.to_numpy()))
    filled = fenxr.fit(flows, **FAMILIES[family], outages=table()).impute(flows)
    xr.testing.assert_allclose(filled.compute(), expected, rtol=0.02)
    assert expected.where(lost).mean() == pytest.approx(8, rel=0.15)


def test_every_method_takes_the_spans_as_unobserved(model, flows, lost):
    gappy = flows.where(~lost)
    for method in (model.interval, model.transform, model.reconstruct, model.impute):
        xr.testing.assert_allclose(method(flows), method(gappy), rtol=1e-4)
    pd.testing.assert_frame_equal(model.anomalies(flows), model.anomalies(gappy), rtol=1e-3)
    assert model.impute(flows[9, ::-1]).sel(origin="s2")[:, 8:12].min() > 4
    xr.testing.assert_equal(model.impute(flows[:9]), flows[:9])


def test_later_spans_are_kept_for_updates_and_backtests(flows, lost):
    model = fenxr.fit(flows[:9], **PLAIN, outages=table())
    updated, expected = (model.update(x[9:]) for x in (flows, flows.where(~lost)))
    xr.testing.assert_allclose(updated.core, expected.core, rtol=1e-4)
    assert len(updated.outages) == 1
    errors = fenxr.backtest(flows, days=5, **PLAIN, outages=table())
    assert errors.entries.item() == (~lost[9:]).sum()


def test_a_backtest_finds_the_outages_of_its_test_days(flows, lost):
    errors = fenxr.backtest(flows, days=5, **PLAIN, outages="auto")
    assert errors.entries.item() == (~lost[9:]).sum()


def test_numbered_hours_may_run_past_midnight(flows):
    flows = flows.assign_coords(time=range(24)).reindex(time=range(5, 26), fill_value=0)
    filled = fenxr.fit(flows, **PLAIN, outages=table()).impute(flows)
    assert flows.time[(filled != flows).any(flows.dims[:3])].values.tolist() == [8, 9, 10, 11]


def test_outages_that_may_miss_their_slots_are_warned_of(flows):
    with pytest.warns(UserWarning, match="None of the outages touches a slot"):
        fenxr.fit(flows, **PLAIN, outages=table("s2", "2024-03-12", "2024-03-13"))
    minutes = flows[..., 6:].assign_coords(time=60 * np.arange(6, 24))
    with pytest.warns(UserWarning, match="taken for equal parts of a day"):
        fenxr.fit(minutes, **PLAIN, outages=table())
    assert len(fenxr.fit(minutes, **PLAIN, outages=fenxr.find_outages(minutes)).outages) == 1


def test_a_saved_model_keeps_its_outages(flows, tmp_path):
    given = pd.concat([table(), table(None, "2025-03-04", "2025-03-04 07:30")])
    model = fenxr.fit(flows, **PLAIN, outages=given)
    model.save(tmp_path / "model.zarr")
    loaded = fenxr.load(tmp_path / "model.zarr")
    assert loaded.outages.node.tolist() == [None, "s2"]
    pd.testing.assert_frame_equal(loaded.outages, model.outages)
    # A slot that an outage only touches has lost trips too.
    changed = (loaded.impute(flows) != flows)[1].any(["origin", "destination"])
    assert changed[6:9].to_numpy().tolist() == [True, True, False]


def test_a_csv_file_names_numbered_nodes_and_zoned_times(flows, tmp_path):
    days = flows.indexes["day"].tz_localize("Asia/Tokyo")
    flows = flows.assign_coords(day=days, origin=range(4), destination=range(4))
    rows = "node,start,end\n2,2025-03-11T23:00Z,2025-03-12 12:00\n,2025-03-14,2025-03-15\n"
    (path := tmp_path / "outages.csv").write_text(rows)
    for given in (path, pd.read_csv(path)):
        outages = fenxr.fit(flows, **PLAIN, outages=given).outages
        assert outages.node.tolist() == [2, None]
        assert outages.start[0] == pd.Timestamp("2025-03-12 08:00")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (table("s9"), "nodes that the flows do not have: 's9'"),
        (table(end="2025-03-12 08:00"), "row 1 ends at .* not after its start"),
        (table(end=None), "row 1 has the end"),
        (table(start="03/04/2025"), "Write it like 2025-03-04"),
        (table(start="2025-03-12T08:00Z"), "has a time zone"),
        (table().drop(columns="node"), "no column 'node'"),
        ("Auto", "no file of outages at 'Auto'"),
        (True, "must be a table"),
    ],
)
def test_a_bad_table_is_refused(flows, given, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        fenxr.fit(flows, **PLAIN, outages=given)


def test_days_without_labels_are_refused(flows):
    with pytest.raises(ValueError, match="needs dates or whole numbers"):
        fenxr.fit(flows.drop_vars("day"), **PLAIN, outages="auto")


@pytest.mark.parametrize(
    ("where", "message"),
    [(np.s_[8, :, :, 9:12], "09:00:00, the whole network"), (np.s_[8, 1], "03-11, the node 's1'")],
)
def test_a_fit_warns_of_a_large_outage_and_masks_nothing(network, where, message):
    flows = network(14, 4, 8)
    flows[where] = 0
    if "node" in message:
        flows[8, :, 1] = 0
    with pytest.warns(UserWarning, match=message):
        model = fenxr.fit(flows, **PLAIN)
    assert model.outages.empty
    xr.testing.assert_equal(model.impute(flows), flows)


def test_the_picture_marks_the_node_and_day(model):
    from matplotlib.figure import Figure

    ax = model.plot.outages(ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_yticklabels()] == ["whole network", "s2"]
    assert ax.collections[0].get_offsets().tolist() == [[9, 1]]
    assert ax.collections[0].get_array().tolist() == [4 / 24]


@pytest.mark.parametrize("dead", [np.s_[:, :, :, 8:12], np.s_[:, 2]], ids=["network", "node"])
def test_an_update_warns_of_an_outage_or_treats_it_as_a_gap(network, model, dead):
    day = network(15, 4, 8, seed=1)[14:].astype(float)
    gappy = day.copy()
    gappy[dead] = gappy.transpose("day", "destination", "origin", "time")[dead] = np.nan
    with pytest.warns(UserWarning, match="1 large outage.*2025-03-17"):
        model.update(gappy.fillna(0))
    found = model.update(gappy.fillna(0), outages="auto")
    assert len(found.outages) == len(model.outages) + 1
    xr.testing.assert_allclose(found.forecast(1), model.update(gappy).forecast(1), atol=0.05)
    assert len(model.update(day, outages="auto").outages) == len(model.outages)

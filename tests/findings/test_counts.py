"""Findings of a model of counts, which come from sums that never build a day."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure

import fenxr
from fenxr.families.counts.model import CountModel
from fenxr.families.protocol import Model
from fenxr.findings import fitted_flows
from fenxr.findings.profiles import node_profiles
from fenxr.numerics.cells import Cells
from fenxr.numerics.passes import Span
from tests import counts


@cache
def trips():
    return counts.drawn(counts.rates())


@cache
def gappy():
    """Return flows that lack a morning, a node's day and some single cells."""
    flows = trips().copy()
    flows[3, ..., :5] = flows[5, 2] = flows[5, :, 2] = flows[6, 1, 4] = np.nan
    return flows.where(np.random.default_rng(0).random(flows.shape) > 0.02)


def test_cheap_sums_are_those_of_the_dense_days():
    fitted = counts.model()._fitted
    model, scores, rows = fitted.model, fitted.scores_on(slice(3, 7)), slice(0, 24)
    cells = Cells.of_dense(gappy().values[3:7], Span(slice(0, 4), rows))
    slots, ends = np.random.default_rng(0).random((2, 12)), np.divmod(np.arange(24**2), 24)
    for name, args in (("over_days", (scores, rows, slots)), ("on_edges", (scores, *ends))):
        dense = getattr(Model, name)(model, *args)
        np.testing.assert_allclose(getattr(model, name)(*args), dense, rtol=1e-4)
    cheap, dense = model.margins(cells, scores), Model.margins(model, cells, scores)
    np.testing.assert_allclose(cheap[0], dense[0], rtol=1e-4)
    np.testing.assert_allclose(cheap[1], dense[1], rtol=0.02)


@pytest.mark.slow
def test_no_finding_builds_a_day(monkeypatch, tmp_path):
    model, flows = counts.model(), counts.as_sparse(gappy())
    monkeypatch.setattr(CountModel, "expand", None)
    monkeypatch.setattr(Cells, "dense", None)
    model.centrality(), model.to_networkx(), model.anomalies(flows, "edge")
    model.plot.missing(flows, ax=Figure().add_subplot())
    model.report(tmp_path / "page.html", flows)
    page = (tmp_path / "page.html").read_text()
    assert "root mean deviance" in page
    assert "root mean square" not in page


def test_flows_of_groups_nodes_and_edges_add_up_to_the_fit(monkeypatch):
    model = counts.model()
    mean = model.reconstruct().compute().mean("day")
    labels = model.communities(2).values
    assert len(set(zip(labels, np.arange(24) % 2, strict=True))) == 2
    assert model.stability(2, resamples=2).mean() > 0.9
    between = model.group_flows(2).mean("day")[0, 1]
    np.testing.assert_allclose(between, mean[labels == 0, labels == 1].sum(axis=(0, 1)), rtol=1e-4)
    np.testing.assert_allclose(model.centrality()["inflow"], mean.sum("origin"), rtol=1e-4)
    totals = mean.sum("time").values.ravel()
    np.testing.assert_allclose(model.to_tables(2)["edges"]["weight"], totals, rtol=1e-4)
    monkeypatch.setattr(fitted_flows, "_MOST_EDGES", 50)
    edges, heaviest = model.to_tables(2)["edges"], np.sort(totals)[-50:]
    np.testing.assert_allclose(np.sort(edges["weight"]), heaviest, rtol=1e-4)
    assert edges.attrs["share"] == pytest.approx(heaviest.sum() / totals.sum(), 1e-3)


@pytest.mark.parametrize("dense", [False, True], ids=["poisson", "gaussian"])
def test_profiles_are_those_of_the_filled_flows(dense):
    flows = gappy().assign_coords(observed=("day", np.arange(28) != 9))
    model = fenxr.fit(flows, 2, 2, smoothing=0.1, n_patterns=1) if dense else counts.model()
    args = flows, model.impute, model._scores, model.openings()
    found = node_profiles(model._fitted, model._layout, *args)
    weekdays = model.impute(flows)[np.arange(28) % 7 < 5].mean("day")
    expected = [weekdays.sum("destination"), weekdays.sum("origin")]
    np.testing.assert_allclose(found.values[0], expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("by", ["day", "node", "edge"])
def test_anomalies_are_summed_as_dense_blocks_would_be(by, monkeypatch):
    model = counts.model()
    found = model.anomalies(counts.as_sparse(gappy()), by, limit=10**5)
    monkeypatch.setattr(CountModel, "sparse", False)
    dense = model.anomalies(gappy(), by, limit=10**5)
    both = found.merge(dense, on=list(found.columns[:-4]))
    assert len(both) == len(found) == len(dense)
    np.testing.assert_array_equal(both["observed_x"], both["observed_y"])
    # Only the day's level is found otherwise, from pools of nodes.
    assert (
        (both["expected_x"] / both["expected_y"]).groupby(both["day"]).std().fillna(0) < 1e-3
    ).all()
    if by == "day":
        np.testing.assert_allclose(both["expected_x"], both["expected_y"], rtol=1e-4)


def test_among_rare_counts_only_surges_and_true_openings_stand_out():
    rates = counts.rates(60, 28, 0.0008)
    steady = rates.mean("day").broadcast_like(rates).transpose(*rates.dims).copy()
    late = int(steady.sum(["day", "destination", "time"]).argmax("origin"))
    steady[:14, late] = steady[:14, :, late] = 0
    flows = counts.drawn(steady)
    model = fenxr.fit(counts.as_sparse(flows), likelihood="poisson")
    assert model.openings()[["node", "change"]].values.tolist() == [[late, "opens"]]
    quiet = np.argsort(flows.sum(["day", "destination", "time"]).values)[:2]
    flows[20, quiet[0], quiet[1], 4:7] += 10
    flows[21, quiet[1], quiet[0], 4] += 1
    for by, most in (("day", 1), ("node", 2), ("edge", 1)):
        table = model.anomalies(counts.as_sparse(flows), by)
        table = table[table["day"] != flows.day.values[14]]
        assert (table["day"][:most] == flows.day.values[20]).all()
        assert table["score"].iloc[most] < 4
        assert by == "day" or table["score"].iloc[most - 1] > 4


@pytest.mark.slow
def test_pictures_leave_out_what_is_marked_as_unobserved():
    model, seen = counts.model(), np.arange(12) >= 5
    flows = counts.as_sparse(trips()[:2]).assign_coords(observed_time=("time", seen))
    dots = model.plot.edge(flows, 0, 1, ax=Figure().add_subplot()).lines[0].get_ydata()
    np.testing.assert_array_equal(dots, trips()[1, 0, 1].where(seen))
    assert "41.7%" in model.plot.missing(flows, ax=Figure().add_subplot()).get_title()
    ax = model.plot.selection(ax=Figure().add_subplot())
    assert "deviance" in ax.get_xlabel()
    assert any(label.get_text().startswith("counts") for label in ax.get_yticklabels())

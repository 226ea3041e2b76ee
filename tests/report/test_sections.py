import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fenxr
from fenxr.findings import blame
from fenxr.plot import matrix
from fenxr.report.sources import sources
from tests import city, seasons


def axes():
    return Figure().add_subplot()


def test_the_page_opens_with_its_size_the_largest_event_and_the_next_week(report):
    model, flows = seasons.model(told=False), seasons.flows()[84:112].copy()
    flows.loc["2024-04-17"] *= 3
    page = report(model, flows)
    ids = re.findall('<section id="([a-z]+)"', page.source)
    assert ids[:3] == ["findings", "map", "matrix"]
    assert page.source.count("</strong></a>") == 4
    totals = seasons.flows()[: seasons.SEEN].sum(["origin", "destination", "time"]).to_series()
    said = re.search(r"about ([\d,]+) on a weekday", page.text("findings"))[1].replace(",", "")
    assert float(said) == pytest.approx(totals[totals.index.day_of_week < 5].mean(), rel=0.01)
    assert re.search(r"17 April 2024 was [23][.\d]* times the usual", page.text("findings"))

    day = model.forecast(1).sum().item()
    band = model.forecast_interval(7, over=["origin", "destination", "time"]).isel(day=0)
    row = re.search(r"22 April 2024 (\S+) (\S+) (\S+)", page.text("forecast")).groups()
    found = [float(cell.replace(",", "")) for cell in row]
    assert found == pytest.approx([day, band.lower.item(), band.upper.item()], rel=0.005)


def test_a_backtest_sees_nothing_of_the_days_after_its_start():
    model = seasons.model(told=False)
    overview, fit = model._subject().overview, model._fitted
    found, factors = overview.backtest(overview.days), np.where(np.arange(seasons.SEEN) < 92, 1, 3)
    core = (fit.tucker.core.T * factors).T
    later = fenxr.FEN(fit._replace(tucker=fit.tucker._replace(core=core)), model._layout)
    again = later._subject().overview.backtest(overview.days * factors)
    before = found["after"] <= model._layout.numbers[91]
    np.testing.assert_allclose(again["model"][before], found["model"][before], rtol=1e-4)
    assert again["model"].iloc[-1] > 2 * found["model"].iloc[-1]

    day = int(found["day"].iloc[0] - model._layout.numbers[0])
    assert found["average"].iloc[0] == pytest.approx(overview.days[day - 28 : day : 7].mean())
    assert np.median(np.abs(found["model"] / found["total"] - 1)) < 0.1


def test_the_calendar_marks_holidays_odd_days_and_outages():
    flows, days = seasons.flows()[35:56].copy(), seasons.DAYS
    flows.loc[days[50], :, :, "6h":"12h"] = 0
    flows.loc[days[38]] *= 2
    ax = seasons.model().plot.calendar(flows[::-1], ax=axes())
    totals = flows.sum(["origin", "destination", "time"])
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], totals)
    first = ax.patches[0].get_center()[0] - 35
    marks = {x.get_label(): list(x.get_offsets()[:, 0] - first) for x in ax.collections}
    assert (marks["holiday"], marks["outage"]) == ([45], [50])
    assert 38 in marks["unusual"]


def test_outages_are_told_when_a_large_networks_slots_are_pooled(monkeypatch):
    monkeypatch.setattr(blame, "_MOST_CELLS", 14 * 12 * 2)
    flows = city.truth().copy()
    flows[8, :, :, 4:6] = flows[2, 1] = flows[2, :, 1] = 0
    nodes = city.model().anomalies(flows, "node").query("reason == 'outage'")
    assert nodes.groupby(nodes["day"].dt.day).size().to_dict() == {8: 1, 14: 12}


def test_the_matrix_is_the_mean_day_by_group_and_pools_within_groups():
    model = city.model()
    mean = model.reconstruct().mean("day").sum("time").to_numpy()
    ax = model.plot.matrix(ax=axes())
    order = pd.Index(model.communities().node).get_indexer(
        [name.get_text() for name in ax.get_yticklabels()]
    )
    assert (np.diff(model.communities()[order]) >= 0).all()
    image = ax.images[0]
    wanted = mean[np.ix_(order, order)].clip(min=image.norm.vmin)
    np.testing.assert_allclose(image.get_array(), wanted, rtol=1e-3)

    labels = np.arange(1000) % 3
    edges = np.where(np.eye(1000), np.nan, 3.0 * labels[:, None] + labels)
    means, groups, _ = matrix.pooled(edges, pd.DataFrame({"group": labels, "size": 1}))
    assert len(means) < 155
    np.testing.assert_allclose(means, 3 * groups[:, None] + groups)


def test_what_is_left_out_is_said_with_its_reason(report):
    page = report(seasons.model())
    assert "left out: it depends on rain" in page.text("forecast")
    assert "In a backtest" in page.text("forecast")
    assert "What was expected is left out: that takes the flows" in page.text("calendar")
    assert "Thursday 15 February 2024 (Fair)" in page.text("calendar")
    work = city.truth().isel(day=[0, 1, 2, 3, 4, 7, 8, 9, 10, 11])
    text = report(city.fit(work)).text("forecast")
    assert "never seen are left out" in text
    assert "Saturday" not in text
    day = city.truth().isel(day=[0])
    page = report(fenxr.fit(day, 3, 4, smoothing=0.0, plain=True, tol=1e-2), day)
    assert "more than one day" in page.text("calendar")
    assert "the model has seen 1 day," in page.text("forecast")


def test_rows_that_were_set_aside_are_listed_by_reason():
    times = ["2025-01-06 08:00", "2025-01-06 09:00", "2025-01-06 09:30", "2025-01-06 10:00"]
    trips = pd.DataFrame({"origin": ["a", "b", "a", None], "destination": "b", "time": times})
    found = sources([{}, fenxr.from_records(trips, freq="1h").attrs])
    assert found.summary == "4 rows were read. 3 were used and 1 (25%) set aside."
    assert [rows for _, rows, _ in found.aside] == ["1"]
    assert sources([{}]) is None

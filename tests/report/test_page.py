import os
import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fenxr
from fenxr.findings import profiles
from fenxr.labels.layout import Layout
from fenxr.report.page import _for_picker
from tests import city, seasons


def plain(flows, **options):
    return fenxr.fit(flows, 3, 4, smoothing=0.0, plain=True, tol=1e-2, **options)


def curves(page):
    """Return the picker's values, as (node, part, out or in, time)."""
    return np.array(page.data["curves"], float)


def test_the_report_opens_with_the_held_out_error_and_the_groups_roles(report):
    page = report(city.model(), city.seen())
    error, average = city.model().selection.query("chosen")[["error", "average_error"]].iloc[0]
    assert re.search(f"off by {error:.3g} trips .* against {average:.3g} trips", page.text("trust"))
    assert "where people live" in page.text("groups")
    assert "where people work" in page.text("groups")
    assert "flow out peaks at 08:00" in page.text("groups")
    assert "These data are simulated" in page.text()


def test_a_model_without_a_search_gives_no_error(report):
    trust = report(plain(city.truth())).text("trust")
    assert "not measured" in trust
    assert not re.search(r"\d", trust)


@pytest.mark.parametrize(("ratio", "verdict"), [(1.0, "no better"), (0.5, "worse than")])
def test_a_model_that_does_not_beat_the_average_says_so(report, ratio, verdict):
    fitted = city.model()._fitted
    search = fitted.search._replace(
        average_error=ratio * fitted.search.errors[fitted.search.chosen]
    )
    model = fenxr.FEN(fitted._replace(search=search), city.model()._layout)
    assert verdict in report(model).text("trust")


def test_a_surge_on_a_new_day_is_told_with_its_node(report):
    week = city.next_week().assign_attrs(credit="Counted by <them>")
    node = week.origin[3].item()
    touched = ((week.origin == node) | (week.destination == node)) & (week.day == week.day[2])
    page = report(city.model(), week.where(~touched, 3 * week))
    first = page.text("unusual").partition("deviations. ")[2]
    assert first.startswith("Wednesday 22 January 2025: unusual at")
    assert first.partition("stand out: ")[2].startswith(node)
    assert "Counted by <them>" in page.text()


def test_an_opening_is_told_and_the_closed_days_are_no_part_of_the_nodes_curves(report):
    flows, node = city.truth(), city.truth().origin[5].item()
    shut = ((flows.origin == node) | (flows.destination == node)) & (flows.day < flows.day[7])
    flows = flows.where(~shut, 0)
    page = report(city.fit(flows), flows)
    assert f"1 node opens on Monday 13 January 2025. {node}." in page.text("openings")
    assert "100% below" not in page.text()
    wanted = flows.isel(origin=5, day=slice(7, 12)).sum("destination").mean("day")
    np.testing.assert_allclose(curves(page)[5, 0, 0], wanted, atol=1e-3 * float(wanted.max()))


def test_lazy_flows_are_streamed_into_the_same_curves(report, small_tiles, monkeypatch):
    truth, model, sizes = city.truth(), city.model(), []
    sums, compute = profiles._sums, da.Array.__array__
    small_tiles(1000)
    monkeypatch.setattr(profiles, "_sums", lambda b, *a: sizes.append(b.size) or sums(b, *a))
    monkeypatch.setattr(
        da.Array, "__array__", lambda x, *a, **k: sizes.append(x.size) or compute(x, *a, **k)
    )
    week = truth.isel(day=slice(4, 7))
    found = curves(report(model, week.chunk(day=1).isel(origin=slice(None, None, -1))))
    assert max(sizes) < week.size
    wanted = week.isel(day=[1, 2]).sum("origin").mean("day")
    np.testing.assert_allclose(found[:, 1, 1], wanted, rtol=1e-3, atol=0.5)


def test_a_reloaded_model_without_flows_writes_the_same_page(report, tmp_path):
    city.model().save(tmp_path / "model.zarr")
    page, again = report(city.model()), report(fenxr.load(tmp_path / "model.zarr"))
    assert page.text() == again.text()
    np.testing.assert_allclose(curves(page), curves(again), rtol=1e-2, atol=1)
    assert "Not looked for" in page.text("unusual")


def test_signed_flows_without_days_get_one_chart_and_pictures(report):
    flows = fenxr.simulate(missing=0.2).flows
    page = report(plain(flows), flows, pictures=True)
    assert page.data["parts"] == ["The day"]
    assert "averaged over the node's edges" in page.text("picker")
    assert "Not looked for" in page.text("unusual")
    assert not re.search(r"\bnan\b", page.text())
    assert not re.findall(r'(?:src|href)="(?!data:|#)', page.source)


@pytest.mark.parametrize(
    "days", [list("abcdef"), np.arange(6), pd.date_range("2025-03-03", periods=6, tz="Asia/Tokyo")]
)
def test_any_names_of_dimensions_and_days_will_do(report, days):
    names = {"origin": "src", "destination": "dst", "time": "hour", "day": "date"}
    flows = city.truth().isel(day=slice(6)).assign_coords(day=days).rename(names)
    model = plain(flows, dims=names, absent="diagonal")
    flows = flows * xr.Variable("date", [1, 1, 5, 1, 1, 1])
    assert "times the usual" in report(model, flows).text("unusual")


def test_the_pickers_data_stay_small_for_many_nodes_and_slots():
    shape, dims = (300, 300, 1440), ("origin", "destination", "time")
    layout = Layout.of(xr.DataArray(da.zeros(shape), dims=dims), None)
    values = np.broadcast_to(1000 * np.random.default_rng(0).random(1440), (2, 2, 300, 1440))
    data = _for_picker(profiles.Profiles(["a", "b"], values, True), layout)
    assert len(data["times"]) == len(data["curves"][0][0][0]) == 288
    assert len(str(data)) < 3e6


def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(report, tmp_path, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        city.model().report(path)

    def full(_):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        report(city.model())
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "mine")]


def test_a_holiday_is_named_as_text_and_an_outage_is_told(report):
    name, days = "<b>$Fair$</b> & co", seasons.DAYS
    fitted = seasons.model()._fitted
    fitted = fitted._replace(conditions=fitted.conditions.replace("Fair", name))
    model, flows = fenxr.FEN(fitted, seasons.model()._layout), seasons.flows()[35:56].copy()
    flows.loc[days[50], :, :, "6h":"12h"] = 0
    page = report(model, flows)
    assert f"Thursday 15 February 2024 ({name}): " in page.text("unusual")
    assert "Tuesday 20 February 2024: an outage" in page.text("unusual")
    assert "<b>$Fair" not in page.source
    for day, note in ((days[45], name), (days[50], "outage")):
        (text,) = model.plot.anomalies(flows.sel(day=[day]), ax=Figure().add_subplot()).texts
        assert note in text.get_text().splitlines()
        assert not text.get_parse_math()

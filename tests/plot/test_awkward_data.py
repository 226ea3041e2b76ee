"""Pictures of data with other names, times and shapes, and the state that drawing leaves."""

import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import fenxr
from fenxr.plot import canvas, text

NAMES = ["$a_$ and $b$", "東京駅" * 20, "ಮೆಜೆಸ್ಟಿಕ್", "no font \U0010fffd", "_two\nlines"]


def readings(times):
    """Return one day of signed values, under a user's own dimension names."""
    values = np.random.default_rng(0).normal(size=(5, 5, len(times)))
    coords = {"src": NAMES, "dst": NAMES, "$t_$": times}
    return xr.DataArray(values, coords, tuple(coords), "$v_$", {"units": "mV"})


def fit(flows):
    dims = {"origin": "src", "destination": "dst", "time": "$t_$"}
    return fenxr.fit(flows, 5, 2, smoothing=0.0, plain=True, dims=dims)


def test_a_reloaded_plain_model_of_one_day_draws_everything_without_pyplot(tmp_path, monkeypatch):
    flows = readings([0.0, 0.5, 2.0, 3.5])
    flows = flows.assign_coords(lon=("src", np.arange(5.0)), lat=("src", [60, 61, 59, 60, np.nan]))
    fit(flows).save(tmp_path / "model.zarr")
    plot, settings = fenxr.load(tmp_path / "model.zarr").plot, mpl.rcParams.copy()
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.delattr(mpl, "pyplot", raising=False)
    figure = Figure(figsize=(18, 18), dpi=20)
    axes = figure.subplots(3, 3).ravel()
    plot.edge(flows, NAMES[0], NAMES[3], ax=axes[0])
    plot.edges(flows, NAMES[:2], ax=axes[1])
    plot.membership(ax=axes[2])
    plot.curves(ax=axes[3])
    plot.community_flows(2, ax=axes[4])
    plot.map(2, ax=axes[5])
    plot.missing(flows, ax=axes[6])
    plot.anomalies(flows, ax=axes[7])
    plot.convergence(ax=axes[8])
    figure.savefig(tmp_path / "all.png")  # Mathtext or a missing glyph would fail here.
    assert (axes[0].get_xlabel(), axes[0].get_ylabel()) == ("$t_$", "$v_$ (mV)")
    assert axes[0].get_ylim()[0] < 0
    assert axes[5].get_aspect() == pytest.approx(2)
    assert "1 without coordinates" in axes[5].get_title()
    assert mpl.rcParams.copy() == settings
    with pytest.raises(ValueError, match="no search"):
        plot.selection(ax=axes[0])
    with pytest.raises(ValueError, match="no days"):
        plot.edge(flows, *NAMES[:2], day=0, ax=axes[0])


@pytest.mark.parametrize(
    ("times", "tick"),
    [
        (["06:00", "07:00", "09:00"], "07:00"),
        (pd.date_range("2025-03-01 06:00", periods=3, freq="1h", tz="Asia/Tokyo"), "07:00"),
        (pd.to_timedelta(["23h", "24h", "26h"]), "01:00"),
        (pd.date_range("2025-03-01", periods=3), "00:00\n2 Mar"),
    ],
)
def test_ticks_are_clock_times(times, tick, ax):
    fit(readings(times)).plot.curves(ax=ax)
    assert tick in [label.get_text() for label in ax.get_xticklabels()]


def test_many_long_names_stay_distinct_and_do_not_overlap(ax):
    names = text.distinct(f"{'station ' * 9}{at}{' of the line' * 5}" for at in range(150))
    assert len(set(names)) == 150
    canvas.name_rows(ax, names)
    tops = [label.get_window_extent().y1 for label in ax.get_yticklabels()]
    assert -np.diff(tops).max() >= 7 / 72 * ax.figure.dpi


def test_a_character_that_no_font_has_is_spelled_out():
    assert text.short("a\U0010fffd") == "a<10FFFD>"


def test_twelve_groups_differ_in_both_colour_and_marker():
    for key in ("color", "marker"):
        assert len({canvas.look(group)[key] for group in range(12)}) == 12

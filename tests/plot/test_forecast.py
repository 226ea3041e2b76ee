import numpy as np
import pandas as pd
import pytest

import fenxr

NONE = pd.DataFrame(columns=["node", "start", "end"])


@pytest.fixture(scope="module")
def city():
    return fenxr.datasets.metro(4, 12, freq="6h").fillna(0).transpose("day", ..., "time")


def fit(flows):
    return fenxr.fit(flows, 2, 2, smoothing=0.1, plain=True, absent="diagonal", outages=NONE)


@pytest.fixture(scope="module")
def model(city):
    return fit(city[:10].drop_isel(day=8))


def drawn(ax):
    return {line.get_label(): np.asarray(line.get_ydata(), float) for line in ax.lines}


@pytest.mark.parametrize("daily", [True, False])
@pytest.mark.parametrize("roles", [(), ("origin",), ("destination",), ("origin", "destination")])
def test_history_forecast_and_band_are_the_models(model, city, ax, roles, daily):
    ends = dict(zip(roles, city.origin.values, strict=False))
    over = [dim for dim in ("origin", "destination") if dim not in ends] + ["time"] * daily
    lines = drawn(model.plot.forecast(2, flows=city, daily=daily, history=3, ax=ax, **ends))
    lines = {name: values.reshape(5, -1) for name, values in lines.items()}
    edges = city.where(city.origin != city.destination)
    for name, days, wanted in [
        ("fitted", [0, 2], model.reconstruct()[-2:]),
        ("forecast", [3, 4], model.forecast(2)),
        ("observed", range(5), edges[7:]),
    ]:
        found = lines[name][days].ravel()
        np.testing.assert_allclose(found, wanted.sel(ends).sum(over).values.ravel(), 1e-4, 1e-4)
    assert np.isnan(lines["fitted"][1]).all()
    top = model.forecast_interval(2, over=over).sel(ends)["upper"].max()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(float(top))


def test_a_sum_with_a_gap_is_not_drawn_as_a_dip(model, city, ax):
    gappy = city.astype(float)
    gappy[9, 0, 1, 2] = np.nan
    observed = drawn(model.plot.forecast(1, flows=gappy, history=2, ax=ax))["observed"]
    assert np.isnan(observed).tolist() == [False, True, False]


@pytest.mark.parametrize("labels", [None, list("jihgfedcba")])
def test_days_and_nodes_need_no_labels(city, ax, labels):
    bare = city[:10].drop_vars(list(city.coords))
    bare = bare if labels is None else bare.assign_coords(day=labels)
    lines = drawn(fit(bare).plot.forecast(3, origin=1, flows=bare, ax=ax))
    assert [np.isfinite(values).sum() for values in lines.values()] == [10, 3, 10]


def test_an_absent_edge_is_refused(model, city, ax):
    with pytest.raises(ValueError, match="is absent"):
        model.plot.forecast(origin=city.origin[0], destination=city.origin[0], ax=ax)

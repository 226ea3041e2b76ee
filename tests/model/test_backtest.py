import numpy as np
import pandas as pd
import pytest
import sparse
import xarray as xr

import fenxr
from fenxr.execution import tiling

QUICK = {"n_communities": 2, "n_basis": 2, "smoothing": 0.1, "plain": True, "tol": 1e-3}
AVERAGES = ["same_weekday", "weekday_weekend", "last_week"]


@pytest.fixture(scope="module")
def flows():
    rng = np.random.default_rng(0)
    days, nodes = pd.date_range("2025-01-01", periods=35), list("abcd")
    rate = rng.gamma(2, 2, (4, 4, 3)) * np.where(days.day_of_week < 5, 1, 0.4)[:, None, None, None]
    coords = {"day": days, "origin": nodes, "destination": nodes, "time": [6, 12, 18]}
    return xr.DataArray(rng.poisson(rate).astype(float), coords, tuple(coords), name="flows")


@pytest.fixture(scope="module")
def rain(flows):
    values = np.random.default_rng(1).gamma(1, 3, 35)
    return pd.DataFrame({"rain": values}, flows.indexes["day"])


def rms(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


def test_errors_are_those_of_forecasts_and_averages_made_by_hand(flows, rain):
    flows = flows.where(np.random.default_rng(2).random(flows.shape) > 0.1)
    told = {"holidays": "US", "covariates": rain}
    table = fenxr.backtest(flows, 2, 3, **told, **QUICK)
    model, errors = flows[:32].fen.fit(**told, **QUICK), {1: [], 2: []}
    for seen in range(32, 35):
        past, ahead = flows[seen - 28 : seen], model.forecast(min(2, 35 - seen), covariates=rain)
        for horizon, forecast in enumerate(ahead, 1):
            weekday = pd.Timestamp(forecast.day.values).day_of_week
            weekdays = past.indexes["day"].day_of_week
            kind = past[(weekdays < 5) == (weekday < 5)].mean("day")
            same = past[weekdays == weekday].mean("day").fillna(kind)
            guesses = forecast, same, kind, past[weekdays == weekday][-1].fillna(same)
            errors[horizon].append([x.values - flows[seen + horizon - 1].values for x in guesses])
        model = model.update(flows[[seen]], covariates=rain)
    for horizon, found in errors.items():
        wanted = [rms(method) for method in np.swapaxes(found, 0, 1)]
        np.testing.assert_allclose(table.loc[horizon, ["model", *AVERAGES]], wanted, rtol=1e-6)
    assert table["days"].tolist() == [3, 2]
    assert table["entries"].tolist() == [flows[32:].count(), flows[33:].count()]


def test_a_forecast_never_sees_its_own_future(flows, rain):
    # Three days ahead, only the last day is forecast, and from before the two that change.
    changed, wet = flows.copy(), rain.copy()
    changed[-3:-1] *= 50
    wet.iloc[-3:-1] = 1000
    before = fenxr.backtest(flows, 3, 3, covariates=rain, **QUICK)
    after = fenxr.backtest(changed, 3, 3, covariates=wet, **QUICK)
    pd.testing.assert_series_equal(after.loc[3], before.loc[3])
    assert after.loc[1, "model"] > 10 * before.loc[1, "model"]


def test_no_forecast_depends_on_the_day_that_it_is_scored_on(flows):
    # Against fixed forecasts, the mean squared error is a parabola in a shift of the last day.
    last = flows.day == flows.day[-1]
    tables = [fenxr.backtest(flows + k * last, 1, 2, **QUICK) for k in (-9, 0, 9)]
    low, middle, high = (table[["model", *AVERAGES]] ** 2 for table in tables)
    np.testing.assert_allclose(low - 2 * middle + high, 2 * 9**2 / 2)


@pytest.mark.parametrize("form", ["lazy", "sparse", "shuffled", "strips", "renamed"])
def test_the_form_of_the_flows_changes_nothing(flows, form, monkeypatch):
    flows, options = flows[-12:], QUICK | {"absent": "diagonal"}
    wanted = fenxr.backtest(flows, 2, 2, **options)
    if form == "strips":
        monkeypatch.setattr(tiling, "TILE_ENTRIES", 36)
    if form == "renamed":
        flows, options = flows.rename(day="date").T, options | {"dims": {"day": "date"}}
    elif form == "sparse":
        flows = flows.copy(data=sparse.COO.from_numpy(flows.values))
    elif form == "shuffled":
        flows = flows[np.random.default_rng(0).permutation(12)]
    elif form == "lazy":
        flows = flows.chunk(day=5)
    pd.testing.assert_frame_equal(fenxr.backtest(flows, 2, 2, **options), wanted, rtol=1e-3)
    assert wanted["entries"].tolist() == [72, 36]


def test_a_missing_day_counts_in_the_horizon_and_needs_no_covariates(flows, rain):
    kept = np.delete(np.arange(35), 33)
    table = fenxr.backtest(flows[kept], 2, 2, covariates=rain.iloc[kept], **QUICK)
    model = flows[:32].fen.fit(covariates=rain, **QUICK).update(flows[[32]], covariates=rain)
    assert table["days"].tolist() == [2, 1]
    wanted = rms(model.forecast(2, covariates=rain)[1].values - flows[34].values)
    assert table.loc[2, "model"] == pytest.approx(wanted)


@pytest.mark.parametrize("labels", [None, np.arange(5, 17), list("lkjihgfedcba")])
def test_undated_days_of_one_slot_work(flows, labels):
    daily = flows[:12, :, :, :1].drop_vars("day")
    daily = daily if labels is None else daily.assign_coords(day=labels)
    table = fenxr.backtest(daily, days=2, likelihood="poisson")
    assert table.loc[1, "last_week"] == pytest.approx(rms(daily[10:].values - daily[3:5].values))
    assert table.loc[1, "model"] < 1.5 * table.loc[1, "weekday_weekend"]


def test_mistakes_name_their_cause(flows, rain):
    with pytest.raises(ValueError, match=r"days=28 leaves no day.*have 21.*days=7"):
        fenxr.backtest(flows[:21])
    with pytest.raises(ValueError, match="Give more days"):
        fenxr.backtest(flows[0])
    with pytest.raises(ValueError, match="horizon=7 reaches past the days=3"):
        fenxr.backtest(flows, 7, 3)
    with pytest.raises(ValueError, match="no value on 2025-02-04, which a backtest needs"):
        fenxr.backtest(flows, covariates=rain[:-1])
    with pytest.raises(ValueError, match="init has seen 2025-02-04"):
        fenxr.backtest(flows, days=1, init=flows.fen.fit(**QUICK))
    with pytest.raises(ValueError, match="Nothing is observed on the test days, 2025-02-04"):
        fenxr.backtest(flows.where(flows.day < flows.day[-1]), days=1, **QUICK)
    with pytest.warns(UserWarning, match="has seen 3 days"):
        fenxr.backtest(flows[:4], days=1, **QUICK)

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from tests.planted import assert_close
from tests.seasons import (
    DAYS,
    FAMILIES,
    HOLIDAYS,
    RAIN,
    RAIN_EFFECT,
    SEEN,
    flows,
    miss,
    model,
    truth,
)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_forecast_follows_drift_rain_and_a_holiday_never_seen(family):
    found = model(family).forecast(7, covariates=RAIN)
    assert found.indexes["day"].equals(DAYS[SEEN : SEEN + 7])
    assert (found.name, found.dims) == (flows().name, flows().dims)
    average = (
        flows()[SEEN - 28 : SEEN]
        .assign_coords(day=DAYS[SEEN - 28 : SEEN].day_of_week)
        .groupby("day")
        .mean()
    )
    usual = found.copy(data=average[DAYS[SEEN : SEEN + 7].day_of_week])
    assert miss(found) < min(0.1 if family != "paper" else 0.15, 0.5 * miss(usual))


def test_effects_are_the_planted_ones():
    table = model().effects()
    totals = truth().sum(["origin", "destination", "time"]) / np.exp(
        RAIN_EFFECT * RAIN["rain"].values
    )
    idle = float(totals[5] / totals[4]) - 1
    assert table.loc["rain", "effect"] == pytest.approx(RAIN_EFFECT, rel=0.15)
    assert table.loc[["Sunday", "Fair"], "effect"].tolist() == pytest.approx([idle] * 2, abs=0.05)
    assert table.loc["Tuesday", "lower"] < 0 < table.loc["Tuesday", "upper"]


def test_a_forecast_that_lacks_its_covariates_says_so():
    with pytest.raises(ValueError, match=r"\['rain'\].*2024-04-22"):
        model().forecast(2)
    with pytest.raises(ValueError, match="'rain' has no value on 2024-04-23"):
        model().forecast(2, covariates=RAIN[: SEEN + 1])


def test_rain_by_the_hour_falls_on_its_slots():
    rain = (
        xr.DataArray(np.random.default_rng(0).random((len(DAYS), 8)) < 0.2, truth()[:, 0, 0].coords)
        * 1.0
    )
    rain = rain.reset_coords(drop=True).to_dataset(name="rain")
    wet = truth() * np.exp(-0.5 * rain["rain"])
    fitted = fenxr.fit(wet[:SEEN], **FAMILIES["patterns"], covariates=rain)
    table = rain.to_dataframe()
    by_stamp = table.set_axis([day + time for day, time in table.index])
    found = fitted.forecast(2, covariates=rain)
    assert_close(fitted.forecast(2, covariates=by_stamp), found)
    ratio = (found / truth()).mean(["origin", "destination"])
    assert (
        float(ratio.where(rain["rain"] == 1).mean() / ratio.where(rain["rain"] == 0).mean()) < 0.75
    )


@pytest.mark.parametrize("family", ["patterns", "counts"])
def test_intervals_hold_their_share_of_entries_and_of_totals(family):
    fitted, held = model(family), {None: [], "destination": [], "all": []}
    for first in range(SEEN, len(DAYS), 7):
        week = flows()[first : first + 7]
        for name, shares in held.items():
            over = ["origin", "destination", "time"] if name == "all" else name
            bounds = fitted.forecast_interval(7, 0.9, over=over, covariates=RAIN)
            found = week if over is None else week.sum(over)
            shares.append(float(((bounds.lower <= found) & (found <= bounds.upper)).mean()))
        fitted = fitted.update(week, covariates=RAIN)
    assert [np.mean(shares) for shares in held.values()] == pytest.approx([0.9] * 3, abs=0.1)
    assert np.mean(held[None]) == pytest.approx(0.91, abs=0.04)


@pytest.mark.parametrize("over", ["day", "time", ("day", "origin"), ...])
def test_bounds_of_sums_surround_the_sum_and_are_tighter_than_summed_bounds(over):
    edges, sums = (model().forecast_interval(3, over=x, covariates=RAIN) for x in (None, over))
    centre = model().forecast(3, covariates=RAIN).sum(over)
    assert sums.lower.dims == centre.dims
    assert ((sums.lower < centre) & (centre < sums.upper)).all()
    assert (sums.upper - sums.lower).mean() < (edges.upper - edges.lower).sum(over).mean()


def test_the_order_of_days_does_not_matter():
    some = flows()[:56].drop_isel(day=[3, 30, 31])
    shuffled = some.isel(day=np.random.default_rng(0).permutation(53))
    found, expected = (fenxr.fit(x, **FAMILIES["paper"]).forecast(7) for x in (shuffled, some))
    assert_close(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("days", "later"),
    [
        (None, [21, 22]),
        (np.arange(21) + 100, [121, 122]),
        (DAYS[:21].strftime("%Y-%m-%d"), ["2024-01-22", "2024-01-23"]),
        (DAYS[:21].to_period(), list(DAYS[21:23].to_period())),
        (
            pd.date_range("2024-03-10", periods=21, tz="CET"),
            list(pd.date_range("2024-03-31", periods=2, tz="CET")),
        ),
    ],
)
def test_any_days_have_a_next_one(days, later):
    daily = flows()[:21].sum("time", keepdims=True).drop_vars("day")
    daily = daily if days is None else daily.assign_coords(day=days)
    found = fenxr.fit(daily, 3, 1, n_patterns=2).forecast(2)
    assert found.indexes["day"].tolist() == later
    assert float(found.sum() / truth()[21:23].sum()) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("days", [0, [0], [0, 1, 2]])
def test_too_little_history_gives_an_average_and_a_warning(days):
    fitted = fenxr.fit(few := flows().isel(day=days), **FAMILIES["paper"])
    with pytest.warns(UserWarning, match="little more than their average"):
        found, bounds = fitted.forecast(1), fitted.forecast_interval(1)
    assert float(found.mean() / few.mean()) == pytest.approx(1, abs=0.1)
    assert (bounds.lower <= bounds.upper).all()


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"holidays": "Atlantis"}, "not a country code"),
        ({"holidays": ["soon"]}, "'soon'.* is no date"),
        ({"covariates": RAIN.astype(str)}, "'rain' is not a number"),
        ({"covariates": RAIN[100:]}, "no value on the flows' days"),
        ({"covariates": RAIN.reset_index(drop=True)}, "Index it by those"),
    ],
)
def test_bad_conditions_are_refused_before_the_fit(options, reason):
    with pytest.raises(ValueError, match=reason):
        fenxr.fit(flows()[:14], callback=pytest.fail, **options)


def test_a_countrys_holidays_are_known_for_any_year():
    fitted = fenxr.fit(flows()[:21], **FAMILIES["paper"], holidays="US-IL")
    assert "New Year's Day" in fitted.effects().index


def test_net_flows_are_forecast_although_their_total_is_zero():
    net, rates = (x - x.values.swapaxes(1, 2) for x in (flows(), truth()))
    found = fenxr.fit(net[:42], **FAMILIES["patterns"]).forecast(3)
    assert float((found - rates).std() / rates[42:45].std()) < 0.3


def test_a_few_months_of_growth_are_not_taken_for_a_season():
    growing = (flows() * np.exp(0.02 * np.arange(len(DAYS)))[:, None, None, None])[:98]
    found = fenxr.fit(growing, **FAMILIES["paper"], holidays=HOLIDAYS, covariates=RAIN)
    assert found.forecast(42, covariates=RAIN)[-7:].sum() > growing[-7:].sum()


@pytest.mark.parametrize("known", [0.1 + 0 * RAIN, RAIN], ids=["constant", "varied"])
def test_a_covariate_far_from_all_known_values_is_held_back(known):
    fitted = fenxr.fit(flows()[:42], **FAMILIES["paper"], covariates=known)
    with pytest.warns(UserWarning, match="'rain' is far outside"):
        found = fitted.forecast(1, covariates=0 * RAIN + 9999)
    assert 0.05 < float(found.sum() / truth()[42].sum()) < 1.5


def test_a_weekday_never_seen_is_named():
    fitted = fenxr.fit(flows()[:19][DAYS[:19].day_of_week < 5], **FAMILIES["paper"])
    with pytest.warns(UserWarning, match="same weekday as 2024-01-20"):
        fitted.forecast(3)

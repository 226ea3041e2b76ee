"""Odd days among planted weekdays, drift, holidays and rain."""

import numpy as np
import pandas as pd
import pytest

import fenxr
from tests import seasons
from tests.seasons import DAYS, HOLIDAYS, RAIN, SEEN

FAIRS = [day for day, name in HOLIDAYS.items() if name == "Fair"]
WETTEST = RAIN["rain"][:SEEN].drop(FAIRS).idxmax()


def dipped(flows, day, share):
    return flows.where(flows.day != day, np.round(share * flows))


@pytest.mark.slow
@pytest.mark.parametrize("family", seasons.FAMILIES)
def test_holidays_are_listed_by_name_unless_only_the_unexplained_is_wanted(family):
    model, flows = seasons.model(family), dipped(seasons.flows()[:SEEN], DAYS[58], 0.75)
    table = model.anomalies(flows)
    assert set(table.day[:4]) == set(FAIRS)
    assert list(table.holiday[:4]) == ["Fair"] * 4
    assert table.holiday[4:].isna().all()
    rest = model.anomalies(flows, only_unexplained=True)
    assert list(rest.query("score > 4").day) == [DAYS[58]]
    planted = seasons.truth().sel(day=rest.day.to_numpy()).sum(seasons.DIMS[1:])
    np.testing.assert_allclose(rest.expected, planted, rtol=0.12)


def test_a_wet_day_is_held_against_one_of_usual_rain():
    row = seasons.model().anomalies(seasons.flows().sel(day=[WETTEST])).iloc[0]
    rain = RAIN["rain"][WETTEST] - RAIN["rain"][:SEEN].mean()
    assert row.observed / row.expected == pytest.approx(np.exp(seasons.RAIN_EFFECT * rain), 0.07)


@pytest.mark.parametrize("only_unexplained", [False, True])
def test_a_days_own_data_have_no_say_in_what_is_expected_of_it(only_unexplained):
    model, at = seasons.model(), 46  # The day after a holiday.
    fit = model._fitted
    factors = np.where(np.arange(SEEN) == at, 0.2, 1)
    tucker = fit.tucker._replace(core=(fit.tucker.core.T * factors).T)
    other = fit._replace(scores=fit.model.scaled(fit.scores, factors), tucker=tucker)
    rows = [
        own.anomalies(seasons.flows()[[at]], only_unexplained=only_unexplained).iloc[0]
        for own in (model, fenxr.FEN(other, model._layout))
    ]
    assert rows[1].expected == pytest.approx(rows[0].expected, 1e-5)


def test_new_days_follow_each_other_to_a_new_level_and_a_dip_among_them_shows():
    flows = dipped(np.round(1.5 * seasons.flows()[SEEN:]), DAYS[128], 0.67)
    table = seasons.model().anomalies(flows, only_unexplained=True, covariates=RAIN)
    later = table[table.day > DAYS[SEEN + 6]]
    assert list(later.query("score > 4").day) == [DAYS[128]]
    assert table.dropna()[["day", "holiday"]].to_numpy().tolist() == [[DAYS[114], "Parade"]]


def test_new_days_cannot_be_explained_without_their_covariates():
    for covariates in (None, RAIN[: SEEN + 1]):
        with pytest.raises(ValueError, match=r"rain.*`only_unexplained` needs"):
            seasons.model().anomalies(
                seasons.flows()[SEEN - 2 : SEEN + 2], only_unexplained=True, covariates=covariates
            )


def test_a_model_stored_without_a_rhythm_judges_as_one_with_it():
    model, flows = seasons.model(told=False), seasons.flows()[40:50]
    bare = model._fitted._replace(rhythm=None, calendar=None, conditions=None)
    table = fenxr.FEN(bare, model._layout).anomalies(flows)
    assert list(table) == ["day", "observed", "expected", "score", "reason"]
    assert table.day[0] == DAYS[45]
    pd.testing.assert_frame_equal(table, model.anomalies(flows), rtol=0.01)


def silenced(flows, day, node=None, ends=("origin", "destination")):
    hours = (flows.time >= pd.Timedelta("6h")) & (flows.time < pd.Timedelta("15h"))
    for end in ends:
        flows = flows.where(~((flows.day == day) & hours & (node is None or flows[end] == node)), 0)
    return flows


@pytest.mark.parametrize("family", seasons.FAMILIES)
def test_outages_are_told_from_a_quiet_day_and_a_holiday(family):
    flows = dipped(seasons.flows()[35:70], DAYS[58], 0.4)
    flows = silenced(silenced(flows, DAYS[50]), DAYS[64], "c")
    reasons = seasons.model(family).anomalies(flows).set_index("day").reason
    assert set(reasons.index[reasons == "outage"]) == {DAYS[50], DAYS[64]}
    assert reasons[DAYS[58]] == "total"


@pytest.mark.parametrize("family", ["patterns", "counts"])
def test_a_dead_gate_is_the_reason_on_a_single_new_day(family):
    today, model = seasons.flows()[[SEEN]], seasons.model(family)
    assert "outage" not in set(model.anomalies(today, "node").reason)
    today = silenced(today, DAYS[SEEN], "c", ["origin"])
    assert model.anomalies(today).reason[0] == "outage"
    assert list(model.anomalies(today, "node").query("reason == 'outage'").node) == ["c"]
    assert tuple(model.anomalies(today, "edge").loc[0, ["origin", "reason"]]) == ("c", "outage")

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fenxr
from tests.planted import assert_close
from tests.seasons import DAYS, FAMILIES, RAIN, SEEN, flows, miss, model, truth


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_weeks_of_updates_are_as_good_as_a_fresh_fit(family):
    fitted = fenxr.fit(flows()[:28], **FAMILIES[family])
    for first in range(28, SEEN, 12):
        fitted = fitted.update(flows()[first : first + 12])
    later = flows()[SEEN + 3 : SEEN + 10]
    found, fresh = (((m.forecast(10) - later) ** 2).mean() for m in (fitted, model(family, False)))
    assert np.sqrt(found / fresh) < 1.04
    assert fitted.reconstruct().indexes["day"].equals(DAYS[:SEEN])


def test_an_update_leaves_the_model_as_it_was_and_is_stored(tmp_path):
    before = model().forecast(2, covariates=RAIN)
    later = model().update(flows()[SEEN + 2].chunk(), covariates=RAIN)
    assert_close(model().forecast(2, covariates=RAIN), before, atol=0)
    later.save(tmp_path / "model.zarr")
    found = fenxr.load(tmp_path / "model.zarr").forecast(2, covariates=RAIN)
    assert_close(found, later.forecast(2, covariates=RAIN), atol=0)
    assert found.indexes["day"][0] == DAYS[SEEN + 3]


def test_seen_days_are_refused_and_unobserved_ones_may_come_late():
    with pytest.raises(ValueError, match="already seen the days 2024-04-21"):
        model(told=False).update(flows()[SEEN - 1 : SEEN + 1])
    day = flows()[[SEEN]]
    later = model(told=False).update(day * np.nan).update(day)
    assert later.core.sizes["day"] == SEEN + 1
    assert miss(later.reconstruct().sel(day=day.day)) < 0.1


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("was_zero", [False, True], ids=["a new label", "a node that opens"])
def test_a_new_node_joins(family, was_zero, tmp_path):
    others = list("abdef")
    first = flows()[:56].sel(origin=others, destination=others)
    first = first.reindex_like(flows()[:56], fill_value=0) if was_zero else first
    fitted = fenxr.fit(first, **FAMILIES[family])
    for day in range(56, 70, 2):
        fitted = fitted.update(flows()[day : day + 2])
    fitted.save(tmp_path / "model.zarr")
    found = fenxr.load(tmp_path / "model.zarr").forecast(7)
    assert found.indexes["origin"].tolist() == list("abcdef")
    assert miss(found.sel(origin=others, destination=others)) < 0.2
    assert float(
        found.sel(origin="c").sum() / truth()[70:77].sel(origin="c").sum()
    ) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", ["plain", "default"])
def test_a_released_model_is_updated_and_forecasts(kind, tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "store/stores/version-1.zip") as archive:
        archive.extractall(tmp_path)
    fitted = fenxr.load(tmp_path / f"{kind}.zarr")
    days = fitted.reconstruct()
    later = days.assign_coords(day=days.day + np.timedelta64(7 * days.sizes["day"], "D"))
    found = fitted.update(later).forecast(7)
    assert float(found.mean() / days.mean()) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_lost_day_borrows_from_both_sides(family):
    step = xr.where((truth().day >= DAYS[28]) & (truth().day < DAYS[42]), 2, 1)
    seen = (flows() * step)[:56].where(truth().day != DAYS[36])
    fitted = fenxr.fit(seen, **FAMILIES[family])
    for found in (fitted.impute(seen), fitted.reconstruct()):
        assert miss(found[[36]] / 2) < 0.2


@pytest.mark.parametrize("lazy", [False, True])
def test_a_lost_day_among_new_ones_hears_from_those(lazy, small_tiles):
    seen = (3 * flows()[SEEN + 3 :]).where(truth().day != DAYS[SEEN + 17])
    expected = model(told=False).impute(seen)
    assert miss(expected[[14]] / 3) < 0.2
    small_tiles(2 * 6 * 6 * 8 if lazy else 200)
    seen = seen.isel(day=np.random.default_rng(0).permutation(len(seen)))
    found = model(told=False).impute(seen.chunk(day=3) if lazy else seen)
    assert_close(found.sortby("day"), expected, atol=0.05)


def test_the_small_hours_go_on_from_last_night():
    rng = np.random.default_rng(0)
    mood = np.convolve(rng.standard_normal(len(DAYS) * 8 + 3), np.full(4, 0.15), "valid")
    drifting = truth() * np.exp(mood.reshape(-1, 1, 1, 8))
    fitted = fenxr.fit(drifting[:SEEN], **FAMILIES["patterns"])
    night = xr.where(truth().time >= truth().time[-2], 1.5, 1 / 1.5 ** (1 / 3))
    busy, usual = (fitted.update(truth()[[SEEN]] * x).forecast(1) for x in (night, 1))
    ratio = (busy / usual).mean(["day", "origin", "destination"])
    assert ratio[0] > 1.1 * ratio[4]


@pytest.mark.parametrize("step", [0.2, 2])
def test_a_lasting_step_is_followed_in_three_days_and_its_end_in_one(step):
    days = (truth()[SEEN + 7 :] * step).round()
    fitted = model("counts").update(days[:3], covariates=RAIN)
    assert miss(fitted.forecast(7, covariates=RAIN) / step) < 0.15
    fitted = fitted.update(days[3:8], covariates=RAIN).update(flows()[[SEEN + 15]], covariates=RAIN)
    assert miss(fitted.forecast(7, covariates=RAIN)) < 0.2


def test_a_wild_count_is_named():
    day = flows()[[SEEN]].copy()
    day[0, 0, 1, 0] = 1e6
    with pytest.warns(UserWarning, match="2024-04-22.*nodes .*a.*b.* have over 10 times"):
        model("counts").update(day, covariates=RAIN)


def test_longer_slots_do_not_pass_for_the_models_own():
    with pytest.warns(UserWarning, match="4 of the model's 8 slots"):
        model(told=False).update(flows()[[SEEN]].coarsen(time=2, coord_func="min").sum())


def test_two_updates_of_one_model_leave_each_other_alone():
    shared = model(told=False).update(flows()[[SEEN]])
    first = shared.update(flows()[[SEEN + 1]])
    before = first.core.copy(deep=True)
    second = shared.update(flows()[[SEEN + 1]] * 2)
    xr.testing.assert_identical(first.core, before)
    assert not np.allclose(second.core[-1], before[-1])

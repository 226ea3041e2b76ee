import shlex
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.cli import main
from fenxr.store.flows import write_flows


def write_trips(path, days, stations="ABC"):
    rng, size = np.random.default_rng(days[0]), 20 * len(stations) ** 2 * len(days)
    minutes = rng.choice(days, size) * 1440 + rng.integers(0, 1440, size)
    ends = {end: rng.choice(list(stations), size) for end in ("origin", "destination")}
    times = pd.Timestamp("2025-03-01") + pd.to_timedelta(minutes, "min")
    pd.DataFrame({"time": times, **ends}).to_csv(path, index=False)


@pytest.fixture(scope="module")
def city():
    return fenxr.datasets.metro(4, 12, freq="6h")


@pytest.fixture(scope="module")
def early(city):
    return fenxr.fit(city.isel(day=slice(9)), 2, 2, smoothing=0.1, plain=True)


@pytest.fixture
def begun(shell, city, early):
    write_flows(city.to_dataset(), "flows.zarr")
    early.save("model.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "fit"),
    [("--dense", "--n-patterns 2 --n-communities 2"), ("--sparse", "--likelihood poisson")],
)
def test_a_nightly_job_takes_in_a_new_station(shell, form, fit):
    write_trips("past.csv", range(8))
    shell.ok(f"ingest past.csv --freq 12h --out flows.zarr {form}")
    shell.ok(f"fit flows.zarr --out model.zarr --holidays US {fit}")
    # No file comes for the 10th.
    for day, stations, joined in [(8, "ABC", []), (10, "ABCD", ["D"])]:
        write_trips("night.csv", [day], stations)
        shell.ok("ingest night.csv --out flows.zarr --append")
        done = shell.json("update model.zarr flows.zarr")
        assert (done["new_days"], done["new_nodes"]) == (1, joined)
        shell.ok("forecast model.zarr --days 2 --level 0.9 --out next.csv --overwrite")
        table = pd.read_csv("next.csv")
        assert table["day"].unique().tolist() == [f"2025-03-{day + k}" for k in (2, 3)]
        assert set(table["origin"]) == set(stations)
        assert table["flows"].mean() == pytest.approx(10, rel=0.3)
    assert table.query("origin == 'D'")["flows"].sum() > 0
    before = Path("model.zarr/zarr.json").stat().st_mtime_ns
    assert "No new day" in shell.ok("update model.zarr flows.zarr").stderr
    assert Path("model.zarr/zarr.json").stat().st_mtime_ns == before


def test_in_records_a_new_node_joins_and_one_without_trips_had_none(shell):
    write_trips("past.csv", range(8))
    write_trips("night.csv", [7, 8], "ABD")
    shell.ok("fit past.csv --freq 12h --out model.zarr QUICK")
    done = shell.json("update model.zarr night.csv --out new.zarr")
    assert (done["new_days"], done["new_nodes"], done["n_times"]) == (1, ["D"], 2)
    assert fenxr.load("new.zarr")._fitted.coverage[-1].tolist() == [1, 1, 1, 1]
    assert shell.json("info model.zarr")["last_day"] == "2025-03-08"


@pytest.mark.slow
def test_two_updates_at_once_lose_neither(shell, begun, city, monkeypatch):
    update, waiting = fenxr.FEN.update, []

    def run(day):
        write_flows(city.isel(day=[day]).to_dataset(), f"{day}.zarr")
        main(shlex.split(f"update model.zarr {day}.zarr"), standalone_mode=False)

    def overtaken(*args, **kwargs):
        if not waiting:
            waiting.append(threading.Thread(target=run, args=[10]))
            waiting[0].start()
            waiting[0].join(1)
        return update(*args, **kwargs)

    monkeypatch.setattr(fenxr.FEN, "update", overtaken)
    run(9)
    waiting[0].join()
    assert fenxr.load("model.zarr").core.sizes["day"] == 11


@pytest.mark.parametrize("out", ["next.zarr", "next.parquet"])
@pytest.mark.parametrize("over", ["", "destination", "day,origin,destination,time"])
def test_a_forecast_is_the_librarys(shell, begun, early, out, over):
    shell.ok(
        f"forecast model.zarr --days 2 --level 0.8 --out {out}" + f" --over {over}" * bool(over)
    )
    dims = over.split(",") if over else []
    wanted = early.forecast_interval(2, 0.8, over=dims).assign(flows=early.forecast(2).sum(dims))
    found = xr.open_zarr(out) if out.endswith("zarr") else pd.read_parquet(out)
    for name, values in wanted.transpose("day", ..., missing_dims="ignore").items():
        own = found[name].transpose("day", ...) if out.endswith("zarr") else found[name]
        np.testing.assert_allclose(np.ravel(own), np.ravel(values), rtol=1e-5)


def test_a_backtest_is_the_librarys(shell, begun, city):
    found = shell.json("backtest flows.zarr --days 2 --horizon 2 --holidays US QUICK")["errors"]
    options = {"n_communities": 2, "n_basis": 2, "smoothing": 0.1, "plain": True}
    wanted = fenxr.backtest(city, 2, 2, holidays="US", **options)
    pd.testing.assert_frame_equal(pd.DataFrame(found), wanted.reset_index(), rtol=1e-4)
    assert "--days 28 leaves no day" in shell.error("backtest flows.zarr")


@pytest.mark.slow
def test_holidays_and_covariates_reach_every_verb(shell, city):
    days = pd.date_range(city.indexes["day"][0], periods=14, name="date")
    pd.DataFrame({"rain": np.arange(14.0) % 5}, days).to_csv("rain.csv")
    Path("off.txt").write_text(f"{days[3]:%F},Fair\n")
    write_flows(city.isel(day=slice(9)).to_dataset(), "early.zarr")
    write_flows(city.to_dataset(), "flows.zarr")
    shell.ok("fit early.zarr --out model.zarr --holidays off.txt --covariates rain.csv QUICK")
    assert {"Fair", "rain"} <= set(fenxr.load("model.zarr").effects().index)
    assert "Pass them as --covariates" in shell.error("update model.zarr flows.zarr")
    shell.ok("update model.zarr flows.zarr --covariates rain.csv")
    text = " ".join(shell.ok("info model.zarr").stdout.split())
    assert f"last day: {days[11]:%F} holidays: 1 listed date covariates: rain" in text
    shell.ok("impute model.zarr flows.zarr --covariates rain.csv --out filled.csv")
    forecast = "forecast model.zarr --covariates rain.csv --out"
    assert "'rain' has no value on" in shell.error(f"{forecast} next.csv")
    assert "would change 'rain.csv'" in shell.error(f"{forecast} rain.csv --overwrite")
    assert shell.json(f"{forecast} next.csv --days 2")["last_day"] == f"{days[13]:%F}"


def test_mistakes_leave_the_model_alone(shell, begun, city):
    assert "is a Zarr store. Give a model" in shell.error("update flows.zarr model.zarr")
    assert "would change" in shell.error("update model.zarr flows.zarr --out flows.zarr")
    city.drop_vars("day").drop_attrs().to_netcdf("bare.nc")
    assert "nothing tells which days are new" in shell.error("update model.zarr bare.nc")
    assert "'stop' is none of day" in shell.error("forecast model.zarr --over stop --out next.csv")
    assert shell.json("info model.zarr")["n_days"] == 9

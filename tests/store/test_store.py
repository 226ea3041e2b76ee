import datetime
import json
import shutil
import sys

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fenxr
from fenxr.labels.axes import day_numbers, weekdays
from fenxr.store.models import FORMAT_VERSION, VERSION_KEY
from tests.planted import NODES, fit, planted


@pytest.fixture(scope="module")
def model():
    return fit(planted(), smoothing=[1, 3, 2])


@pytest.fixture(scope="module")
def original(model, tmp_path_factory):
    model.save(path := tmp_path_factory.mktemp("original") / "model.zarr")
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copytree(original, tmp_path / "model.zarr")


def edit_attrs(path, **changes):
    document = json.loads((path / "zarr.json").read_text())
    document["attributes"].update(changes)
    (path / "zarr.json").write_text(json.dumps(document))


def test_every_method_works_on_a_reloaded_model(model, path):
    loaded, new = fenxr.load(path), planted(days=6)[4:]
    shutil.rmtree(path)
    for result in (
        lambda m: m.membership,
        lambda m: m.curves,
        lambda m: m.core,
        lambda m: m.history,
        lambda m: m.reconstruct(),
        lambda m: m.reconstruct(new, time=[0.5, 7]),
        lambda m: m.impute(new),
        lambda m: m.interval(new),
        lambda m: m.transform(new),
        lambda m: m.inverse_transform(model.transform(new)),
        lambda m: fit(new, init=m).core,
    ):
        xr.testing.assert_identical(result(loaded), result(model))
    for name in ("n_communities", "n_basis", "smoothing", "plain", "converged", "stop_reason"):
        assert getattr(loaded, name) == getattr(model, name)
    assert repr(loaded) == repr(model)
    loaded.save(path)
    xr.testing.assert_identical(fenxr.load(path).core, model.core)


def test_plain_xarray_opens_the_store(model, original):
    dataset = xr.open_zarr(original)
    assert dataset.attrs[VERSION_KEY] == FORMAT_VERSION
    assert dataset.node.values.tolist() == NODES
    np.testing.assert_array_equal(dataset.membership, model.membership)
    np.testing.assert_array_equal(dataset.core.transpose(*model.core.dims), model.core)


def test_a_store_is_replaced_only_when_told(path):
    other = fit(planted(), 1, 1)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        other.save(path)
    assert fenxr.load(path).n_basis == 3
    other.save(path, overwrite=True)
    assert fenxr.load(path).n_basis == 1
    assert list(path.parent.iterdir()) == [path]


def test_a_folder_of_other_files_is_never_replaced(model, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        model.save(tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failed_save_leaves_the_old_model(path, monkeypatch):
    def full_disk(*args, **options):
        raise OSError("No space left on device")

    monkeypatch.setattr("fenxr.store.models.storable", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit(planted(), 1, 1).save(path, overwrite=True)
    assert fenxr.load(path).n_basis == 3
    assert list(path.parent.iterdir()) == [path]


def test_a_newer_store_asks_for_an_upgrade(path):
    edit_attrs(path, **{VERSION_KEY: FORMAT_VERSION + 1})
    with pytest.raises(ValueError, match="newer fenxr: upgrade"):
        fenxr.load(path)


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: shutil.rmtree(path / "core" / "c"),
        lambda path: (path / "curves/c/0/0").write_bytes(b"junk"),
        lambda path: shutil.rmtree(path / "state"),
        lambda path: (path / "zarr.json").unlink(),
        lambda path: (path / "zarr.json").write_text("{"),
        lambda path: edit_attrs(path, fenxr_manifest="{}"),
    ],
    ids=["lost chunk", "corrupt chunk", "lost group", "lost root", "corrupt root", "edited"],
)
def test_a_damaged_store_is_called_damaged(path, damage):
    damage(path)
    with pytest.raises(ValueError, match="damaged or incomplete"):
        fenxr.load(path)


def test_what_is_not_a_model_is_told_apart(tmp_path):
    with pytest.raises(FileNotFoundError, match="no model at"):
        fenxr.load(tmp_path / "flows.zarr")
    xr.Dataset({"flows": ("x", [1])}).to_zarr(tmp_path / "flows.zarr", consolidated=False)
    with pytest.raises(ValueError, match="not a fenxr model"):
        fenxr.load(tmp_path / "flows.zarr")


def nodes(labels):
    return {"origin": labels, "destination": labels}


def objects(labels):
    return np.fromiter(labels, object)


LABELS = {
    "unicode, zoned days, timedeltas": {
        **nodes(["ಬೆಂಗಳೂರು", "", 'a "b"\n', "nan", "1", "東京", "é/ü"]),
        "day": pd.date_range("2025-03-29", periods=4, tz="Europe/Paris"),
        "time": pd.timedelta_range(0, periods=12, freq="90min"),
    },
    "integers, dates, clock times": {
        **nodes(np.arange(7, dtype="uint8")),
        "day": [datetime.date(2025, 3, day) for day in range(1, 5)],
        "time": [datetime.time(hour) for hour in range(12)],
    },
    "mixed objects, periods, datetimes": {
        **nodes(objects([1, "one", 2.5, (1, "a"), b"x", "six", 7])),
        "day": pd.period_range("2025-03-01", periods=4, freq="D"),
        "time": pd.date_range("2025-03-01", periods=12, freq="h", unit="s"),
    },
    "tuples, text days, zoned times": {
        **nodes(objects((row, 0) for row in range(7))),
        "day": ["mon", "tue", "wed", "thu"],
        "time": pd.date_range("2025-03-01", periods=12, freq="h", tz="+05:30"),
    },
    "bytes and other coordinates": {
        **nodes(np.array(["é".encode(), *NODES[1:]], "S")),
        "city": "Pune",
        "origin_x": ("origin", [np.nan, *range(6)], {"units": "km"}),
        "opened": ("origin", pd.to_datetime(["2020-01-01"] * 6 + [None])),
        "line": ("origin", objects(["red", None, *"abcde"])),
        "wait": ("origin", objects(datetime.timedelta(minutes=n) for n in range(7))),
        "band": ("time", objects(pd.cut(np.arange(12), 3))),
    },
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_labels_of_many_kinds_come_back_exactly(labels, tmp_path):
    flows = planted().assign_coords(labels)
    (model := fit(flows)).save(tmp_path / "model.zarr")
    loaded = fenxr.load(tmp_path / "model.zarr")
    xr.testing.assert_identical(loaded.reconstruct(), model.reconstruct())
    xr.testing.assert_identical(loaded.impute(flows), model.impute(flows))


def test_categorical_labels_still_match_after_reloading(tmp_path):
    flows = planted().assign_coords(nodes(pd.CategoricalIndex(NODES)))
    (model := fit(flows)).save(tmp_path / "model.zarr")
    xr.testing.assert_equal(fenxr.load(tmp_path / "model.zarr").impute(flows), model.impute(flows))


@pytest.mark.parametrize(
    "day",
    [0, pd.Timestamp("2025-03-03", tz="Asia/Kolkata"), None],
    ids=["number", "zoned", "none"],
)
def test_names_order_and_float32_of_a_single_day_are_kept(day, tmp_path):
    flows = planted()[0].drop_vars(["day", "time"]).rename(origin="src").T.astype("float32")
    if day is not None:
        flows = flows.expand_dims(day=pd.Index([day])).isel(day=0)
    (model := fit(flows, dims={"origin": "src"})).save(tmp_path / "model.zarr")
    fitted = fenxr.load(tmp_path / "model.zarr").reconstruct()
    xr.testing.assert_identical(fitted, model.reconstruct())
    assert fitted.dtype == np.float32


def test_attrs_come_back_as_they_were_or_else_as_text(tmp_path):
    attrs = {"scale": np.float32(2), "range": np.arange(2), "by": {(1, 2): np.inf}, "gap": np.nan}
    flows = planted().assign_attrs(attrs, at=[tmp_path])
    fit(flows).save(tmp_path / "model.zarr")
    found = fenxr.load(tmp_path / "model.zarr").reconstruct().attrs
    assert found.pop("at") == [str(tmp_path)]
    assert repr(found) == repr({"units": "people", **attrs})


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ({"owner": ("day", objects(object() for _ in range(4)))}, "'owner' cannot be stored"),
        ({"day": pd.date_range("2025", periods=4, tz=dateutil.tz.tzlocal())}, "no name"),
        ({"pair": ("day", np.zeros(4, "i4,i4"))}, "compound type"),
    ],
    ids=["pickle", "nameless zone", "compound"],
)
def test_what_cannot_be_stored_is_refused_before_the_fit(labels, reason):
    with pytest.raises(TypeError, match=reason):
        fit(planted().assign_coords(labels), callback=lambda _: pytest.fail("the fit began"))


def test_a_dimension_that_is_not_named_by_a_string_is_refused():
    flows = xr.DataArray(planted().data, dims=(0, "origin", "destination", "time"))
    with pytest.raises(TypeError, match="named by a string"):
        fit(flows, dims={"day": 0})


@pytest.mark.parametrize("calendar", ["standard", "julian", "noleap", "360_day"])
def test_cftime_days_have_the_weekdays_of_their_calendar(calendar):
    # Julian dates were 13 days behind, so that 18 February was Monday 3 March.
    start = "2025-02-18" if calendar == "julian" else "2025-03-03"
    days = xr.date_range(start, periods=80, calendar=calendar, use_cftime=True)[::10]
    expected = np.arange(0, 80, 10) % 7 * (calendar != "360_day")
    np.testing.assert_array_equal(weekdays(days), expected)
    np.testing.assert_array_equal(weekdays(pd.Index([days[1]], object)), expected[1:2])
    np.testing.assert_array_equal(np.diff(day_numbers(days, days)), 10)


def test_a_model_whose_labels_need_a_missing_package_is_not_called_damaged(tmp_path, monkeypatch):
    days = xr.date_range("2025-03-03", periods=4, use_cftime=True)
    fit(planted().assign_coords(day=days)).save(tmp_path / "model.zarr")
    monkeypatch.setitem(sys.modules, "cftime", None)
    with pytest.raises(ImportError, match="need cftime"):
        fenxr.load(tmp_path / "model.zarr")

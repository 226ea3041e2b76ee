"""What is loaded is what was saved, for any kinds of labels, names and values that `fit` takes."""

import datetime
import decimal
import uuid
from zoneinfo import ZoneInfo

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fenxr
from fenxr.store import coords
from fenxr.store.names import pack
from tests.planted import DIMS, fit, planted

ZONES = [
    None,
    "UTC",
    "Europe/Paris",
    "+05:30",
    "dateutil/Asia/Tokyo",
    ZoneInfo("America/Chicago"),
    dateutil.tz.UTC,
    dateutil.tz.tzoffset(None, -3600),
    datetime.timezone(datetime.timedelta(hours=5.5), "IST"),
    datetime.timezone(datetime.timedelta(hours=1), "CET"),
]
zones, units = st.sampled_from(ZONES), st.sampled_from(["s", "ms", "us", "ns"])
starts = st.dates(datetime.date(1950, 1, 1), datetime.date(2100, 1, 1))
texts = st.text(max_size=4)
scalars = st.one_of(
    texts,
    st.integers(),
    st.floats(allow_nan=False),
    st.binary(max_size=3),
    st.dates(),
    st.times().map(lambda time: time.replace(fold=0)),
    st.timedeltas(),
    st.uuids(),
    st.fractions(),
    st.tuples(texts, st.integers()),
)


def objects(labels):
    return np.fromiter(labels, object)


def distinct(elements, n):
    return st.lists(elements, min_size=n, max_size=n, unique=True)


def numbers(n):
    dtypes = st.sampled_from(["u1", "i2", ">i4", "i8", "u8", "f4", ">f8"])
    return st.builds(np.array, distinct(st.integers(0, 99), n), dtypes)


def instants(n, freq):
    def make(start, zone, unit):
        return pd.date_range(start, periods=n, freq=freq, tz="UTC", unit=unit).tz_convert(zone)

    return st.builds(make, starts, zones, units)


def nodes(n):
    words = distinct(st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=4), n)
    return st.one_of(
        numbers(n),
        words.map(np.array),
        words.map(lambda own: np.array([word.encode() for word in own])),
        words.map(lambda own: np.array(own, "T")),
        words.map(lambda own: pd.Index(own, "string")),
        words.map(lambda own: pd.CategoricalIndex(own, [*own[::-1], "unused"], ordered=True)),
        distinct(scalars, n).map(lambda own: objects(["first", *own][:n])),
        st.just(pd.interval_range(0, n)),
        st.just(pd.Index(range(n), "Int32")),
    )


def days(n):
    def cftimes(year, calendar):
        return xr.date_range(f"{year:04}-02-26", periods=n, calendar=calendar, use_cftime=True)

    calendars = st.sampled_from(["standard", "julian", "noleap", "all_leap", "360_day"])
    return st.one_of(
        instants(n, "D"),
        st.builds(cftimes, st.integers(1, 3000), calendars),
        st.builds(pd.period_range, starts, st.none(), st.just(n), st.sampled_from("DWM")),
        distinct(st.dates(), n).map(objects),
        instants(n, "D").map(pd.CategoricalIndex),
        instants(n + 1, "D").map(pd.IntervalIndex.from_breaks),
        nodes(n),
    )


def times(n):
    return st.one_of(
        numbers(n),
        instants(n, "h"),
        units.map(lambda unit: pd.timedelta_range(0, periods=n, freq="90min", unit=unit)),
        st.just([datetime.time(hour) for hour in range(n)]),
        st.just([f"{hour}:30" for hour in range(n)]),
    )


def extras(n):
    odd = [None, decimal.Decimal("1.10"), 1j, np.float32(2), pd.NA, frozenset([uuid.UUID(int=1)])]
    return st.one_of(
        days(n),
        st.lists(scalars | st.sampled_from(odd), min_size=n, max_size=n).map(objects),
        st.sampled_from(["?", "f2", "c8", "M8[s]"]).map(lambda dtype: np.arange(n).astype(dtype)),
        st.just(np.full(n, -np.nan)),
        st.just(pd.array([None, *range(1, n)], "Int64")),
        st.just(pd.Categorical([None, *"a" * (n - 1)])),
    )


@st.composite
def labelled_flows(draw):
    flows = planted(days=3)[:, :3, :3, :4]
    ends = draw(nodes(3))
    labels = dict(zip(DIMS, (draw(days(3)), ends, ends, draw(times(4))), strict=True))
    flows = flows.assign_coords({dim: (dim, values) for dim, values in labels.items()})
    flows = flows.assign_coords(extra=("day", draw(extras(3)), {"note": draw(scalars)}))
    dtype = np.dtype(draw(st.sampled_from(["f8", "f4", ">f4", "f2", "u1", ">i4", "?"])))
    flows = (flows if dtype.kind == "f" else abs(flows.fillna(0))).astype(dtype)
    flows = flows.transpose(*draw(st.permutations(DIMS)))
    flows = flows.isel(day=draw(st.sampled_from([slice(None), slice(None), 1])))
    names = dict(zip(DIMS, draw(st.sampled_from([DIMS, "ab/d"])), strict=True))
    flows.name = draw(st.sampled_from([None, "trips", 3, ("trips", 1)]))
    return flows.rename(names) if names["day"] != "day" else flows, names


def assert_same(found, expected):
    xr.testing.assert_identical(found.variable, expected.variable)
    assert (found.dtype, found.name) == (expected.dtype, expected.name)
    assert list(found.coords) == list(expected.coords)
    for name, coord in expected.coords.variables.items():
        own = found.coords.variables[name]
        assert (own.dims, own.attrs) == (coord.dims, coord.attrs)
        # xarray has no way to make a single label of one of pandas' dtypes.
        assert own.dtype == coord.dtype or not (own.ndim or isinstance(coord.dtype, np.dtype))
        assert_same_labels(own, coord)


def assert_same_labels(found, expected):
    """Compare by repr: xarray cannot compare every kind, and 1 == 1.0 == True."""
    assert list(map(repr, coords.flat(found))) == list(map(repr, coords.flat(expected)))


@pytest.mark.slow
@settings(max_examples=18, deadline=None, derandomize=True, database=None, phases=["generate"])
@given(labelled_flows(), st.booleans())
def test_a_loaded_model_is_the_saved_one(tmp_path_factory, case, plain):
    flows, names = case
    options = {"plain": plain, "n_patterns": int(not plain), "callback": lambda _: True}
    model = fit(flows, 1, 2, dims=names, **options)
    model.save(path := tmp_path_factory.mktemp("model") / "model.zarr")
    loaded = fenxr.load(path)
    saved, found = (pack(m._fitted, "fit", m._fitted.family) for m in (model, loaded))
    assert found.keys() == saved.keys()
    for name, array in saved.items():
        np.testing.assert_array_equal(found[name], array, name, strict=True)
    assert_same(loaded.reconstruct(), model.reconstruct())
    assert_same(loaded.impute(flows), model.impute(flows))
    assert_same(loaded.membership, model.membership)


@settings(max_examples=150, deadline=None, derandomize=True, database=None, phases=["generate"])
@given(extras(3) | times(3))
def test_a_coordinate_keeps_its_labels_and_its_type(labels):
    variable = xr.Dataset(coords={"own": ("day", labels)}).variables["own"]
    found = coords.decode(*coords.encode(variable))
    assert found.dtype == variable.dtype
    assert_same_labels(found, variable)


@pytest.mark.parametrize("zone", ZONES[1:], ids=str)
def test_a_zone_keeps_its_clock_through_the_year(zone):
    days = pd.date_range("2025", periods=12, freq="MS", tz=zone)
    found = coords.decode(*coords.encode(xr.Variable("day", days))).to_index()
    assert [day.isoformat() for day in found] == [day.isoformat() for day in days]

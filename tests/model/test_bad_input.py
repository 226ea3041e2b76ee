import numpy as np
import pandas as pd
import pytest

import fenxr
from tests.planted import NODES, assert_close, fit, planted


def with_value(flows, value):
    flows[2, 3, 4, 5] = value
    return flows


BAD_FLOWS = {
    "missing dimension": (lambda f: f.isel(time=0), "no dimension 'time'.*dims="),
    "misnamed dimension": (lambda f: f.rename(origin="src"), "no dimension 'origin'.*dims="),
    "unknown dimension": (lambda f: f.expand_dims(mode=2), "'mode' is none of"),
    "duplicate origins": (lambda f: f.assign_coords(origin=list("aacdefg")), "duplicate.*'a'"),
    "duplicate days": (lambda f: f.isel(day=[0, 0, 1]), "'day' has duplicate"),
    "repeated times": (lambda f: f.isel(time=[0, 1, 2, 2]), "'time' has duplicate"),
    "one time spelled twice": (
        lambda f: f[..., :4].assign_coords(time=["7:00", "07:00", "8:00", "9:00"]),
        "'time' has duplicate",
    ),
    "missing label": (lambda f: f.assign_coords(time=f.time.where(f.time > 0)), "missing label"),
    "infinite time": (
        lambda f: f.assign_coords(time=f.time.where(f.time < 11, np.inf)),
        "'time'.*finite",
    ),
    "words for times": (lambda f: f[..., :3].assign_coords(time=["am", "noon", "pm"]), "as times"),
    "one end unlabelled": (lambda f: f.drop_vars("origin"), "matched by label"),
    "labels of two types": (
        lambda f: f.assign_coords(origin=range(7), destination=list("0123456")),
        "different types",
    ),
    "infinity": (lambda f: with_value(f, np.inf), "infinite values"),
    "lazy infinity": (lambda f: with_value(f, -np.inf).chunk(day=1), "infinite values"),
    "overflow": (lambda f: with_value(f, 1e30).astype("float32"), "too large"),
    "nothing observed": (lambda f: f * np.nan, "Nothing is observed"),
    "no days": (lambda f: f[:0], "'day' is empty"),
}


@pytest.fixture(scope="module")
def model():
    return fit(planted())


@pytest.mark.parametrize(("spoil", "message"), BAD_FLOWS.values(), ids=BAD_FLOWS)
def test_bad_flows_are_refused_with_the_cause(spoil, message):
    with pytest.raises(ValueError, match=message):
        fit(spoil(planted()))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.values, "Wrap an array"),
        (lambda f: f.to_dataset(), "Pick one"),
        (lambda f: f.astype(complex), "real numbers"),
        (lambda f: f.astype(str), "real numbers"),
    ],
)
def test_flows_of_the_wrong_type_are_refused(spoil, message):
    with pytest.raises(TypeError, match=message):
        fit(spoil(planted()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_communities": 8}, "n_communities=8 is more than the 7 nodes in 'origin'. Use 7"),
        ({"n_communities": 0}, "n_communities=0 is too small"),
        ({"n_communities": 2.5}, "n_communities must be a whole number"),
        ({"n_communities": True}, "n_communities must be a whole number"),
        ({"n_basis": 13}, "n_basis=13 is more than the 12 time slots"),
        ({"n_basis": "best"}, "n_basis must be a whole number or 'auto'"),
        ({"n_patterns": 2}, "no edge patterns"),
        ({"smoothing": -1}, "not negative"),
        ({"smoothing": [1, -1, 1]}, "not negative"),
        ({"smoothing": np.nan}, "finite"),
        ({"smoothing": [1, 2]}, "2 values, but n_basis=3"),
        ({"smoothing": [1, [2, 3]]}, "smoothing must be"),
        ({"smoothing": "high"}, "smoothing must be"),
        ({"plain": "no"}, "plain must be True or False"),
        ({"max_iter": 0}, "max_iter=0"),
        ({"tol": -1}, "tol"),
        ({"seed": -1}, "seed"),
        ({"callback": 3}, "callback"),
        ({"init": "model.zarr"}, "fenxr.load"),
        ({"dims": {"src": "origin"}}, "'src' is not a role"),
        ({"dims": ("origin", "destination", "time")}, "`dims` maps"),
        ({"dims": {"origin": "time"}}, "share one dimension"),
        ({"dims": {"day": "date"}}, "no dimension 'date'"),
        ({"absent": [("a", "z")]}, "'z'"),
        ({"absent": "upper"}, "`absent` must be"),
    ],
    ids=str,
)
def test_bad_options_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit(planted(), **options)


def test_a_dimension_may_not_take_the_name_of_one_of_the_models():
    with pytest.raises(ValueError, match=r"'basis'.*Rename"):
        fit(planted().rename(day="basis"), dims={"day": "basis"})


@pytest.mark.parametrize("method", ["impute", "reconstruct", "transform"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign_coords(origin=[*NODES[:6], "z"]), "nodes .* does not know: 'z'"),
        (lambda f: f.assign_coords(time=f.time + 0.5), "times .* does not know"),
        (lambda f: f.assign_coords(time=pd.to_timedelta(range(12), "h")), "model's kind"),
        (lambda f: f.rename(origin="src"), "no dimension 'origin'"),
        (lambda f: with_value(f, np.inf), "infinite"),
    ],
)
def test_bad_new_days_are_refused(model, method, spoil, message):
    with pytest.raises(ValueError, match=message):
        getattr(model, method)(spoil(planted()))


def test_foreign_scores_are_refused(model):
    with pytest.raises(ValueError, match="Dataset that `transform` returns"):
        model.inverse_transform(model.core)
    with pytest.raises(ValueError, match="sizes"):
        model.inverse_transform(fit(planted(), 3).transform(planted()))


def test_init_on_other_times_is_refused(model):
    with pytest.raises(ValueError, match="init was fitted on the times"):
        fit(planted()[..., :6], init=model)


ODD_FLOWS = {
    "constant": lambda f: f.fillna(0) * 0 + 5,
    "constant with gaps": lambda f: f * 0 + 5,
    "zeros": lambda f: f * 0,
    "one entry": lambda f: with_value(f * np.nan, 2.0),
    "one slot observed": lambda f: f.where(f.time == 4),
    "tiny": lambda f: f * 1e-12,
    "huge": lambda f: f * 1e12,
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("variant", ODD_FLOWS.values(), ids=ODD_FLOWS)
def test_odd_flows_fit(variant, dtype):
    flows = variant(planted()).astype(dtype)
    model = fit(flows, smoothing=0)
    for fitted in (model.reconstruct(), model.reconstruct(flows)):
        assert np.isfinite(fitted).all()
        assert abs(fitted - flows).mean() <= 0.1 * abs(flows).mean()


@pytest.mark.parametrize("name", ["constant", "constant with gaps", "zeros"])
def test_constant_flows_fit_with_smoothing(name):
    flows = ODD_FLOWS[name](planted())
    assert abs(fit(flows).reconstruct() - flows).max() < 0.05


@pytest.mark.parametrize("ranks", [(4, 6), (7, 12)], ids=str)
@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_a_rank_above_the_datas_own_fits(ranks, smoothing):
    flows = planted(noise=0, missing=0)
    assert_close(fit(flows, *ranks, smoothing=smoothing).reconstruct(), flows, 0.02)


@pytest.mark.parametrize(
    "hole",
    [
        lambda f: (f.origin == "c") | (f.destination == "c"),
        lambda f: (f.origin == "c") & (f.destination == "d"),
        lambda f: f.day == f.day[1],
    ],
    ids=["node", "edge", "day"],
)
def test_a_part_with_no_observation_does_not_poison_the_rest(hole):
    flows = planted().where(~hole(planted()))
    model = fit(flows)
    for fitted in (model.reconstruct(), model.impute(flows)):
        assert np.isfinite(fitted).all()
        assert abs(fitted - planted(noise=0, missing=0)).where(~hole(flows)).mean() < 0.05


@pytest.mark.parametrize("part", [np.s_[:, :1, :1], np.s_[..., :1], np.s_[:1, :1, :1, :1]], ids=str)
def test_a_single_node_or_slot_fits(part):
    flows = planted(missing=0)[part]
    model = fenxr.fit(flows, 1, 1, smoothing=0.1, plain=True)
    assert np.isfinite(model.reconstruct(flows, time=0)).all()

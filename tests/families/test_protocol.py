"""Everything above the protocol works for a family that it has never heard of."""

import numpy as np
import pytest
import xarray as xr

import fenxr
from fenxr.model import stages
from tests.families.toy import EdgeMeans
from tests.planted import assert_close, planted


@pytest.fixture(autouse=True)
def toy(families):
    """Leave the paper's model as the toy's rival."""
    for name in set(families) - {"tucker"}:
        del families[name]
    families["toy"] = EdgeMeans()


@pytest.fixture(params=[2**22, 200], ids=["whole days", "split days"])
def flows(request, small_tiles):
    """Curves of full rank, which only each edge's own mean describes."""
    small_tiles(request.param)
    like, rng = planted(days=12), np.random.default_rng(0)
    values = 10 * rng.random(like.shape[1:]) + rng.standard_normal(like.shape)
    return like.copy(data=values).where(like.notnull()).chunk(day=5)


def test_a_new_family_is_searched_fitted_applied_and_stored(flows, tmp_path, monkeypatch):
    options = {"n_communities": 2, "n_basis": 2, "smoothing": 0.0}
    model = fenxr.fit(flows, checkpoint=tmp_path / "fit.npz", **options)
    assert "each edge's mean" in repr(model)
    assert model.selection.error[model.selection.chosen].item() == pytest.approx(1, abs=0.15)

    filled, bounds = model.impute(flows), model.interval(flows, 0.9)
    assert filled.chunks
    assert_close(filled, flows.fillna(flows.mean("day")))
    inside = (bounds.lower <= flows) & (flows <= bounds.upper)
    assert float(inside.sum() / flows.count()) == pytest.approx(0.92, abs=0.04)
    assert_close(model.inverse_transform(model.transform(flows)), model.reconstruct())

    surge = flows * xr.where(flows.day == flows.day[3], 2, 1)
    assert model.anomalies(surge).day[0] == flows.day[3]
    assert float(model.group_flows(2).sum()) == pytest.approx(float(model.reconstruct().sum()))

    model.save(tmp_path / "model.zarr")
    assert_close(fenxr.load(tmp_path / "model.zarr").impute(flows), filled, atol=0)
    monkeypatch.delattr(stages, "choose")
    resumed = fenxr.fit(flows, checkpoint=tmp_path / "fit.npz", callback=pytest.fail, **options)
    assert_close(resumed.impute(flows), filled, atol=0)


def test_a_model_of_an_unknown_family_asks_for_an_upgrade(tmp_path, families):
    del families["tucker"]
    fenxr.fit(planted()).save(tmp_path / "model.zarr")
    del families["toy"]
    with pytest.raises(ValueError, match=r"'toy'.*upgrade"):
        fenxr.load(tmp_path / "model.zarr")

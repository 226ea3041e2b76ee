import numpy as np
import pytest

import fenxr
from fenxr.model import stages
from tests.planted import assert_same_fit, fit, planted


def stop(record):
    return True


@pytest.fixture
def path(tmp_path):
    fit(planted(), checkpoint=tmp_path / "new" / "fit.npz", callback=stop)
    return tmp_path / "new" / "fit.npz"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"n_communities": 3}, "n_communities is 2, not 3"),
        ({"n_basis": "auto"}, "n_basis is 3, not the default"),
        ({"smoothing": 0.2}, "smoothing is 0.1, not 0.2"),
        ({"plain": False}, "plain is True, not False"),
        ({"seed": 1, "tol": 0.01}, "tol is the default, not 0.01; its seed is 0, not 1"),
        ({"absent": "diagonal"}, "absent differs"),
    ],
    ids=str,
)
def test_other_settings_are_refused_with_the_reason(path, options, reason):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"fit.npz.*other settings: .*{reason}"):
        fit(planted(), checkpoint=path, **options)
    assert path.read_bytes() == before


def test_another_start_is_refused(path):
    with pytest.raises(ValueError, match="its init differs"):
        fit(planted(), checkpoint=path, init=fit(planted(seed=1)))


def one_value_changed(flows, change):
    flows.data.flat[np.flatnonzero(flows.notnull())[100]] += change
    return flows


OTHER_DATA = {
    "more days": (planted(days=5), "shapes"),
    "other times": (planted().assign_coords(time=np.arange(12.0) + 1), "labels"),
    "float32": (planted().astype("float32"), "types"),
    "one more gap": (one_value_changed(planted(), np.nan), "gaps"),
    "one other value": (one_value_changed(planted(), 1e-3), "values"),
    "transposed edges": (planted().copy(data=planted().data.swapaxes(1, 2)), "values"),
}


@pytest.mark.parametrize(("flows", "reason"), OTHER_DATA.values(), ids=OTHER_DATA)
def test_other_data_are_refused_with_the_reason(path, flows, reason):
    with pytest.raises(ValueError, match=f"other data: the .*{reason}"):
        fit(flows, checkpoint=path)


def test_the_same_data_in_other_chunks_and_order_resume(path):
    flows = planted().transpose("time", ...).chunk(day=3)
    assert_same_fit(fit(flows, checkpoint=path), fit(planted()))


def test_a_finished_fit_is_not_iterated_again(path):
    finished, records = fit(planted(), checkpoint=path), []
    assert_same_fit(fit(planted(), checkpoint=path, callback=records.append), finished, atol=0)
    assert not records


def test_a_higher_max_iter_goes_on(tmp_path):
    with pytest.warns(fenxr.ConvergenceWarning):
        fit(planted(), checkpoint=tmp_path / "fit", max_iter=1)
    assert_same_fit(fit(planted(), checkpoint=tmp_path / "fit"), fit(planted()))


def test_the_search_is_not_repeated(tmp_path, monkeypatch):
    expected = fenxr.fit(planted(), 2, 3)
    fenxr.fit(planted(), 2, 3, checkpoint=tmp_path / "fit", callback=stop)
    monkeypatch.delattr(stages, "choose")
    assert_same_fit(fenxr.fit(planted(), 2, 3, checkpoint=tmp_path / "fit"), expected)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b"notes", lambda b: b[:500] + bytes(500) + b[1000:]],
    ids=["cut short", "another file", "overwritten"],
)
def test_a_damaged_checkpoint_is_refused_and_kept(path, damage):
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(ValueError, match="not a fenxr checkpoint, or is damaged"):
        fit(planted(), checkpoint=path)
    assert path.read_bytes() == damaged


def test_a_folder_of_files_is_refused(path):
    with pytest.raises(IsADirectoryError, match="Give the path of a file"):
        fit(planted(), checkpoint=path.parent)

import itertools
import shutil
import signal

import pytest

import fenxr
from tests.faults import children
from tests.faults.children import exit_code
from tests.planted import assert_same_fit, fit, planted

OLD_DAYS, NEW_DAYS = 3, 40


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    fit(planted(OLD_DAYS)).save(folder / "old")
    fit(planted(NEW_DAYS)).save(folder / "new")
    return folder


@pytest.fixture
def path(saved, tmp_path):
    return shutil.copytree(saved / "old", tmp_path / "model")


@pytest.mark.slow
def test_a_save_killed_at_any_stage_leaves_the_old_model_or_the_new(saved, tmp_path):
    days = []
    for step in itertools.count():
        path = shutil.copytree(saved / "old", tmp_path / str(step) / "model")
        assert exit_code(children.save_killed_at_step, saved / "new", path, step) == -signal.SIGKILL
        days.append(fenxr.load(path).core.sizes["day"])
        if days.count(NEW_DAYS) == 2:  # the second is in the middle of tidying up
            break
    assert days == [OLD_DAYS] * (len(days) - 2) + [NEW_DAYS] * 2
    assert len(days) > 3


@pytest.mark.parametrize("step", [0, 4])
def test_the_next_save_clears_what_a_killed_one_left(saved, path, step):
    assert exit_code(children.save_killed_at_step, saved / "new", path, step) == -signal.SIGKILL
    with pytest.raises(FileExistsError):
        (model := fenxr.load(saved / "new")).save(path)
    model.save(path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]
    assert_same_fit(fenxr.load(path), model, atol=0)


@pytest.mark.parametrize("size", [300, 3000])
def test_a_half_written_store_is_never_read_as_whole(saved, tmp_path, size):
    path = tmp_path / "model"
    code = exit_code(children.save_killed_by_file_size, saved / "new", path, size)
    assert code == -signal.SIGXFSZ
    with pytest.raises(FileNotFoundError):
        fenxr.load(path)
    (partial,) = tmp_path.glob("*partial*")
    with pytest.raises(ValueError, match=r"incomplete|not a fenxr model"):
        fenxr.load(partial)


@pytest.mark.parametrize("size", [300, 3000])
def test_a_full_disk_leaves_the_old_model(saved, path, size):
    assert exit_code(children.save_on_a_full_disk, saved / "new", path, size) == 0
    assert_same_fit(fenxr.load(path), fenxr.load(saved / "old"), atol=0)

import signal

import pytest

from tests.faults import children
from tests.faults.children import MODELS, exit_code
from tests.planted import assert_same_fit, fit, planted


def assert_resumes_at_third_iteration(path, model):
    records = []
    resumed = fit(planted().chunk(), checkpoint=path, callback=records.append, **MODELS[model])
    expected = fit(planted().chunk(), **MODELS[model])
    assert records[0]["iteration"] == 3
    assert_same_fit(resumed, expected)
    assert resumed.history.equals(expected.history)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "child", [children.fit_killed_in_third_iteration, children.fit_killed_in_third_write]
)
def test_a_killed_driver_resumes_to_the_same_result(tmp_path, child, model):
    assert exit_code(child, tmp_path / "fit.npz", model) == -signal.SIGKILL
    assert_resumes_at_third_iteration(tmp_path / "fit.npz", model)


def test_a_full_disk_keeps_the_earlier_checkpoint_and_no_part_of_the_next(tmp_path):
    assert exit_code(children.fit_whose_disk_fills, tmp_path / "fit.npz") == 0
    assert list(tmp_path.iterdir()) == [tmp_path / "fit.npz"]
    assert_resumes_at_third_iteration(tmp_path / "fit.npz", "plain")

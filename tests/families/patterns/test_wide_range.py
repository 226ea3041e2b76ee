import pytest

import fenxr
from tests.families.wide import over_the_mean, wide


@pytest.mark.parametrize(
    "shape",
    [{}, {"days": 2}, {"diagonal": 10_000}, {"slots": 4}, {"diagonal": 0, "tail": 3, "days": 7}],
    ids=str,
)
def test_patterns_fill_very_large_edges_as_well_as_their_means_do(shape):
    truth, seen = wide(0, nodes=40, **shape)
    assert over_the_mean(fenxr.fit(seen, n_patterns=1), truth, seen) < 1.05


def test_a_large_edge_that_the_start_never_saw_reaches_its_level():
    truth, _ = wide(0)
    unseen = truth.copy()
    unseen[:, 3, 4] = float("nan")
    truth[:, 3, 4] = 1e6
    model = fenxr.fit(truth, init=fenxr.fit(unseen, n_patterns=1))
    assert float(model.reconstruct()[:, 3, 4].mean()) == pytest.approx(1e6, rel=0.05)

import numpy as np
import pytest

import fenxr
from fenxr.families import protocol


def test_a_long_fits_rough_steps_cost_it_next_to_nothing(monkeypatch):
    flows = fenxr.datasets.metro(12, 21, freq="2h").compute()
    hidden = np.random.default_rng(0).random(flows.shape) < 0.1
    hidden[::2, 0] = hidden[::2, :, 0] = True

    def error():
        model = fenxr.fit(flows.where(~hidden), 4, 3, n_patterns=4)
        return np.sqrt(np.nanmean((model.reconstruct() - flows).to_numpy()[hidden] ** 2))

    settled = error()
    monkeypatch.setattr(protocol, "_LONG", 0)
    rough = error()
    assert rough != settled
    assert rough == pytest.approx(settled, rel=0.01)

import pytest

pytest.importorskip("resource")

from benchmarks import fuzz
from fenxr.records import names


def test_mutated_inputs_give_a_result_or_our_own_error():
    counts, faults = fuzz.run(range(500), seed=0)
    assert not faults
    assert all(counts[target.__name__, "read"] for target in fuzz.TARGETS)
    assert counts["tables", "refused"]


def test_a_stray_error_or_a_hang_is_a_fault(monkeypatch):
    def stray(*_):
        names.key(None)

    def endless(*_):
        while True:
            pass

    monkeypatch.setattr(fuzz, "SECONDS", 0.05)
    for target, what in ((stray, "TypeError"), (endless, "Hang")):
        (fault,) = fuzz.run(range(1), 0, {target: 1})[1]
        assert what in fault.what

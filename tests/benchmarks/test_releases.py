"""The comparison of releases runs the fenxr that it is given."""

import pytest

from benchmarks.releases import measure
from benchmarks.stores import city_store


def test_the_fit_is_the_other_checkouts(tmp_path):
    (tmp_path / "fenxr").mkdir()
    (tmp_path / "fenxr/__init__.py").write_text(
        "__all__ = []\ndef fit(flows): raise LookupError(f'the other, on {len(flows)} days')"
    )
    with pytest.raises(LookupError, match="the other, on 2 days"):
        measure(tmp_path, city_store(tmp_path, 12, 2, "6h"), None)


def test_a_folder_without_fenxr_is_refused(tmp_path):
    with pytest.raises(ValueError, match="holds no fenxr"):
        measure(tmp_path, tmp_path, None)

import pytest

from fenxr import from_records


@pytest.fixture
def save(tmp_path):
    """Return a function that writes text or bytes to a file, and gives its path."""

    def write(content, name="trips.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(save):
    """Return a function that loads lines of CSV under a usual header."""

    def read(*lines, header="origin,destination,time", **options):
        return from_records(save("\n".join([header, *lines]) + "\n"), **options)

    return read

import doctest
import hashlib
import os
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pooch
import pytest

from fenxr.datasets import _bengaluru, bengaluru

FILE = "stationpair-hourly.parquet"
TABLE = pd.DataFrame(
    [("2025-08-02", 8, "Trinity", "Hoodi", 5), ("2025-08-01", 23, "Hoodi", "Attiguppe", 2)],
    columns=["Date", "Hour", "Origin Station", "Destination Station", "Ridership"],
).to_parquet()


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Start with an empty cache, and an address on the loopback that refuses connections."""
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_bengaluru, "_URL", f"http://127.0.0.1:{closed.getsockname()[1]}/x")
        yield


@pytest.fixture
def downloads(monkeypatch, offline):
    """Serve the small table on the loopback, and list the requests for it."""
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(TABLE)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        monkeypatch.delenv("FENXR_DATA_DIR", raising=False)
        monkeypatch.setattr(_bengaluru, "_URL", f"http://127.0.0.1:{server.server_port}/{FILE}")
        yield seen
        server.shutdown()
        thread.join()


@pytest.fixture
def real_file():
    folder = os.environ.get("FENXR_DATA_DIR")
    if not folder or not (Path(folder) / FILE).is_file():
        pytest.skip(f"FENXR_DATA_DIR does not name a folder that holds {FILE}")
    return Path(folder) / FILE


def test_the_data_folder_is_read_before_the_network(downloads, monkeypatch, tmp_path):
    (tmp_path / FILE).write_bytes(TABLE)
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    flows = bengaluru()
    assert downloads == []
    assert list(flows["origin"].values) == ["Attiguppe", "Hoodi", "Trinity"]
    expected = np.zeros((2, 3, 3, 24), np.float32)
    expected[1, 2, 1, 8], expected[0, 1, 0, 23] = 5, 2
    np.testing.assert_array_equal(flows.values, expected, strict=True)
    assert all(name in flows.attrs["credit"] for name in ("BMRCL", "Vivek Matthew", "ODbL"))


def test_the_file_is_downloaded_once(downloads, monkeypatch):
    monkeypatch.setattr(_bengaluru, "_SHA256", hashlib.sha256(TABLE).hexdigest())
    assert bengaluru().sum() == bengaluru().sum() == 7
    assert downloads == [f"/{FILE}"]


def test_a_download_with_the_wrong_checksum_is_discarded(downloads, tmp_path):
    with pytest.raises(OSError, match="wrong checksum"):
        bengaluru()
    assert list((tmp_path / "cache").iterdir()) == []


@pytest.mark.parametrize(("variable", "folder"), [(False, "cache"), (True, "data")])
def test_offline_the_error_says_where_to_put_the_file(monkeypatch, tmp_path, variable, folder):
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path / folder) if variable else "")
    with pytest.raises(OSError, match=re.escape(f"put it at {tmp_path / folder / FILE}")):
        bengaluru()


@pytest.mark.parametrize("content", [TABLE[:100], pd.DataFrame({"a": [1]}).to_parquet()], ids=len)
def test_a_damaged_or_foreign_file_is_named(monkeypatch, tmp_path, content):
    (tmp_path / FILE).write_bytes(content)
    monkeypatch.setenv("FENXR_DATA_DIR", str(tmp_path))
    with pytest.raises(OSError, match=f"{FILE} is damaged"):
        bengaluru()


def test_the_checksum_is_that_of_the_real_file(real_file):
    assert hashlib.sha256(real_file.read_bytes()).hexdigest() == _bengaluru._SHA256


def test_real_flows_hold_every_row_under_its_labels(real_file):
    flows = bengaluru()
    assert flows.sum(dtype=np.float64) == 12_059_475
    assert np.count_nonzero(flows) == 1_273_629
    for date, hour, origin, destination, trips in pd.read_parquet(real_file).values[::50_000]:
        edge = flows.sel(day=date, origin=origin, destination=destination)
        assert edge.sel(time=np.timedelta64(hour, "h")) == trips


def test_the_docstring_example_runs_on_the_real_file(real_file):
    # The example is skipped as a doctest, where it could start a download.
    text = bengaluru.__doc__.replace("# doctest: +SKIP", "")
    example = doctest.DocTestParser().get_doctest(text, {}, "bengaluru", None, 0)
    assert tuple(doctest.DocTestRunner().run(example)) == (0, 3)

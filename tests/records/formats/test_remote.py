import gzip
import sys
import threading
import traceback
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from click.testing import CliRunner

from fenxr import from_records
from fenxr.cli import main
from tests.records.trips import CELLS, CLEAN, HEADER, LINES, cells, frame

BODY = (CLEAN.rstrip("\n") + "\n").encode()
#: The status, headers and body for some paths. Others are files, served without ranges.
ANSWERS = {
    "/export": (200, {"Content-Length": len(BODY)}, BODY),
    "/packed.csv": (200, {"Content-Encoding": "gzip"}, gzip.compress(BODY)),
    "/endless.csv": (200, {}, BODY),
    "/short.csv": (200, {"Content-Length": len(BODY) + 9}, BODY),
    "/chunks.csv": (200, {"Transfer-Encoding": "chunked"}, b"%x\r\n%s\r\n" % (len(BODY), BODY)),
    "/dropped.csv": (200, {}, BODY[:-4]),
    "/half.csv": (200, {"Content-Encoding": "gzip"}, gzip.compress(BODY)[:-9]),
    "/part.csv": (206, {"Content-Length": len(BODY)}, BODY),
    "/locked.csv": (403, {}, b""),
}


@pytest.fixture
def site(tmp_path):
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            if (answer := ANSWERS.get(self.path.partition("?")[0])) is None:
                return super().do_GET()
            self.send_response(answer[0])
            for header in answer[1].items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(answer[2])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_each_file_is_fetched_once_with_its_query_as_it_is_spelled(site, tmp_path):
    url, asked = site
    frame().to_parquet(tmp_path / "all trips.parquet")
    assert cells(from_records([f"{url}/all trips.parquet"] * 2)) == CELLS
    assert cells(from_records(f"{url}/export?$select=*&sig=a%2Fb%3D")) == CELLS
    assert cells(from_records(f"{url}/packed.csv")) == CELLS
    assert asked == ["/all%20trips.parquet", "/export?$select=*&sig=a%2Fb%3D", "/packed.csv"]


@pytest.mark.parametrize("end", ["trips/", "trips/**/*.csv"])
def test_a_folder_or_a_glob_on_the_web(site, save, end):
    url, asked = site
    save("\n".join([HEADER, *LINES[:2]]), "trips/a b.csv")
    save("\n".join([HEADER, *LINES[2:]]), "trips/more/c.csv")
    save("%PDF-1.7", "trips/map.pdf")
    assert cells(from_records(f"{url}/{end}")) == CELLS
    assert [path for path in asked if "." in path] == ["/trips/a%20b.csv", "/trips/more/c.csv"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *((name, "cut short") for name in ("short", "chunks", "dropped", "half")),
        ("part", "answered 206"),
        ("locked", "403.*credentials"),
        ("absent", "No file matches"),
    ],
)
def test_a_failed_download_is_named_without_its_secrets(site, name, message):
    url = site[0].replace("//", "//ann:hush@") + f"/{name}.csv?token=hush"
    with pytest.raises((OSError, ValueError), match=message) as caught:
        from_records(url)
    assert f"{site[0]}/{name}.csv" in str(caught.value)
    assert "hush" not in "".join(traceback.format_exception(caught.value))


def test_text_of_no_declared_length_is_doubted(site):
    with pytest.warns(UserWarning, match="did not say how long"):
        assert cells(from_records(f"{site[0]}/endless.csv")) == CELLS


def test_the_command_fetches_once_and_shows_no_secret(site, tmp_path):
    url, asked = site
    words = ["ingest", f"{url}/export?token=hush", "--out", str(tmp_path / "flows.zarr")]
    result = CliRunner().invoke(main, words)
    assert "4 rows read" in result.output
    assert "hush" not in result.output
    assert asked == ["/export?token=hush"]


def test_a_scheme_names_the_extra_that_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3", raising=False)
    with pytest.raises(ImportError, match=r"fenxr\[s3\]"):
        from_records("s3://bucket/trips.csv")

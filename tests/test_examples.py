import os
import re
import runpy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
OFFLINE = """
import sys, pooch

attempts = []

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        attempts.append(arguments)
        raise OSError("no network in this test")

def no_download(*arguments, **options):
    raise ConnectionError("offline")

sys.addaudithook(refuse)
pooch.retrieve = no_download
"""


def run_notebook(folder, monkeypatch, name="bengaluru", report="metro", settings="pass"):
    """Return what a notebook prints, and its report. `settings` run after its first cell."""
    monkeypatch.setenv("IPYTHONDIR", str(folder / "ipython"))
    notebook = nbformat.read(EXAMPLES / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    first, last = map(nbformat.v4.new_code_cell, (OFFLINE, "assert not attempts, attempts"))
    next(cell for cell in notebook.cells if cell.cell_type == "code").source += f"\n{settings}"
    notebook.cells = [first, *notebook.cells, last]
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    # A dependency imports tqdm.auto, which asks for ipywidgets in any kernel that lacks it.
    assert set(re.findall(r"\w+Warning", printed)) <= {"TqdmWarning"}
    return printed, (folder / f"{report}-report.html").read_text(encoding="utf-8")


def section(page, name):
    return page.partition(f'<section id="{name}">')[2].partition("</section>")[0]


def test_offline_the_notebook_uses_the_simulated_city_and_says_so(tmp_path, monkeypatch):
    monkeypatch.delenv("FENXR_DATA_DIR", raising=False)
    printed, page = run_notebook(tmp_path, monkeypatch)
    assert "Using a simulated city instead" in printed
    assert "These data are simulated" in page
    assert "BMRCL" not in page


def test_on_bengaluru_the_notebooks_report_finds_the_new_line_and_the_quiet_fridays(
    tmp_path, monkeypatch
):
    folder = Path(os.environ.get("FENXR_DATA_DIR", "")).expanduser().resolve()
    if not (folder / "stationpair-hourly.parquet").is_file():
        pytest.skip(
            "needs real data: set FENXR_DATA_DIR to a folder with stationpair-hourly.parquet"
        )
    monkeypatch.setenv("FENXR_DATA_DIR", str(folder))
    printed, page = run_notebook(tmp_path, monkeypatch)
    assert "simulated" not in printed + section(page, "trust")
    assert "These data are simulated" not in page
    assert "BMRCL, compiled by Vivek Matthew" in page
    assert "15 nodes open on Monday 11 August 2025" in section(page, "openings")
    assert "Electronic City" in section(page, "openings")
    assert "Friday 8 August 2025" in section(page, "unusual")
    assert "Friday 15 August 2025" in section(page, "unusual")


def test_the_bike_share_notebook_goes_from_trips_to_a_forecast_and_shows_progress(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("FENXR_PROGRESS", raising=False)
    tiny = """
STATIONS, DAYS, RIDES, TEST_DAYS = 16, 9, 600, 1
import fenxr.progress.display, fenxr.report.page
fenxr.report.page.draw_pictures = lambda *_: []
fenxr.progress.display.DELAY = 0
"""
    printed, page = run_notebook(tmp_path, monkeypatch, "bike_share", "bike-share", tiny)
    assert "600 rows read, 597 used" in printed
    assert re.search(r"\r\[\d\d:\d\d\] choosing the settings", printed)
    assert "These data are simulated" in page
    assert (tmp_path / "bike-share.zarr").is_dir()


def test_the_sensor_scripts_intervals_hold_what_they_claim(capsys):
    runpy.run_path(str(EXAMPLES / "sensors.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert 85 <= int(re.search(r"intervals hold (\d+)%", printed)[1]) <= 95
    assert re.search(r"12:45  -\d\d\.\d dBm", printed)

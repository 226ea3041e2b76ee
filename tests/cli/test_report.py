from pathlib import Path

import pytest

import fenxr
from fenxr.cli.report import _named_after
from fenxr.report import page


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    monkeypatch.setattr(page, "draw_pictures", lambda *_: [])


def read(name):
    return Path(name).read_text(encoding="utf-8")


def test_report_looks_for_unusual_days_only_in_data(shell, saved):
    assert "Give DATA" in shell.ok("report model.zarr --out a.html").stderr
    assert "Not looked for" in read("a.html")
    assert shell.json("report model.zarr flows.zarr --out b.html") == {"out": "b.html"}
    assert "Of 3 days" in read("b.html")


def test_fit_writes_a_report_and_report_reads_records_as_the_fit_did(shell, trips):
    fit = "fit trips.csv QUICK --tol 0.01 --freq 4h --out model.zarr --report a.html"
    assert shell.json(fit)["report"] == "a.html"
    shell.ok("report model.zarr trips.csv --out b.html")
    assert all("6 time slots" in read(name) for name in ("a.html", "b.html"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("report model.zarr --out mine.html", "--overwrite"),
        ("report model.zarr --out model.zarr/zarr.json --overwrite", "would change"),
        ("report model.zarr --out new.html --dim day=date", "--dim says how to read DATA"),
        ("report model.zarr model.zarr --out new.html", "is a model"),
        ("fit flows.zarr --out new.zarr --report mine.html", "--overwrite"),
        ("fit flows.zarr --out new.zarr --report new.zarr/a.html", "beside the model"),
        ("fit flows.zarr --out new.zarr --report flows.zarr/a.html", "would change"),
        ("demo --report .", "is a folder"),
    ],
)
def test_mistakes_are_refused_before_any_work(shell, saved, line, message):
    Path("mine.html").write_text("mine")
    assert message in shell.error(line)
    assert read("mine.html") == "mine"
    assert not list(Path().glob("new*"))


def test_the_demo_ends_with_a_report_under_a_free_name(shell, monkeypatch):
    small = fenxr.datasets.metro(5, 7, freq="6h")
    monkeypatch.setattr(fenxr.datasets, "metro", lambda: small)
    Path("fenxr-report.html").write_text("mine")
    assert "Wrote fenxr-report-2.html" in shell.ok("demo").stderr
    assert read("fenxr-report.html") == "mine"
    assert "These data are simulated" in read("fenxr-report-2.html")


def test_records_alone_are_fitted_and_reported_under_their_own_name(shell, trips):
    result = shell.ok("report trips.csv QUICK --tol 0.01 --freq 4h")
    assert "2 communities" in result.stderr
    assert "[00:" not in result.stderr
    assert sorted(path.name for path in Path().iterdir()) == ["trips-report.html", "trips.csv"]
    assert "Not looked for" not in read("trips-report.html")
    assert "--overwrite" in shell.error("report trips.csv")


def test_a_saved_model_is_refused_the_flags_of_a_fit(shell, saved):
    assert "--holidays says how to fit" in shell.error("report model.zarr --holidays US")
    assert "--seed says how to fit" in shell.error("report model.zarr flows.zarr --seed 0")


@pytest.mark.parametrize(
    ("paths", "stem"),
    [
        (["data/2024.03 trips.csv.gz"], "2024.03 trips"),
        (["model.zarr/"], "model"),
        (["https://example.org/a/trips.csv?key=secret"], "trips"),
        (["trips/*.csv"], "fenxr"),
        (["a.csv", "b.csv"], "fenxr"),
    ],
)
def test_a_report_is_named_after_its_only_input(paths, stem):
    assert _named_after(paths) == f"{stem}-report.html"

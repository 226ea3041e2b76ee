import pandas as pd
import pytest

from fenxr import from_records
from fenxr.records.formats import text
from tests.records.trips import frame

WHEN = "2017-03-30 08:00"


def test_no_marker_becomes_a_node(load):
    markers = ["nan", "NaN", "<NA>", "NaT", "null", "NULL", "N/A", "#N/A", "#REF!", "\\N", "-", "?"]
    flows = load(*(f"Elm,{end},{WHEN}" for end in [*markers, *["Oak"] * 12]))
    assert list(flows.origin) == ["Elm", "Oak"]
    assert flows.attrs["rows_set_aside"] == {"blank station": 12}
    assert "'<NA>'" in flows.attrs["summary"]


@pytest.mark.parametrize("word", ["NA", "None", "Nan", "NAT"])
def test_a_word_is_a_blank_among_ids_and_a_place_among_names(load, word):
    ids = load(f"{word},2,{WHEN}", f"1,2,{WHEN}", f"2,1,{WHEN}")
    assert ids.indexes["origin"].tolist() == [1, 2]
    assert f"{word!r} taken as a blank" in ids.attrs["summary"]
    named = load(f"{word},Oak,{WHEN}", f"Elm,Oak,{WHEN}")
    assert list(named.origin) == ["Elm", word, "Oak"]
    assert f"{word!r} kept as a node" in named.attrs["summary"]


@pytest.mark.parametrize(
    ("first", "later", "trips"), [("1", ["Elm", "Oak"], 3), ("Elm", range(20), 20)]
)
def test_the_whole_column_decides_and_not_its_first_rows(load, monkeypatch, first, later, trips):
    monkeypatch.setattr(text, "BLOCK_BYTES", 16)
    flows = load(f"NA,{first},{WHEN}", *(f"{label},{label},{WHEN}" for label in later))
    assert flows.sum() == flows.attrs["rows_used"] == trips


def test_labels_that_differ_only_in_case_are_pointed_out(load):
    assert "'a1' and 'A1' kept as two nodes" in load(f"a1,A1,{WHEN}").attrs["summary"]
    for other in ("ELM", "Elm.", "\uff25lm"):
        with pytest.warns(UserWarning, match="kept as two nodes"):
            assert load(f"Elm,{other},{WHEN}").sizes["origin"] == 2


def test_a_listed_label_is_a_node(load):
    flows = load(f"NA,1,{WHEN}", f"nan,1,{WHEN}", nodes=["NA", "nan", 1, None])
    assert (list(flows.origin), flows.sum()) == (["1", "NA", "nan"], 2)


def test_where_text_is_quoted_a_bare_na_is_a_blank(load):
    lines = [f'"NA","Oak","{WHEN}"', f'"Elm",NA,"{WHEN}"', '"","",""', f'"Oak","Oak","{WHEN}"']
    flows = load(*lines)
    assert list(flows.origin) == ["NA", "Oak"]
    assert flows.attrs["rows_set_aside"] == {"blank station": 1}


def test_a_partition_of_missing_origins_is_no_node(tmp_path):
    trips = pd.concat([frame(), frame()[:1].assign(origin=None)], ignore_index=True)
    trips.to_parquet(tmp_path / "parts", partition_cols=["origin"])
    flows = from_records(tmp_path / "parts")
    assert list(flows.origin) == ["Elm", "NA", "Oak"]
    assert flows.attrs["rows_set_aside"] == {"blank station": 1}


@pytest.mark.parametrize("name", ['"Elm, North"', '"the ""Elm"""'])
def test_quotes_that_a_name_needs_do_not_make_na_a_blank(load, name):
    assert "NA" in load(f"{name},NA,{WHEN}").origin
    flows = load(f"{name},NA,{WHEN}", f"{name},{name},{WHEN}", header='"from","to","time"')
    assert flows.attrs["rows_set_aside"] == {"blank station": 1}

import pytest

from fenxr import from_records
from tests.records.trips import cells

A, B = "2024-03-18 08:00", "2024-03-18 17:00"
NUMBERED = {(11, 12, A): 1, (12, 11, B): 1}
NAMED = {("Alder Quay", "Elm", A): 1, ("Elm", "Alder Quay", B): 1}
EDGES = "11 12 1710748800\n12 11 1710781200\n"


@pytest.mark.parametrize(
    "text",
    [
        f"src dst time\n{EDGES}",
        "  src   dst\ttime \r\n   11 \t 12   1710748800\r\n\r\n   12    11   1710781200  ",
        "src\t\tdst\ttime\n11\t12\t1710748800\n12\t\t\t11\t1710781200\n",
        f"# Directed graph: calls, by day, in 2024\n# Nodes: 2 Edges: 2\n# src dst time\n{EDGES}",
        f"% asym positive\n% Columns: source, target, timestamp\n% 2 2 2\n{EDGES}",
        f"# FromNodeId\tToNodeId\tTime\n{EDGES}".replace("1 ", "1\t").replace("2 ", "2\t"),
        'src dst time\n11 12 1710748800 # first\n% a 5" gap\n# 13 14\n12 11 1710781200\n# end',
        "#\n" * 300 + f"src dst time\n{EDGES}",
        f"time src dst\n{A}:00 11 12\n{B}:00 12 11\n",
        f"date time src dst\n{A} 11 12\n{B} 12 11\n",
        "src dst time\n11 12 3/18/2024 8:00 AM\n12 11 3/18/2024 5:00 PM\n",
        f"#Version: 1\n#Fields: date time src dst\n{A} 11 12\n{B} 12 11\n",
        f"#origin,destination,time\n11,12,{A}\n#checked, twice\n12,11,{B}\n",
        f'# By "Ann, 2024-03-19\norigin;destination;time\n11;12;{A}\n% 5" gap\n12;11;{B}\n',
        f"#,origin,destination,time\n1,11,12,{A}\n2,12,11,{B}\n",
        "#separator \\x09\n#set_separator\t,\n#open\t2024-03-18-08-00-00\n"
        "#fields\tts\tuid\tid.orig_h\tid.orig_p\tid.resp_h\tid.resp_p\torig_bytes\tresp_bytes\n"
        "#types\ttime\tstring\taddr\tport\taddr\tport\tcount\tcount\n"
        "1710748800.25\tCa\t11\t5001\t12\t80\t-\t-\n1710781200.5\tCb\t12\t5002\t11\t80\t9\t70\n"
        "#close\t2024-03-18-18-00-00\n",
    ],
    ids=range(16),
)
def test_spaces_and_comments(save, text):
    flows = from_records(save(text))
    assert cells(flows) == NUMBERED
    assert flows.attrs["rows_read"] == 2


@pytest.mark.parametrize(
    "text",
    [
        f'from to time\n"Alder Quay" Elm {A}\nElm \'Alder Quay\' "{B}"\n',
        f"From station  To station  Start time\nAlder Quay    Elm  {A}\nElm   Alder Quay  {B}\n",
        f'"from" "to" "time"\n"1" "Alder Quay" "Elm" {A}\n"2" "Elm" "Alder Quay" {B}\n',
    ],
    ids=["quoted", "lined up", "from R"],
)
def test_names_with_spaces(save, text):
    assert cells(from_records(save(text))) == NAMED


def test_an_edge_list_without_names_loses_no_row(save):
    path = save(f"% sym unweighted\n% 2 2 2\n{EDGES}")
    assert cells(from_records(path, origin=0, destination=1, time=2)) == NUMBERED


def test_a_missing_or_split_cell_between_spaces_shifts_nothing(save):
    rows = [f"{A} a b x"] * 3 + [f"{A} b x", f"{A} Alder Quay b x"]
    flows = from_records(save("\n".join(["time from to mode", *rows])))
    assert cells(flows) == {("a", "b", A): 3}
    assert flows.attrs["rows_set_aside"] == {"malformed row": 2}


def test_labels_that_start_as_comments_do_are_rows(load):
    flows = load(*(f"{origin},Elm,{A}" for origin in ("#1", "#N/A", "#general", "%20")), "#2,Elm")
    assert {origin for origin, _, _ in cells(flows)} == {"#1", "#general", "%20"}
    assert flows.attrs["rows_set_aside"] == {"blank station": 1, "malformed row": 1}


def test_a_mark_inside_a_quoted_cell_is_no_comment(load):
    flows = load(f'a,b,{A},"see\n# 4"', f"a,b,{A},", header="from,to,time,note")
    assert cells(flows) == {("a", "b", A): 2}


def test_a_row_behind_a_mark_is_a_comment_unless_its_label_is_a_node(load):
    assert load(f"# 1,Elm,{A}", f"Elm,# 1,{B}").sum() == 2
    with pytest.warns(UserWarning, match="line 3 is taken as a comment"):
        assert load(f"Elm,Oak,{A}", f"# Oak,Elm,{B}").sum() == 1

import numpy as np
import pandas as pd
import pytest

from fenxr import from_records

COUNTS = "origin,destination,time,trips"
AT = "2024-03-04 08:00"


def with_margins(label):
    table = pd.DataFrame(np.arange(1, 26).reshape(5, 5), [*"abcde"], [*"abcde"])
    table[label] = table.sum(axis=1)
    table.loc[label] = table.sum()
    return [f"{a},{b},{AT},{n}" for (a, b), n in table.stack().items()]


@pytest.mark.parametrize("label", ["Grand Total", "Gesamt", "合计", "All", "9999"])
def test_margins_are_neither_nodes_nor_trips(load, label):
    flows = load(*with_margins(label), header=COUNTS)
    assert (flows.sum(), flows.sizes["origin"]) == (325, 5)
    assert flows.attrs["rows_set_aside"] == {"total row": 11}


def test_subtotals_and_totals_over_time_are_set_aside(load):
    rows = f"a,b,{AT},2", f"a Total,b,{AT},2", "a,b,Total,2", f"Total Wine,All,{AT},5"
    flows = load(*rows, header=COUNTS)
    assert flows.origin.values.tolist() == ["All", "Total Wine", "a", "b"]
    assert flows.attrs["rows_set_aside"] == {"total row": 2}
    assert load(f"a,Total,{AT},2", header=COUNTS, nodes=["a", "Total"]).sum() == 2


def test_a_dropped_zero_is_one_station_also_in_an_append(save, tmp_path):
    header, out = "from,to,time\n", tmp_path / "flows.zarr"
    from_records(save(f"{header}7312.10,7420.03,{AT}\n7420.03,7312.1,{AT}\n"), out=out)
    flows = from_records(save(f"{header}7312.1,7420.03,2024-03-05 08:00\n"), out=out, append=True)
    assert flows.origin.values.tolist() == ["7312.10", "7420.03"]
    assert flows.sum() == 3


def test_ids_that_only_look_alike_stay_apart(load):
    named = "from_id,from_name,to_id,to_name,time"
    assert (
        load(f"1.1,Elm,1.10,Oak,{AT}", f"1.02,Ash,1.1,Elm,{AT}", header=named).sizes["origin"] == 3
    )
    with pytest.warns(UserWarning, match="'1.10' and '1.1' are kept apart"):
        assert load(f"1.1,1.10,{AT}", f"1.8,1.9,{AT}").sizes["origin"] == 4


def test_other_spellings_of_a_number_are_one_station(load):
    flows = load(f'"1,234",1e+05,{AT}', f"1234,100000,{AT}", f'\'01234,="100000",{AT}')
    assert flows.sel(origin=1234, destination=100000).sum() == 3


@pytest.mark.parametrize(("label", "cause"), [("1.23457E+11", "last digits"), ("3-Jan", "a date")])
def test_ids_that_cannot_be_restored_are_refused(load, label, cause):
    with pytest.raises(ValueError, match=cause):
        load(f"{label},4-17,{AT}")


@pytest.mark.parametrize("form", ["csv", "xlsx", "frame"])
def test_a_late_shifted_row_is_set_aside_and_a_depot_is_not(tmp_path, form):
    rows = [["2024-03-04 08:11", 11, "Elm", 3, 12, "Oak", 9]] * 300
    rows += [["2024-03-04 08:11", 11, "Elm", 3, "Depot", "Depot", 9]] * 2
    rows += [["2024-03-04 08:11", 11, "Elm 3", 12, "Ash", 9, None]]
    source = pd.DataFrame(rows, columns=["time", "from_id", "a1", "dock", "to_id", "b1", "minutes"])
    if form != "frame":
        write = source.to_csv if form == "csv" else source.to_excel
        write(source := tmp_path / f"trips.{form}", index=False)
    flows = from_records(source)
    assert flows.origin.values.tolist() == ["11", "12", "Depot"]
    assert "'to_id' has 'Ash'" in flows.attrs["examples"]["shifted cells"]


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("{m},{m},2024-03-04,x", "Every row is at 00:00"),
        ("{m},{n},2024-03-04 0{m}:00,x", "Every cell is 0 or 1"),
        ("{m},{m},20{n:02}-03-04 08:11,x", "Only 30 days from 2000-03-04"),
        ("{m},stop {m},2024-03-04 08:11,x", "no station is both"),
        ("{m},{odd},2024-03-04 08:11,member", "'member' is in a single row.*column 'kind'"),
    ],
)
def test_an_implausible_result_is_warned_of(load, row, warning):
    rows = [row.format(n=n, m=n % 3, odd=1 if n else "member") for n in range(30)]
    with pytest.warns(UserWarning, match=warning):
        load(*rows, header="origin,destination,time,kind")

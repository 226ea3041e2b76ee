import datetime

import pandas as pd
import pytest

from fenxr import from_records


@pytest.mark.parametrize(
    "header",
    [
        "station_id_start,station_id_end,time_start",
        "Estación de origen,Estación de destino,Fecha y hora de inicio",
        "entrada,salida,fecha",
        "salida,llegada,fecha",
        "Gare de départ,Gare d'arrivée,Horodatage",
        "Startstation,Zielstation,Zeitstempel",
        "estação_origem,estação_destino,data_hora",
        "van,naar,datum",
        "起点站,终点站,时间",
        "출발역,도착역,일시",
        "origin_cbg,destination_cbg,timestamp",
        "geoid_o,geoid_d,date",
    ],
)
def test_columns_are_known_by_their_words(save, header):
    origin, destination, time = header.split(",")
    flows = from_records(save(f"{destination},{time},{origin}\nOak,2024-03-04 08:11,Elm\n"))
    assert flows.sel(origin="Elm", destination="Oak", time="8h").item() == 1


def test_columns_without_known_names_are_found_by_their_labels_with_a_warning(load):
    rows = [
        "Elm,Oak,2024-03-04 08:11,x",
        "Oak,Elm,2024-03-04 09:12,y",
        "Elm,Oak,2024-03-04 09:13,z",
    ]
    with pytest.warns(UserWarning, match="'p' and 'q' hold the same labels"):
        flows = load(*rows, header="p,q,time,w")
    assert flows.sel(origin="Elm").sum() == 2


PAIRS = "Elm,Oak,2024-03-04 08:00,12,7", "Oak,Elm,2024-03-04 08:00,5,9"


@pytest.mark.parametrize(
    "name", ["viajes", "Anzahl Fahrten", "number_of_trips", "pop_flows", "客流量"]
)
def test_counts_are_known_by_their_words(load, name):
    assert load(*PAIRS, header=f"origin,destination,time,{name},duration").sum() == 17


@pytest.mark.parametrize("name", ["weight", "obs", "passenger_count", "S000"])
def test_a_pair_tables_unknown_numbers_are_not_passed_over(load, name):
    header = f"origin,destination,time,{name},duration"
    with pytest.raises(ValueError, match=f"value='{name}'.*value=False"):
        load(*PAIRS, header=header)
    assert load(*PAIRS, header=header, value=False).sum() == 2


def test_single_trips_may_have_unknown_numbers(load):
    header = "origin,destination,time,passenger_count"
    assert (
        load("Elm,Oak,2024-03-04 08:11,3", "Oak,Elm,2024-03-04 08:00,2", header=header).sum() == 2
    )
    assert load(*["Elm,Oak,2024-03-04 08:15,3"] * 5, header="from,to,time,xyz").sum() == 5


def test_a_duration_beside_a_date_is_the_time_of_day(tmp_path):
    row = {"day": [datetime.date(2024, 3, 4)], "origin": "a", "destination": "b", "flows": 2}
    pd.DataFrame(row | {"time": pd.to_timedelta(["8h"]).as_unit("ns")}).to_parquet(tmp_path / "a")
    assert from_records(tmp_path / "a").sel(day="2024-03-04", time="8h").sum() == 2

from pathlib import Path

import h5py
import pytest

from fenxr.cli import sources

VERBS = [
    "info DATA",
    "fit DATA --out o.zarr QUICK",
    "impute model.zarr DATA --out o.csv",
    "impute model.zarr DATA --out o.zarr",
    "report model.zarr DATA --out o.html",
]


@pytest.fixture(params=["bad.zarr", "bad.nc"])
def corrupt(request, saved, gappy):
    """Flows whose second day cannot be decoded."""
    flows = gappy.assign_coords({end: gappy[end].astype(object) for end in gappy.dims[1:3]})
    path, start = Path(request.param), 0
    if path.suffix == ".zarr":
        flows.chunk(day=1).to_zarr(path, consolidated=False)
        path /= "flows/c/1/0/0/0"
    else:
        encoding = {"flows": {"zlib": True, "chunksizes": (1, 4, 4, 4)}}
        flows.to_netcdf(path, engine="h5netcdf", encoding=encoding)
        with h5py.File(path) as file:
            start = file["flows"].id.get_chunk_info(1).byte_offset
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"x" * 20)
    return request.param


@pytest.mark.parametrize("line", VERBS)
def test_every_command_names_the_days_that_it_cannot_read(shell, corrupt, line):
    message = shell.error(line.replace("DATA", corrupt))
    # A file is read a tile at a time, and these three days are one tile.
    days = "day 2025-03-04" if corrupt == "bad.zarr" else "days 2025-03-03 to 2025-03-05"
    assert f"Could not read {days} of" in message
    assert corrupt in message
    assert "drop_sel" not in message
    assert not list(Path().glob("o.*"))


def test_an_error_of_any_kind_ends_in_a_message_unless_debugging(shell, monkeypatch):
    class ClientError(Exception):
        pass

    def refuse(path):
        raise ClientError("SlowDown")

    monkeypatch.setattr(sources, "kind_of", refuse)
    assert shell.error("info flows.zarr").startswith("ClientError: SlowDown")
    monkeypatch.setenv("FENXR_DEBUG", "1")
    with pytest.raises(ClientError):
        shell.run("info flows.zarr")

import os
import socket
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor

import fsspec
import pytest
import xarray as xr

import fenxr
from benchmarks.stress import stored_days, trips
from fenxr.store.commit import writing
from fenxr.store.opening import kind_of
from fenxr.store.target import Target
from tests.faults.children import wait_until
from tests.faults.stores import stored
from tests.planted import assert_close, assert_same_fit, fit, planted


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def s3_server():
    s3fs = pytest.importorskip("s3fs")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    environment = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "AWS_ACCESS_KEY_ID": "fake",
        "AWS_SECRET_ACCESS_KEY": "fake",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in environment.items():
            patch.setenv(name, value)
        patch.setitem(fsspec.config.conf, "s3", {})
        s3fs.S3FileSystem.clear_instance_cache()
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **quiet) as server:
            try:
                wait_until(lambda: server.poll() is not None or listens(port))
                assert server.poll() is None, "the S3 server did not start"
                yield
            finally:
                server.kill()


@pytest.fixture(params=["memory", "s3"])
def bucket(request):
    if request.param == "s3":
        request.getfixturevalue("s3_server")
    fsspec.filesystem(request.param).mkdir(name := uuid.uuid4().hex)
    return f"{request.param}://{name}"


def names(url):
    filesystem, path = fsspec.url_to_fs(url, use_listings_cache=False)
    return {file.removeprefix(f"{path}/").split("/")[0] for file in filesystem.find(path)}


@pytest.mark.slow
def test_flows_are_fitted_from_a_url(bucket):
    assert_same_fit(fit(stored(planted(), f"{bucket}/flows.zarr", day=2)), fit(planted()))


def test_a_corrupt_object_names_the_url_and_the_days(bucket):
    flows = stored(planted(), f"{bucket}/flows.zarr", day=2)
    with fsspec.open(f"{bucket}/flows.zarr/trips/c/1/0/0/0", "wb") as file:
        file.write(b"broken")
    where = f"days 2025-03-05 to 2025-03-06 of .*{bucket.partition('://')[2]}/flows.zarr"
    with pytest.raises(OSError, match=where):
        fit(flows)


@pytest.mark.slow
def test_a_model_at_a_url_is_saved_loaded_and_replaced_only_when_told(bucket):
    url, old, new = f"{bucket}/model.zarr", fit(planted()), fit(planted(days=3, seed=1))
    with pytest.raises(FileNotFoundError):
        fenxr.load(url)
    old.save(url)
    with pytest.raises(FileExistsError):
        new.save(url)
    assert_same_fit(fenxr.load(url), old, atol=0)
    new.save(url, overwrite=True)
    assert_same_fit(fenxr.load(url), new, atol=0)
    assert_close(xr.open_zarr(url).curves.variable, new.curves.variable)
    assert names(bucket) == {"model.zarr"}


def test_a_checkpoint_at_a_url_resumes(bucket):
    url, records = f"{bucket}/fit.npz", []
    fit(planted(), checkpoint=url, callback=lambda record: record["iteration"] == 2)
    assert_same_fit(fit(planted(), checkpoint=url, callback=records.append), fit(planted()))
    assert records[0]["iteration"] == 3
    assert names(bucket) == {"fit.npz"}


@pytest.mark.slow
def test_racing_appends_all_arrive(bucket):
    def append(day):
        fenxr.from_records(trips(day), out=f"{bucket}/flows.zarr", append=day > 0)

    append(0)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(append, (1, 2)))
    assert stored_days(bucket) == {0, 1, 2}


def test_s3_itself_refuses_a_write_whose_condition_has_lapsed(s3_server, monkeypatch):
    fsspec.filesystem("s3").mkdir(name := uuid.uuid4().hex)
    target, read = Target(f"s3://{name}/lock"), Target.read
    target.write(target.path, b"old")

    def overtaken(self, path):
        found = read(self, path)
        self.write(path, b"theirs")
        return found

    monkeypatch.setattr(Target, "read", overtaken)
    assert not target.swap(target.path, b"old", b"ours")
    assert read(target, target.path) == b"theirs"


@pytest.mark.parametrize("arrived", [False, True], ids=["409", "the answer is lost"])
def test_a_conditional_write_outlasts_one_failure(s3_server, monkeypatch, arrived):
    fsspec.filesystem("s3").mkdir(name := uuid.uuid4().hex)
    target = Target(f"s3://{name}/lock")
    target.write(target.path, b"old")
    send = target.fs.pipe_file

    def fail_once(*args, **condition):
        monkeypatch.undo()
        if arrived:
            send(*args, **condition)
        raise RuntimeError("read timeout") if arrived else OSError("conflict")

    monkeypatch.setattr(target.fs, "pipe_file", fail_once)
    assert target.swap(target.path, b"old", b"ours")
    assert target.read(target.path) == b"ours"


@pytest.mark.parametrize("ignored", ["mode", "IfMatch"])
def test_a_server_that_ignores_a_condition_is_warned_of(s3_server, monkeypatch, ignored):
    fsspec.filesystem("s3").mkdir(name := uuid.uuid4().hex)
    filesystem = Target(f"s3://{name}").fs
    send = filesystem.pipe_file

    def careless(*args, **condition):
        return send(*args, **{key: value for key, value in condition.items() if key != ignored})

    monkeypatch.setattr(filesystem, "pipe_file", careless)
    with pytest.warns(UserWarning, match="ignores conditional"), writing(f"s3://{name}/a", False):
        pass


def test_a_server_that_goes_away_is_named_as_the_cause():
    lost = pytest.importorskip("botocore.exceptions").EndpointConnectionError(endpoint_url="here")
    with pytest.raises(ConnectionError, match="Run this again"), writing("memory://gone/a", False):
        raise lost


def test_a_missing_bucket_is_refused_before_the_fit(s3_server):
    with pytest.raises(OSError, match=r"cannot be written.*bucket"):
        fit(planted(), checkpoint="s3://typo/fit.npz", callback=pytest.fail)


@pytest.mark.slow
def test_records_are_read_from_a_file_a_glob_or_a_folder(bucket):
    filesystem, path = fsspec.url_to_fs(bucket)
    for day in ("2024-03-04", "2024-03-05"):
        filesystem.pipe_file(f"{path}/trips/{day}.csv", f"from,to,time\na,b,{day} 08:00\n".encode())
    filesystem.pipe_file(f"{path}/trips/_SUCCESS", b"")
    for end, total in (("trips/2024-03-04.csv", 1), ("trips/*-0?.csv", 2), ("trips", 2)):
        assert kind_of(f"{bucket}/{end}") == "records"
        assert fenxr.from_records(f"{bucket}/{end}").sum() == total
    with pytest.raises(FileNotFoundError, match="No file matches"):
        fenxr.from_records(f"{bucket}/absent.csv")

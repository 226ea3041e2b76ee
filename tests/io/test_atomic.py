import itertools
import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from fenxr.io.atomic import Target

FILES = ("zarr.json", "a/zarr.json", "a/c/0", "b/c/0")


def write(url, content):
    with Target(url).staged(overwrite=True) as staging:
        for name in FILES:
            with fsspec.open(f"{staging}/{name}", "wb") as file:
                file.write(content)


def read(url):
    if (found := Target(url).locate()) is None:
        return None
    filesystem, path = fsspec.url_to_fs(found)
    (content,) = {filesystem.cat_file(f"{path}/{name}") for name in FILES}
    return content


def cut_off_after(changes, monkeypatch):
    """Make every change to the object store fail after so many, as if the writer had died."""
    count = itertools.count()

    def limited(function):
        def change(*args, **kwargs):
            if next(count) >= changes:
                raise ConnectionError
            return function(*args, **kwargs)

        return change

    for name in ("cp_file", "rm_file"):
        monkeypatch.setattr(MemoryFileSystem, name, limited(getattr(MemoryFileSystem, name)))


@pytest.mark.parametrize("old", [None, b"old"])
def test_an_object_store_cut_off_after_any_change_holds_one_whole_store(old):
    memory, found = fsspec.filesystem("memory"), []
    for changes in range(30):
        url = f"memory://{(bucket := uuid.uuid4().hex)}/store"
        if old:
            write(url, old)
        with pytest.MonkeyPatch.context() as monkeypatch:
            cut_off_after(changes, monkeypatch)
            try:
                write(url, b"new")
                finished = True
            except ConnectionError:
                finished = False
        found.append(read(url))
        write(url, b"next")
        assert read(url) == b"next"
        assert len(memory.find(bucket)) == len(FILES)
        memory.rm(bucket, recursive=True)
    assert finished
    assert [content for content, _ in itertools.groupby(found)] == [old, b"new"]


@pytest.mark.parametrize("name", ["store.previous", "store.partial-fit"])
def test_a_users_own_store_beside_the_target_is_neither_read_nor_removed(tmp_path, name):
    write(tmp_path / name, b"mine")
    assert read(tmp_path / "store") is None
    write(tmp_path / "store", b"new")
    assert read(tmp_path / name) == b"mine"


def test_a_killed_save_does_not_make_a_users_folder_replaceable(tmp_path):
    write(tmp_path / "store.fenxr-partial-0", b"left over")
    (tmp_path / "store").mkdir()
    (tmp_path / "store" / "notes.txt").touch()
    with pytest.raises(FileExistsError, match="never overwritten"):
        write(tmp_path / "store", b"new")


def test_a_link_still_points_to_the_store_after_it_is_replaced(tmp_path):
    write(tmp_path / "store", b"old")
    (tmp_path / "link").symlink_to(tmp_path / "store")
    write(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert read(tmp_path / "store") == b"new"

"""Files behind a URL. Each is fetched once, from start to end, so no server needs ranges."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple
from urllib.parse import quote, unquote

from fsspec.asyn import sync

from fenxr.records.formats import foreign
from fenxr.records.formats.table import Opener, Table
from fenxr.records.formats.unpacking import Scratch, is_packed, is_table
from fenxr.store.urls import file_system, is_web, scrubbed, shown

_BLOCK_BYTES = 2**23
#: A portal may take minutes to start an export. A transfer that goes on has no limit.
_SILENT_SECONDS = 300
_STATUSES = {401: PermissionError, 403: PermissionError, 404: FileNotFoundError}


class Download(NamedTuple):
    name: str
    open: Opener
    size: int
    #: Whether it only came along in a folder.
    optional: bool
    #: Whether the server said where it ends.
    whole: bool

    def check_end(self, tables: list[Table]) -> None:
        """Judge text of no declared length. Other formats show by themselves where they end."""
        with self.open() as file:
            start = file.read(512)
            file.seek(max(self.size - 4, 0))
            ended = file.read().rstrip(b"\0").endswith((b"\n", b"\r", b"}", b"]"))
        if is_packed(start) or not (lined := [table for table in tables if table.unit == "line"]):
            return
        unknown = f"The server did not say how long {self.name} is"
        if not ended:
            raise OSError(
                f"{unknown}, and it ends inside a line, so it may have been cut short. Try again, "
                "or download it and check its end."
            )
        lined[0].doubts[f"{unknown}, so it may have been cut short. Check its last day"] = None


class Downloads:
    def __init__(self, scratch: Scratch) -> None:
        self._scratch = scratch
        self._seen: set[str] = set()
        self._names: set[str] = set()

    def of(self, url: str) -> Iterator[Download]:
        """Yield the files that a URL names, and that have not been fetched yet."""
        web = is_web(url)
        with _reporting(url):
            # A signed address must be sent as it is spelled.
            fs, path = file_system(url, encoded=True) if web else file_system(url)
        path = _encoded(path) if web else path
        page = None
        if web and "*" not in shown(url):
            page = next(self._fetched(fs, path, url, False), None)
            if page is None or not (shown(url).endswith("/") and _is_page(page)):
                yield from filter(None, [page])
                return
        with _reporting(url):
            found = _listed(fs, path, web)
        if page and not found:
            yield page  # which lists no table, and is refused as the page that it is
        for each, optional in found:
            yield from self._fetched(fs, _encoded(each) if web else each, url, optional)

    def _fetched(self, fs: Any, path: str, url: str, optional: bool) -> Iterator[Download]:
        address = path if is_web(url) else fs.unstrip_protocol(path)
        if address in self._seen:
            return
        self._seen.add(address)
        name = first = unquote(shown(address)) if is_web(url) else shown(address)
        # Pages of one answer differ only in their queries, which are not shown.
        name = f"{first} (address {len(self._seen)})" if first in self._names else first
        self._names.add(first)
        with _reporting(address, url), self._scratch.adding() as (file, opener):
            whole = _from_web(fs, path, file) if is_web(url) else _from_store(fs, path, file)
        with opener() as kept:
            size = kept.seek(0, io.SEEK_END)
        yield Download(name, opener, size, optional, whole)


def _encoded(url: str) -> str:
    return quote(url.partition("#")[0], safe="%/:?@!$&'()*+,;=[]~")


def _is_page(file: Download) -> bool:
    with file.open() as opened:
        return "HTML" in (foreign.kind(opened.read(4096)) or [""])[0]


def _listed(fs: Any, path: str, web: bool) -> list[tuple[str, bool]]:
    """Return the files, and for each whether it only came along in a folder."""
    if web and "*" not in path:
        matches = {path: "directory"}
    elif not web and (not re.search(r"[*?[]", path) or fs.exists(path)):
        matches = {path: fs.info(path)["type"]}
    else:
        found = fs.glob(path, detail=True, **({"on_error": "raise"} if web else {}))
        matches = {name: info["type"] for name, info in found.items() if not (web and "?" in name)}
    if not matches:
        raise FileNotFoundError(path)
    files = []
    for match, kind in sorted(matches.items()):
        if kind != "directory":
            files.append((match, False))
            continue
        folder = match.rstrip("/") + "/"
        inside = fs.find(folder, **({"on_error": "raise"} if web else {}))
        inside = [name for name in sorted(inside) if name.startswith(folder)]
        files += [(name, True) for name in inside if is_table(PurePosixPath(name[len(folder) :]))]
    return files


def _from_store(fs: Any, path: str, file: IO[bytes]) -> bool:
    size, start = fs.size(path), file.tell()
    with fs.open(path, "rb") as source:
        while block := source.read(_BLOCK_BYTES):
            file.write(block)
    if size is not None and file.tell() - start != size:
        raise EOFError(f"{file.tell() - start:,} of its {size:,} bytes came")
    return size is not None


def _from_web(fs: Any, url: str, file: IO[bytes]) -> bool:
    """The client fails where a body is shorter than declared. Return whether a length was."""
    from aiohttp import ClientTimeout

    async def fetch() -> bool:
        options = fs.kwargs | {
            "timeout": ClientTimeout(sock_connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS),
            # What comes packed is unpacked as any file is, within the bounds.
            "headers": {"Accept-Encoding": "gzip"} | fs.kwargs.get("headers", {}),
            "auto_decompress": False,
        }
        # fsspec's own download hides the headers, and gives up after five minutes in all.
        async with (await fs.set_session()).get(fs.encode_url(url), **options) as answer:
            if answer.status != 200:
                kind = _STATUSES.get(answer.status, OSError)
                raise kind(f"the server answered {answer.status} {answer.reason}")
            async for block in answer.content.iter_any():
                file.write(block)
            chunked = "chunked" in answer.headers.get("Transfer-Encoding", "").lower()
            return (
                chunked or answer.content_length is not None or "Content-Encoding" in answer.headers
            )

    return bool(sync(fs.loop, fetch))


@contextmanager
def _reporting(address: str, url: str = "") -> Iterator[None]:
    """Name the URL without its secrets. The cause is dropped, for it may spell them out."""
    name = shown(address)
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except FileNotFoundError:
        raise FileNotFoundError(f"No file matches {name!r}. Check the URL.") from None
    except Exception as error:
        # Each scheme's client has errors of its own for keys and connections.
        cause = scrubbed(scrubbed(str(error), address), url) or type(error).__name__
        if isinstance(error, PermissionError) or "Credentials" in type(error).__name__:
            public = " For a public bucket, set FSSPEC_S3_ANON=true." * name.startswith("s3")
            raise PermissionError(
                f"{name} may not be read ({cause}). Check the credentials.{public}"
            ) from None
        if isinstance(error, EOFError) or "Payload" in type(error).__name__:
            raise OSError(f"{name} was cut short on its way ({cause}). Try again.") from None
        kind = ValueError if isinstance(error, ValueError) else OSError
        raise kind(f"{name} cannot be fetched ({cause}). Check the URL, or try again.") from None

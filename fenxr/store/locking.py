"""One writer to a path at a time. No lock outlives its holder."""

from __future__ import annotations

import datetime
import errno
import json
import os
import socket
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import portalocker
import psutil

from fenxr.store.target import Target

#: How long a writer waits for its turn, in seconds. It must see out a dead holder's lease.
PATIENCE = 30.0
#: A lease that is not renewed for this many seconds is free to take.
LEASE = 20.0

_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def holding(target: Target) -> Iterator[Callable[[], None]]:
    """Hold a path, or refuse it after a wait. Yields a check that it is still held."""
    lock: _FileLock | _Lease = (_FileLock if target.local else _Lease)(target)
    deadline = time.monotonic() + PATIENCE
    try:
        while not lock.acquire():
            if time.monotonic() > deadline:
                raise TimeoutError(
                    f"{target.name!r} is being written by {_holder(target.read(lock.path))}. "
                    "Nothing was changed. Try again when that has finished."
                )
            time.sleep(0.02 if target.local else 0.2)
        yield lock.check
    finally:
        lock.release()


class _FileLock:
    """The system's own lock, which it lifts when the process ends, however it ends."""

    def __init__(self, target: Target) -> None:
        self.path, self._name = f"{target.path}.fenxr-lock", target.name
        self._file: IO[bytes] | None = None

    def acquire(self) -> bool:
        self._file = open(self.path, "ab", buffering=0)  # noqa: SIM115 (it stays open while held)
        if not self._take():
            self._file.close()
            return False
        self._file.truncate(0)
        self._file.write(_record())
        return True

    def check(self) -> None:
        if not self._is_named():
            raise OSError(f"The lock of {self._name!r} was removed, so this write is abandoned.")

    def release(self) -> None:
        if self._file is None or self._file.closed:
            return
        with self._file, suppress(OSError):
            if self._take():
                if os.name != "posix":
                    self._file.close()  # Windows removes no file that anyone has open
                os.remove(self.path)

    def _take(self) -> bool:
        assert self._file is not None
        try:
            portalocker.lock(self._file, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.LockException as error:
            if getattr(error.__cause__, "errno", None) in _NO_LOCKS:
                os.remove(self.path)
                raise OSError(
                    f"The disk of {self._name!r} has no file locks, so two writers could lose "
                    "each other's work. Mount it with locks (flock), or write to another."
                ) from error
            return False
        # The last holder removes the file, and a lock on a removed file shuts nobody out.
        return self._is_named()

    def _is_named(self) -> bool:
        assert self._file is not None
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), os.stat(self.path))
        except OSError:
            return False


class _Lease:
    """An object that is created, renewed and taken over by conditional writes.

    It is stale when the waiter has seen it unchanged for `LEASE`, so no two clocks must agree.
    """

    def __init__(self, target: Target) -> None:
        self.path, self._target = f"{target.path}.fenxr-lock", target
        self._own, self._beats = _record(), 0
        self._seen: tuple[bytes | None, float] = None, 0.0
        self._turn, self._over = threading.Lock(), threading.Event()

    def acquire(self) -> bool:
        found = self._target.read(self.path)
        if found != self._seen[0]:
            self._seen = found, time.monotonic()
        if found is not None and not _is_stale(found, time.monotonic() - self._seen[1]):
            return False
        if not self._target.swap(self.path, found, self._own):
            return False
        if self._target.ignores_conditions(self.path, self._own):
            warnings.warn(
                f"The server of {self._target.name!r} ignores conditional writes, so two writers "
                "could lose each other's work. Run one at a time, or upgrade the server.",
                stacklevel=2,
            )
        threading.Thread(target=self._keep, name="fenxr-lease", daemon=True).start()
        return True

    def check(self) -> None:
        with self._turn:
            found, self._beats = self._target.read(self.path), self._beats + 1
            renewed = self._own + b"\n%d" % self._beats
            if not (self._is_own(found) and self._target.swap(self.path, found, renewed)):
                raise OSError(
                    f"This write was silent for too long, and {self._target.name!r} went to "
                    f"{_holder(found)}. Try again."
                )

    def release(self) -> None:
        self._over.set()
        # A lease that cannot be removed runs out.
        with suppress(Exception):
            self.check()
            with self._turn:
                self._target.fs.rm_file(self.path)

    def _is_own(self, found: bytes | None) -> bool:
        return found is not None and found.startswith(self._own)

    def _keep(self) -> None:
        while not self._over.wait(LEASE / 5):
            with suppress(Exception):  # the next beat may get through, and a commit checks
                self.check()


def _record() -> bytes:
    process, now = psutil.Process(), datetime.datetime.now().astimezone()
    who = f"process {process.pid} on {socket.gethostname()}, since {now:%Y-%m-%d %H:%M:%S %Z}"
    record = {"who": who, "machine": _machine(), "pid": process.pid, "id": uuid.uuid4().hex}
    return json.dumps(record).encode()


def _parsed(record: bytes | None) -> dict[str, Any]:
    try:
        return dict(json.loads((record or b"").partition(b"\n")[0]))
    except (ValueError, TypeError):
        return {}


def _holder(record: bytes | None) -> str:
    return str(_parsed(record).get("who", "another process"))


def _machine() -> str:
    """Return a name that processes share only if their ids mean the same."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _is_stale(record: bytes, unchanged_for: float) -> bool:
    """A holder on this machine can be looked at: a dead one is gone, a suspended one is not."""
    holder = _parsed(record)
    if holder.get("machine") == _machine():
        try:
            status = psutil.Process(holder["pid"]).status()
        except psutil.NoSuchProcess:
            return True
        except psutil.Error:
            return unchanged_for > LEASE
        if status in (psutil.STATUS_ZOMBIE, psutil.STATUS_STOPPED):
            return status == psutil.STATUS_ZOMBIE
    return unchanged_for > LEASE

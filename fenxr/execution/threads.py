"""Keep BLAS from starting threads of its own inside Dask's."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import RLock, get_ident

import scipy.linalg  # noqa: F401 (it brings a BLAS of its own, which the controller must find)
from threadpoolctl import LibController, ThreadpoolController

_lock = RLock()
#: The thread of each holder of the limit.
_holders: dict[object, int] = {}
#: The counts to go back to, for each library and, if its count is a thread's own, each thread.
_counts: dict[tuple[LibController, int | None], int] = {}


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is the process's, so the last holder out lifts it."""
    holder = object()
    try:
        try:
            _holders[holder] = get_ident()
            _settle()
            yield
        finally:
            _holders.pop(holder, None)
            _settle()
    except BaseException:
        # Ctrl-C may have come at any line above, even the one that unlocks.
        with suppress(RuntimeError):
            _lock.release()
        _holders.pop(holder, None)
        _settle()
        raise


def _settle() -> None:
    """Make the counts what the holders need. If this is cut short, it can be run again."""
    with _lock:
        for library in _libraries():
            thread = get_ident() if _is_per_thread(library) else None
            # threadpoolctl 3.8 heeds only the thread that first set a count, not the last one out.
            set_count = getattr(library, "_real_set_num_threads", library.set_num_threads)
            if thread in _holders.values() if thread else _holders:
                if (library, thread) not in _counts:
                    _counts[library, thread] = library.num_threads
                if library.num_threads != 1:
                    set_count(1)
            elif (library, thread) in _counts:
                set_count(_counts[library, thread])
                del _counts[library, thread]


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: LibController) -> bool:
    if library.internal_api == "openblas":
        return library.threading_layer == "openmp"
    return "MKL_Set_Num_Threads_Local" in getattr(library, "check_symbols", ())


def _forget_other_threads() -> None:
    """Only the thread that forked lives on in a child, so no other will unlock or leave."""
    global _lock, _holders
    _lock = RLock()
    _holders = {holder: thread for holder, thread in _holders.items() if thread == get_ident()}
    if _counts:
        _settle()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)

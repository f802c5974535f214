"""Lets Python threads share the filters, and lets a forked child go on with them.

A child has only the thread that forked. So a fork waits until no other thread is in the midst of our
work, and first ends the threads of GNU OpenMP, for which the child would wait for ever.
"""

import ctypes
import os
import sys
import threading
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from numba.core.compiler_lock import global_compiler_lock

# Held while Numba compiles, and by us while we change what the whole process shares.
process_lock: AbstractContextManager[Any] = global_compiler_lock

_OMP_PAUSE_SOFT = 1
_PF_FORKNOEXEC = 0x40  # Linux' flag for a process that is a copy of its parent
_locks: WeakKeyDictionary[object, AbstractContextManager[Any]] = WeakKeyDictionary()
_new_locks = threading.RLock()
_this_thread = threading.local()


def lock_of(owner: object) -> AbstractContextManager[Any]:
    """The owner's lock. It is kept outside, so the owner can be pickled. Never hold two owners' locks at once."""
    if owner not in _locks:
        with _new_locks:
            _locks.setdefault(owner, threading.RLock())
    return _locks[owner]


def _gnu_openmp() -> ctypes.CDLL | None:
    """GNU's OpenMP library, or None where it is not loaded. The other ones see to a fork themselves."""
    if sys.platform != "linux":
        return None
    try:
        return ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)
    except OSError:
        return None


def _is_forked() -> bool:
    try:
        flags = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6]
    except OSError:
        return False
    return bool(int(flags) & _PF_FORKNOEXEC)


# A child that imports us only now was forked without our care.
_may_miss_threads = _gnu_openmp() is not None and _is_forked()


def may_miss_threads() -> bool:
    """Whether OpenMP may count on threads that stayed with the parent. Loops on one thread still work then."""
    return _may_miss_threads


def _end_openmp_threads() -> bool:
    """Ends OpenMP's threads, and returns whether they are gone. It starts new ones at its next loop."""
    library = _gnu_openmp()
    if library is None:
        return True
    if _may_miss_threads or not hasattr(library, "omp_pause_resource_all"):  # before GCC 9
        return False
    return bool(library.omp_pause_resource_all(_OMP_PAUSE_SOFT) == 0)


def _before_fork() -> None:
    _this_thread.held, _this_thread.has_ended_threads = (held := ExitStack()), False
    held.enter_context(_new_locks)
    for lock in (*_locks.values(), process_lock):
        held.enter_context(lock)
    _this_thread.has_ended_threads = _end_openmp_threads()


def _after_fork() -> None:
    _this_thread.held.close()


def _after_fork_in_child() -> None:
    global _may_miss_threads
    _may_miss_threads = not _this_thread.has_ended_threads
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child)

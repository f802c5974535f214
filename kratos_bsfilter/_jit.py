"""Compiles kernels with Numba, and runs them on as many threads as Kratos uses."""

import ctypes
import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from typing import Any

import numba
import threadpoolctl
from numba.core import event

from ._forks import may_miss_threads, process_lock

# Reordering sums lets loops vectorize; NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_this_thread = threading.local()

prange = numba.prange

if "NUMBA_THREADING_LAYER_PRIORITY" not in os.environ:
    # Under OpenMP our loops run on Kratos' own pool of threads, so the two cannot compete.
    numba.config.THREADING_LAYER_PRIORITY = ["omp", "tbb", "workqueue"]

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: vars(_this_thread).clear())


def thread_count() -> int:
    """Kratos' number of threads where it is loaded, else OMP_NUM_THREADS, else all cores."""
    kratos = sys.modules.get("KratosMultiphysics")
    if kratos is not None:
        return int(kratos.ParallelUtilities.GetNumThreads())
    requested = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return int(requested) if requested.isdigit() and int(requested) else numba.config.NUMBA_NUM_THREADS


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    import_module("scipy.linalg")  # It brings a BLAS of its own.
    return threadpoolctl.ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Between our small products, BLAS' idle threads spin on the cores that the kernels need."""
    return _thread_pools().limit(limits=1, user_api="blas")


def _prepare_this_thread() -> None:
    """Gives this thread's kernels the present number of threads, unless they have it."""
    if getattr(_this_thread, "count", None) == (count := thread_count()):
        return
    with process_lock:
        numba.get_num_threads()  # starts Numba's threading layer
        layer = numba.threading_layer()
        if layer == "omp":
            # Numba kills a child of the process that started its pool, lest it hang. `_forks` has seen to that.
            start = sys.modules["numba.np.ufunc.omppool"].launch_threads
            ctypes.CFUNCTYPE(None, ctypes.c_int)(start)(numba.config.NUMBA_NUM_THREADS)
        numba.set_num_threads(1 if may_miss_threads() else min(count, numba.config.NUMBA_NUM_THREADS))
        # Numba's start-up sets OpenMP to all cores, for Kratos too.
        threadpoolctl.threadpool_limits(count, user_api="openmp")
    _this_thread.count = count
    _this_thread.takes_turns = layer == "workqueue"  # It aborts when two threads enter it.


@contextmanager
def fewer_threads(most: int) -> Iterator[None]:
    """For kernels whose threads would wait for each other: very short ones, and those beside other work."""
    _prepare_this_thread()
    before = numba.get_num_threads()
    numba.set_num_threads(min(most, before))
    try:
        yield
    finally:
        numba.set_num_threads(before)


class CompileWatch(event.Listener):
    """While it is installed, it adds up Numba's time for compiling. Loading a cached kernel is none."""

    def __init__(self, at_first: Callable[[], None]) -> None:
        self.seconds, self._at_first, self._starts = 0.0, at_first, list[float]()

    def installed(self) -> AbstractContextManager[Any]:
        return event.install_listener("numba:compile", self)

    def on_start(self, _: event.Event) -> None:
        if not (self.seconds or self._starts):
            self._at_first()
        self._starts.append(time.perf_counter())

    def on_end(self, _: event.Event) -> None:
        start = self._starts.pop()
        if not self._starts:  # A kernel's helpers compile within it.
            self.seconds += time.perf_counter() - start


def helper(function: Callable[..., Any]) -> Any:
    """A function for kernels to call. Keep it in their file: Numba's cache watches no other."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A compiled function whose `prange` loops are threaded."""

    def compile_with(cache: bool) -> Any:
        # Fusing two loops would drop the barrier between them, as Numba cannot see what helpers write.
        parallel = {"fusion": False} if "prange" in function.__code__.co_names else False
        return numba.njit(parallel=parallel, cache=cache, **_OPTIONS)(function)

    try:
        compiled = compile_with(cache=True)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        compiled = compile_with(cache=False)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        _prepare_this_thread()
        if _this_thread.takes_turns:
            with process_lock:
                return compiled(*arguments)
        return compiled(*arguments)

    return run

"""Settings for a process that the command has to itself."""

import ctypes
import gc
import os
import platform

from .._jit import one_blas_thread

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # of glibc's mallopt


def tune_process() -> None:
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        one_blas_thread()  # It is never left.
    _keep_freed_memory()
    gc.freeze()  # Each remeshing collects garbage, and need not search the libraries for it.


def _keep_freed_memory() -> None:
    """Else glibc hands each iteration's arrays back to the system, which must clear their pages for the next."""
    if platform.libc_ver()[0] == "glibc" and not any(name.startswith("MALLOC_") for name in os.environ):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 2**25)  # the most that it takes
        mallopt(_M_TRIM_THRESHOLD, 2**29)

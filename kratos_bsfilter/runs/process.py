"""Settings for a process that the command has to itself."""

import gc
import os

from .._jit import one_blas_thread


def tune_process() -> None:
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        one_blas_thread()  # It is never left.
    gc.freeze()  # Each remeshing collects garbage, and need not search the libraries for it.

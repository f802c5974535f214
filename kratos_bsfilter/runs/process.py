"""Settings for a process that the command has to itself."""

import gc
import os

from .._jit import one_blas_thread

# GNU OpenMP's threads wait for each other by spinning, by default for milliseconds. Where another program takes a core,
# our many short loops then run several times as slowly as on one thread. This many turns bridge the gap between two.
_SPINS = 5000


def tune_process() -> None:
    """Call it before Kratos is imported, which starts OpenMP."""
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", str(_SPINS))
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        one_blas_thread()  # It is never left.
    gc.freeze()  # Each remeshing collects garbage, and need not search the libraries for it.

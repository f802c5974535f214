"""A sparse factorization. Unlike the iterative solvers, it does not mind many nearly collapsed cells."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from .._arrays import Bools, Floats
from ..errors import SolverError
from .system import NodalMatrix, Restriction

MOST_NODES = 30_000  # The factors of a compact solid then take gigabytes.


def symmetric_lu(matrix: sparse.csc_array) -> SuperLU:
    """The factors of a symmetric matrix, with its pivots on the diagonal."""
    # Relaxed supernodes store many zeros in this mode, and take up to five times as long.
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=8, options={"SymmetricMode": True})


class DirectSolver:
    def __init__(self, free: Bools) -> None:
        self._free = np.flatnonzero(free)
        self._matrix: NodalMatrix | None = None

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        if matrix is not self._matrix:
            whole = (restriction.reduced(matrix) if restriction else matrix).by_components()
            system = whole[self._free][:, self._free].tocsc()
            try:
                self._factors = symmetric_lu(system)
            except (RuntimeError, MemoryError) as error:
                raise SolverError(f"The filter's matrix could not be factorized: {error}.") from error
            self._matrix = matrix
        solution = np.zeros(rhs.shape)
        solution.flat[self._free] = self._factors.solve(rhs.ravel()[self._free])
        return restriction.apply(solution) if restriction else solution

"""An algebraic multigrid cycle: PyAMG builds the coarse levels, threaded kernels run them."""

import numpy as np
from pyamg.aggregation import standard_aggregation
from pyamg.strength import classical_strength_of_connection
from scipy import sparse
from threadpoolctl import ThreadpoolController

from .._arrays import Bools, Floats
from . import _kernels
from .system import NodalMatrix

_COARSEST = 150
_STRENGTH = 0.3  # above the 1/4 of a flat hexahedron's weak couplings, so that layers coarsen across


def _nodal(matrix: sparse.sparray) -> NodalMatrix:
    rows = sparse.csr_array(matrix)
    rows.sort_indices()
    return NodalMatrix(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data)


def _prolongation(matrix: sparse.csr_array) -> sparse.csr_array | None:
    """Smoothed aggregation along the strong negative couplings; None where there are none."""
    strong = sparse.csr_array(classical_strength_of_connection(matrix, _STRENGTH, norm="min"))
    strong = sparse.csr_array((strong + strong.T).astype(bool))
    aggregates = sparse.csr_array(standard_aggregation(strong)[0], dtype=float)
    if aggregates.nnz == 0:
        return None
    # Weak couplings are lumped, so that the smoothing keeps constants and does not widen the stencil.
    couplings = (matrix - sparse.diags_array(matrix.diagonal())).multiply(strong)
    diagonal = np.maximum(matrix.sum(axis=1), 0) - couplings.sum(axis=1)
    weight = np.divide(2 / 3, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    return sparse.csr_array(aggregates / 3 - sparse.diags_array(weight) @ (couplings @ aggregates))


class Cycle:
    """A symmetric V-cycle for one scalar matrix, applied to three right-hand sides at once."""

    def __init__(self, matrix: NodalMatrix, free: Bools) -> None:
        size = len(free)
        parts = 2 ** int(np.clip(np.log2(size / 1024), 0, 6))
        self._free = free
        self._bounds = (np.arange(parts + 1) * size // parts).astype(np.int32)
        self._marks = np.empty((size, 3), np.int32)
        self._inverse = np.empty(size)
        self._x, self._residual = np.empty((size, 3)), np.empty((size, 3))
        self.set_matrix(matrix)

        reduced = matrix.to_scipy()
        if not free.all():
            mask = sparse.diags_array(free.astype(float))
            reduced = _nodal(mask @ reduced @ mask).to_scipy()
        self._coarse: Cycle | _DenseInverse | None = None
        prolongation = _prolongation(reduced)
        if prolongation is not None:
            coarse = prolongation.T.tocsr() @ (reduced @ prolongation)
            self._prolongation, self._restriction = _nodal(prolongation), _nodal(prolongation.T)
            self._coarse_rhs, self._coarse_x = np.empty((2, coarse.shape[0], 3))
            if coarse.shape[0] <= _COARSEST:
                self._coarse = _DenseInverse(coarse.toarray())
            else:
                self._coarse = Cycle(_nodal(coarse), coarse.diagonal() > 0)

    def set_matrix(self, matrix: NodalMatrix) -> None:
        """Renews the finest level. The cycle stays positive definite however old the others are."""
        self._rows = matrix.indptr, matrix.indices, matrix.scalar
        _kernels.prepare_smoother(*self._rows, self._free, self._bounds, self._marks, self._inverse)

    def apply(self, rhs: Floats, out: Floats) -> None:
        smoother = *self._rows, self._bounds, self._marks, self._inverse
        _kernels.smooth_from_zero(*smoother, rhs, self._x, self._residual)
        if self._coarse is not None:
            self._coarse.apply(self._restriction.multiply(self._residual, self._coarse_rhs), self._coarse_x)
            up = self._prolongation
            _kernels.multiply(up.indptr, up.indices, up.scalar, self._coarse_x, 1.0, self._x)
        _kernels.smooth_backwards(*smoother, rhs, self._x, out)


class _DenseInverse:
    def __init__(self, matrix: Floats) -> None:
        scale = np.outer(*2 * [matrix.diagonal() ** -0.5])
        with ThreadpoolController().limit(limits=1, user_api="blas"):  # its idle threads spin
            self._inverse = _nodal(scale * np.linalg.pinv(scale * matrix, hermitian=True))

    def apply(self, rhs: Floats, out: Floats) -> None:
        self._inverse.multiply(rhs, out)

"""An algebraic multigrid cycle: PyAMG builds the coarse levels, threaded kernels run them."""

import numpy as np
from pyamg.aggregation import standard_aggregation
from pyamg.strength import classical_strength_of_connection
from scipy import sparse
from threadpoolctl import ThreadpoolController

from .._arrays import Bools, Floats
from .._forks import process_lock
from . import _kernels
from .system import NodalMatrix

_COARSEST = 150
_DAMPING = 0.8
_STRENGTH = 0.45
_NEAR = 2.5  # times the distance to the nearest neighbour


def _strong_couplings(matrix: sparse.csr_array, points: Floats) -> sparse.csr_array:
    """The large negative entries between near nodes.

    Flat cells, as in a boundary layer, also have large entries along their long sides. Aggregates that
    followed those would miss the modes that are constant across the layers.
    """
    rows = np.repeat(np.arange(len(points), dtype=np.int32), np.diff(matrix.indptr))
    squares = sum((axis[rows] - axis[matrix.indices]) ** 2 for axis in np.ascontiguousarray(points.T))
    nearest = np.full(len(points), np.inf)
    np.minimum.at(nearest, rows, np.where(matrix.data < 0, squares, np.inf))
    near = sparse.csr_matrix(  # PyAMG takes sparse arrays only from 5.3 on.
        (matrix.data * (squares <= _NEAR**2 * nearest[rows]), matrix.indices, matrix.indptr), matrix.shape
    )
    strong = sparse.csr_array(classical_strength_of_connection(near, _STRENGTH, norm="min"))
    return sparse.csr_array((strong + strong.T).astype(bool))


def _coarsening(matrix: sparse.csr_array, points: Floats) -> tuple[sparse.csr_array, Floats] | None:
    """The smoothed-aggregation prolongation and the aggregates' centres; None where nothing is coupled."""
    strong = _strong_couplings(matrix, points)
    aggregates = sparse.csr_array(standard_aggregation(sparse.csr_matrix(strong))[0], dtype=float)
    if aggregates.nnz == 0:
        return None
    # Weak couplings are lumped, so that the smoothing keeps constants and does not widen the stencil.
    couplings = (matrix - sparse.diags_array(matrix.diagonal())).multiply(strong)
    diagonal = np.maximum(matrix.sum(axis=1), 0) - couplings.sum(axis=1)
    weight = np.divide(_DAMPING, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    prolongation = sparse.csr_array((1 - _DAMPING) * aggregates - sparse.diags_array(weight) @ (couplings @ aggregates))
    return prolongation, aggregates.T @ points / aggregates.sum(axis=0)[:, None]


class Cycle:
    """A symmetric V-cycle for one scalar matrix, applied to three right-hand sides at once."""

    def __init__(self, matrix: NodalMatrix, free: Bools, points: Floats) -> None:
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
            reduced = NodalMatrix.of(mask @ reduced @ mask).to_scipy()
        self._coarse: Cycle | _DenseInverse | None = None
        if coarsening := _coarsening(reduced, points):
            prolongation, centres = coarsening
            coarse = prolongation.T.tocsr() @ (reduced @ prolongation)
            self._prolongation, self._restriction = NodalMatrix.of(prolongation), NodalMatrix.of(prolongation.T)
            self._coarse_rhs, self._coarse_x = np.empty((2, coarse.shape[0], 3))
            if coarse.shape[0] <= _COARSEST:
                self._coarse = _DenseInverse(coarse.toarray())
            else:
                self._coarse = Cycle(NodalMatrix.of(coarse), coarse.diagonal() > 0, centres)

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
        with process_lock, ThreadpoolController().limit(limits=1, user_api="blas"):  # its idle threads spin
            self._inverse = NodalMatrix.of(scale * np.linalg.pinv(scale * matrix, hermitian=True))

    def apply(self, rhs: Floats, out: Floats) -> None:
        self._inverse.multiply(rhs, out)

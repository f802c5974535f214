"""An algebraic multigrid cycle: PyAMG groups the nodes, and threaded kernels run the levels."""

import numpy as np
from pyamg.aggregation import standard_aggregation
from scipy import sparse

from .._arrays import Bools, Floats, row_of_each
from .._forks import process_lock
from .._jit import one_blas_thread
from ..fem.geometry import lengths
from .level import Level
from .system import NodalMatrix

_COARSEST = 150
_DAMPING = 0.8
_STRENGTH = 0.2


def _strong_couplings(matrix: sparse.csr_array, points: Floats) -> sparse.csr_array:
    """The negative entries that are large for their length, seen from both ends, and each row's largest.

    Flat cells, as in a boundary layer, also have large entries along their long sides. Aggregates that
    followed those would miss the modes that are constant across the layers.
    """
    rows, columns = row_of_each(matrix.indptr), matrix.indices
    below = np.flatnonzero((columns < rows) & (matrix.data < 0))
    rows, columns = rows[below], columns[below]
    weights = -matrix.data[below] / lengths(points.take(rows, axis=0) - points.take(columns, axis=0)).clip(1e-100) ** 2
    largest = np.zeros(len(points))
    for end in (rows, columns):
        np.maximum.at(largest, end, weights)
    ends = largest[rows], largest[columns]
    is_strong = weights >= np.minimum(_STRENGTH * np.sqrt(ends[0]) * np.sqrt(ends[1]), np.minimum(*ends))
    strong = sparse.csr_array((is_strong[is_strong], (rows[is_strong], columns[is_strong])), shape=matrix.shape)
    return sparse.csr_array(strong + strong.T)


def _coarsening(matrix: sparse.csr_array, points: Floats) -> tuple[sparse.csr_array, Floats]:
    """The smoothed-aggregation prolongation and the aggregates' centres; there are none where nothing is coupled."""
    strong = _strong_couplings(matrix, points)
    # PyAMG takes sparse arrays only from 5.3 on.
    aggregates = sparse.csr_array(standard_aggregation(sparse.csr_matrix(strong))[0], dtype=float)
    if aggregates.nnz == 0:
        return sparse.csr_array((len(points), 0)), points[:0]
    # Weak couplings are lumped, so that the smoothing keeps constants and does not widen the stencil.
    couplings = (matrix - sparse.diags_array(matrix.diagonal())).multiply(strong)
    diagonal = np.maximum(matrix.sum(axis=1), 0) - couplings.sum(axis=1)
    weight = np.divide(_DAMPING, diagonal, out=np.zeros_like(diagonal), where=diagonal > 0)
    prolongation = sparse.csr_array((1 - _DAMPING) * aggregates - sparse.diags_array(weight) @ (couplings @ aggregates))
    return prolongation, aggregates.T @ points / aggregates.sum(axis=0)[:, None]


class Cycle:
    """A symmetric V-cycle for one scalar matrix, applied to three right-hand sides at once."""

    def __init__(self, matrix: NodalMatrix, free: Bools, points: Floats) -> None:
        reduced = matrix.to_scipy()
        if not free.all():
            mask = sparse.diags_array(free.astype(float))
            reduced = NodalMatrix.of(mask @ reduced @ mask).to_scipy()
        prolongation, centres = _coarsening(reduced, points)
        coarse = prolongation.T.tocsr() @ (reduced @ prolongation)
        self._level = Level(matrix, free, prolongation)
        self._coarse_rhs, self._coarse_x = np.empty((2, len(centres), 3))
        self._coarse: Cycle | _DenseInverse | None = None
        if len(centres) > _COARSEST:
            self._coarse = Cycle(NodalMatrix.of(coarse), coarse.diagonal() > 0, centres)
        elif len(centres):
            self._coarse = _DenseInverse(coarse.toarray())

    def set_matrix(self, matrix: NodalMatrix) -> None:
        """Renews the finest level. The cycle stays positive definite however old the others are."""
        self._level.set_matrix(matrix)

    def apply(self, rhs: Floats, out: Floats) -> None:
        self._level.descend(rhs, self._coarse_rhs)
        if self._coarse is not None:
            self._coarse.apply(self._coarse_rhs, self._coarse_x)
        self._level.ascend(self._coarse_x, out)


class _DenseInverse:
    def __init__(self, matrix: Floats) -> None:
        scale = np.outer(*2 * [matrix.diagonal() ** -0.5])
        with process_lock, one_blas_thread():
            self._inverse = NodalMatrix.of(scale * np.linalg.pinv(scale * matrix, hermitian=True))

    def apply(self, rhs: Floats, out: Floats) -> None:
        self._inverse.multiply(rhs, out)

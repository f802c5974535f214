"""Exact solves around nearly collapsed cells, which a smoother that visits node after node cannot relax."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints
from . import _kernels
from .direct import symmetric_lu
from .system import NodalMatrix, Precondition

_LEAST_PUSH = 0.4  # the sum of a row's positive couplings over its diagonal; well-shaped simplices have none
_LEAST_PULL = 0.3  # one negative coupling over the diagonal
_SHORT_EDGE = 0.8  # the same, where an edge has nearly vanished
_MOST_NODES = 0.03  # of all
_LARGEST_PATCH = 1000  # nodes; a larger one is no local flaw, and costly to factorize


def patch_nodes(matrix: NodalMatrix, free: Bools) -> Ints:
    """The free nodes at flat cells and short edges, told by their large couplings."""
    scalar = matrix.to_scipy()
    diagonal, starts = scalar.diagonal(), matrix.indptr[:-1]
    per_diagonal = np.divide(free, diagonal, out=np.zeros(len(free)), where=diagonal > 0)
    push = (np.add.reduceat(np.maximum(matrix.scalar, 0), starts) - diagonal) * per_diagonal
    pull = -np.minimum.reduceat(matrix.scalar, starts) * per_diagonal
    push = np.maximum(push, pull * (pull > _SHORT_EDGE))
    nodes = np.flatnonzero(push > max(_LEAST_PUSH, np.quantile(push, 1 - _MOST_NODES)))
    # The apex of a flat cell has no positive coupling, but its base hangs on it.
    rows = scalar[nodes].tocoo()
    holds = (-rows.data > _LEAST_PULL * diagonal[nodes[rows.row]]) & free[rows.col]
    np.maximum.at(push, rows.col[holds], push[nodes[rows.row[holds]]])
    nodes = np.union1d(nodes, rows.col[holds])
    while len(nodes):
        labels = connected_components(scalar[nodes][:, nodes], directed=False)[1]
        if not (is_too_large := np.bincount(labels)[labels] > _LARGEST_PATCH).any():
            break
        nodes = nodes[~is_too_large | (push[nodes] > np.quantile(push[nodes[is_too_large]], 0.25))]
    return nodes


class PatchSolver:
    """Wraps a preconditioner for the scalar matrix. It stays symmetric and positive definite."""

    def __init__(self, matrix: NodalMatrix, free: Bools, nodes: Ints) -> None:
        rows = matrix.to_scipy()[nodes]
        factors = symmetric_lu(rows[:, nodes].tocsc())
        order = np.argsort(factors.perm_c)
        self._nodes, rows = nodes[order], rows[order]
        rows.data *= -1.0 * free[rows.indices]
        lower, columns = sparse.tril(factors.L, -1, format="csc"), sparse.csr_array(rows.T)
        triangles = NodalMatrix.of(lower), NodalMatrix.of(lower.T)
        self._factors = *(array for each in triangles for array in each.arrays), 1 / factors.U.diagonal()
        self._near = np.flatnonzero(np.diff(columns.indptr))
        self._minus_rows, self._minus_columns = NodalMatrix.of(rows), NodalMatrix.of(columns[self._near])
        self._change = np.empty((len(self._near), 3))

    def around(self, precondition: Precondition, residual: Floats, out: Floats) -> None:
        own = residual.take(self._nodes, axis=0)
        _kernels.add_at(self._minus_columns.multiply(self._solve(own.copy()), self._change), self._near, residual)
        precondition(residual, out)
        _kernels.add_at(-self._change, self._near, residual)
        # The first solve's own values need no adding: the second one replaces them.
        _kernels.add_at(self._solve(own + self._minus_rows @ out), self._nodes, out)

    def _solve(self, rhs: Floats) -> Floats:
        _kernels.substitute(*self._factors, rhs)
        return rhs

"""Exact solves around nearly collapsed cells, which a smoother that visits node after node cannot relax."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._arrays import Bools, Floats, Ints
from .system import NodalMatrix

_LEAST_PUSH = 0.4  # the sum of a row's positive couplings over its diagonal; well-shaped simplices have none
_LEAST_PULL = 0.3  # one negative coupling over the diagonal
_SHORT_EDGE = 0.8  # the same, where an edge has nearly vanished
_MOST_NODES = 0.03  # of all
_LARGEST_KNOT = 1000  # nodes; a larger one is no local flaw, and costly to factorize


def knotted_nodes(matrix: NodalMatrix, free: Bools) -> Ints:
    scalar, free = matrix.to_scipy(), np.asarray(free.any(axis=1))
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
        if not (is_too_large := np.bincount(labels)[labels] > _LARGEST_KNOT).any():
            break
        nodes = nodes[~is_too_large | (push[nodes] > np.quantile(push[nodes[is_too_large]], 0.25))]
    return nodes


class Knots:
    """Wraps a preconditioner for a matrix with blocks. It stays symmetric and positive definite."""

    def __init__(self, matrix: NodalMatrix, free: Bools, nodes: Ints) -> None:
        assert matrix.blocks is not None
        lengths = matrix.indptr[nodes + 1] - matrix.indptr[nodes]
        starts = np.append(0, np.cumsum(lengths))
        slots = np.repeat(matrix.indptr[nodes] - starts[:-1], lengths) + np.arange(starts[-1])
        near, columns = np.unique(matrix.indices[slots], return_inverse=True)
        rows = sparse.bsr_array((matrix.blocks[slots], columns, starts), shape=(3 * len(nodes), 3 * len(near))).tocsr()
        self._own, self._near = ((3 * each[:, None] + np.arange(3))[free[each]] for each in (nodes, near))
        self._rows = rows[np.flatnonzero(free[nodes])][:, np.flatnonzero(free[near])]
        self._columns = self._rows.T
        own = self._rows[:, np.searchsorted(self._near, self._own)].tocsc()
        self._solve = splu(own, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve

    def around(self, precondition: Callable[[Floats, Floats], None], residual: Floats, out: Floats) -> None:
        r, x = residual.reshape(-1), out.reshape(-1)
        own, near = r[self._own], r[self._near]
        r[self._near] = near - self._columns @ self._solve(own)
        precondition(residual, out)
        r[self._near] = near
        # The first solve's own values need no adding: the second one replaces them.
        x[self._own] += self._solve(own - self._rows @ x[self._near])

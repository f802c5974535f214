"""A multifrontal Cholesky factorization, in the order of a nested dissection. Its dense work is LAPACK's."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from ..._arrays import Floats, Ints, ascending, dofs_of, row_of_each
from ...fem.ordering import spatial_order
from . import _fronts

_LEAF = 64  # rows of blocks, at most, in a region that is not cut further


class Front(NamedTuple):
    """Rows of blocks that are eliminated together, in the dissection's order."""

    start: int
    end: int
    border: Ints  # the later rows that this changes
    children: int  # how many of the fronts before it hand their changes on to it


class Dissection:
    """Of a symmetric pattern of 3 x 3 blocks, whose rows lie at `points`. It serves each matrix with that pattern."""

    def __init__(self, matrix: sparse.bsr_array, points: Floats) -> None:
        count, self._given = len(points), matrix.indices
        depth = max(0, int(np.ceil(np.log2(count / _LEAF))))
        leaves = np.empty(count, int)
        leaves[spatial_order(points, _LEAF)] = row_of_each(np.arange(2**depth + 1) * count // 2**depth)
        heights = _separator_heights(row_of_each(matrix.indptr), matrix.indices, leaves, depth)
        # A separator follows the last leaf below it, and the lower separators.
        keys = (leaves | (2**heights - 1)) * (depth + 1) + heights
        self.order = np.argsort(keys, kind="stable")
        self.places = np.argsort(self.order)
        graph = sparse.csr_array((np.ones(len(matrix.indices), bool), self.places[matrix.indices], matrix.indptr))
        graph, keys = graph[self.order], keys[self.order]
        self.fronts: list[Front] = []
        waiting: list[Ints] = []
        for leaf in range(2**depth):
            for height in range(((leaf + 1) & ~leaf).bit_length()):
                start, end = np.searchsorted(keys, leaf * (depth + 1) + height + np.arange(2)).tolist()
                below = [waiting.pop() for _ in range(2 if height else 0)]
                touched = np.concatenate([graph.indices[graph.indptr[start] : graph.indptr[end]], *below])
                waiting.append(ascending(touched[touched >= end]).astype(int))
                self.fronts.append(Front(start, end, waiting[-1], len(below)))

    def fits(self, matrix: sparse.bsr_array) -> bool:
        return np.array_equal(matrix.indices, self._given)


def _separator_heights(rows: Ints, columns: Ints, leaves: Ints, depth: int) -> Ints:
    """For each row, the height in the k-d tree of the cut that it lies on; 0 within a leaf."""
    is_cut = leaves[rows] != leaves[columns]
    rows, columns = rows[is_cut], columns[is_cut]
    cut_at, heights = np.frexp(leaves[rows] ^ leaves[columns])[1], np.zeros(len(leaves), int)
    for height in range(depth, 0, -1):
        is_open = (cut_at == height) & (heights[rows] == 0) & (heights[columns] == 0)
        ends = ascending([rows[is_open], columns[is_open]])
        halves = leaves[ends] >> (height - 1)
        smaller = np.bincount(halves, minlength=2 ** (depth - height + 1)).reshape(-1, 2).argmin(axis=1)
        heights[ends[smaller[halves >> 1] == halves & 1]] = height
    return heights


class Cholesky:
    """Raises LinAlgError for a matrix that is not positive definite."""

    def __init__(self, matrix: sparse.bsr_array, dissection: Dissection) -> None:
        self._dofs = dofs_of(dissection.order)
        self._panels: list[tuple[slice, Ints, Floats, Floats]] = []
        indptr, columns = matrix.indptr.astype(int), dissection.places[matrix.indices]
        in_front = np.empty(len(dissection.order), int)
        waiting: list[tuple[Ints, Floats]] = []
        for start, end, border, children in dissection.fronts:
            own, other = 3 * (end - start), 3 * len(border)
            in_front[start:end], in_front[border] = np.arange(end - start), np.arange(len(border)) + end - start
            # Upper triangles in C's order, and so lower ones for LAPACK.
            pivots, coupling, update = np.zeros((own, own)), np.zeros((own, other)), np.zeros((other, other))
            rows = dissection.order[start:end]
            _fronts.fill_front(indptr, columns, matrix.data, rows, start, in_front, pivots, coupling)
            for changed, change in (waiting.pop() for _ in range(children)):
                _fronts.extend_add(change, in_front[changed], pivots, coupling, update)
            if own:
                if lapack.dpotrf(pivots.T, lower=1, clean=0, overwrite_a=1)[1]:
                    raise np.linalg.LinAlgError("The matrix is not positive definite.")
                if other:
                    blas.dtrsm(1.0, pivots.T, coupling.T, side=1, lower=1, trans_a=1, overwrite_b=1)
                    blas.dsyrk(-1.0, coupling.T, 1.0, update.T, lower=1, overwrite_c=1)
                self._panels.append((slice(3 * start, 3 * end), dofs_of(border), pivots.T, coupling))
            waiting.append((border, update))

    def __call__(self, rhs: Floats) -> Floats:
        """Solves for each column."""
        x = rhs[self._dofs].astype(float, copy=False)
        for own, border, lower, coupling in self._panels:
            x[own] = blas.dtrsm(1.0, lower, x[own], lower=1)
            x[border] -= coupling.T @ x[own]
        for own, border, lower, coupling in reversed(self._panels):
            x[own] = blas.dtrsm(1.0, lower, x[own] - coupling @ x[border], lower=1, trans_a=1)
        solution = np.empty_like(x)
        solution[self._dofs] = x
        return solution

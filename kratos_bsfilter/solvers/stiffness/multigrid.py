"""A multigrid for elastic solids: from quadratic cells to their corners, and on by smoothed aggregation."""

from functools import partial

import numpy as np
from pyamg.aggregation import fit_candidates, standard_aggregation
from pyamg.graph import vertex_coloring
from scipy import sparse

from ..._arrays import Bools, Floats, Ints, dofs_of, row_of_each
from ...fem.ordering import spatial_order
from ...fem.rigid import motions_at
from ...mechanics.sampling import dual_basis
from . import _kernels
from .blocks import gathered, graph, matmul, product, single
from .factors import Apply, lu

LANES = 4  # vectors that are solved together
_COARSEST = 2500  # dofs
_CHUNK = 256  # rows of blocks, at least
_MOST_CHUNKS = 128


class Layout:
    """An order of a matrix's rows in which threads can share a Gauss-Seidel sweep: compact chunks, by colour."""

    def __init__(self, matrix: sparse.bsr_array, points: Floats) -> None:
        count = len(points)
        chunk_count = min(2 ** int(np.log2(max(count // _CHUNK, 1))), _MOST_CHUNKS)
        near = spatial_order(points)
        chunk_of = row_of_each(np.arange(chunk_count + 1) * count // chunk_count)
        members = sparse.csr_array((np.ones(count), (near.astype(np.int32), chunk_of)))
        colours = vertex_coloring(sparse.csr_matrix(members.T @ graph(matrix) @ members), "MIS")
        self.order = near[np.argsort(colours[chunk_of], kind="stable")]
        self.dofs = dofs_of(self.order)
        by_colour = np.argsort(colours, kind="stable")
        ends = np.cumsum(sizes := np.bincount(chunk_of)[by_colour])
        chunks = np.column_stack([ends - sizes, ends, np.ones_like(ends)])
        self.forwards = [chunks[colours[by_colour] == each] for each in np.unique(colours)]
        self.backwards = [np.ascontiguousarray(e[:, [1, 0, 2]] - (1, 1, 2)) for e in reversed(self.forwards)]

        slots = graph(matrix, np.arange(len(matrix.indices), dtype=np.int32))[self.order]
        slots = sparse.csr_array((slots.data, np.argsort(self.order)[slots.indices], slots.indptr))
        slots.sort_indices()
        self._slots, self._given, rows = slots.data, matrix.indices, row_of_each(slots.indptr)
        self._pattern = slots.indices.astype(np.int32), slots.indptr.astype(np.int32)
        self.diagonal = np.flatnonzero(slots.indices == rows)
        self._triangles = [self._part(marked) for marked in (slots.indices < rows, slots.indices > rows)]

    def _part(self, marked: Bools) -> tuple[Ints, Ints, Ints]:
        """The slots, indices and indptr of some blocks."""
        (indices, indptr), slots = self._pattern, np.flatnonzero(marked).astype(np.int32)
        return slots, indices[slots], np.searchsorted(slots, indptr).astype(np.int32)

    def fits(self, matrix: sparse.bsr_array) -> bool:
        return np.array_equal(matrix.indices, self._given)

    def ordered(self, matrix: sparse.bsr_array, factor: float = 1.0) -> sparse.bsr_array:
        """A multiple, in this order."""
        return gathered(matrix, self._slots, *self._pattern, factor, np.float64)

    def triangles(self, ordered: sparse.bsr_array) -> list[sparse.bsr_array]:
        """The blocks below the diagonal and those above it, in single precision."""
        return [gathered(ordered, *each, 1.0, np.float32) for each in self._triangles]


class Cycle:
    """A symmetric cycle for a matrix in its layout's order.

    `motions` are the six rigid ones, as columns. `corners` interpolates a quadratic mesh's nodes from its corners.
    """

    def __init__(
        self,
        matrix: sparse.bsr_array,
        layout: Layout,
        points: Floats,
        motions: Floats,
        corners: sparse.csr_array | None = None,
    ) -> None:
        self._layout, (self._lower, self._upper) = layout, layout.triangles(matrix)
        duals, _ = dual_basis(matrix.data[layout.diagonal])
        self._inverses = np.ascontiguousarray(duals.swapaxes(1, 2), np.float32)
        if corners is None:
            prolongation, points, motions = _aggregated(matrix, self._inverses, points, motions)
        else:
            prolongation, points, motions = _to_corners(corners, points, motions)
        coarse = _with_diagonal(matmul(prolongation.T, matmul(matrix, prolongation)))
        self._solve_coarse: Apply
        if coarse.shape[0] <= _COARSEST:
            solve = lu(coarse)
            self._solve_coarse = lambda rhs: np.ascontiguousarray(solve(rhs), np.float32)
        else:
            inner = Layout(coarse, points)
            cycle = Cycle(coarse := inner.ordered(coarse), inner, points[inner.order], motions[inner.dofs])
            self._solve_coarse = partial(_twice, cycle, single(coarse))
            prolongation.indices = np.argsort(inner.order).astype(prolongation.indptr.dtype)[prolongation.indices]
        self._up, self._down = single(prolongation), single(prolongation.T)

    def __call__(self, rhs: Floats) -> Floats:
        """A Gauss-Seidel sweep from zero, the coarse level's correction, and a sweep back."""
        x = np.empty_like(rhs)
        self._substitute(self._layout.forwards, self._lower, rhs, x)
        x -= product(self._up, self._solve_coarse(product(self._down, product(self._upper, x))))
        self._substitute(self._layout.backwards, self._upper, rhs - product(self._lower, x), x)
        return x

    def _substitute(self, colours: list[Ints], triangle: sparse.bsr_array, rhs: Floats, x: Floats) -> None:
        for chunks in colours:
            _kernels.substitute(chunks, triangle.indptr, triangle.indices, triangle.data, self._inverses, rhs, x)


def _twice(cycle: Cycle, matrix: sparse.bsr_array, rhs: Floats) -> Floats:
    """A coarse level is cheap, and solving it better saves iterations on the fine one."""
    x = cycle(rhs)
    return x + cycle(rhs - product(matrix, x))


def rigid_motions(points: Floats) -> Floats:
    """As six columns over the dofs."""
    arms = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    return motions_at(arms)[:, :3].reshape(-1, 6)


def _to_corners(corners: sparse.csr_array, points: Floats, motions: Floats) -> tuple[sparse.bsr_array, Floats, Floats]:
    """The prolongation, and the coarse level's points and motions. A dof without any motion is held."""
    is_free, rows = motions.any(axis=1).reshape(-1, 3), row_of_each(corners.indptr)
    own = np.empty(corners.shape[1], int)
    own[corners.indices[corners.data == 1]] = rows[corners.data == 1]
    blocks = (corners.data[:, None] * is_free[rows] * is_free[own[corners.indices]])[:, :, None] * np.eye(3)
    prolongation = sparse.bsr_array((blocks, corners.indices, corners.indptr), shape=(len(motions), 3 * len(own)))
    return prolongation, points[own], motions.reshape(-1, 3, 6)[own].reshape(-1, 6)


def _aggregated(
    matrix: sparse.bsr_array, inverses: Floats, points: Floats, motions: Floats
) -> tuple[sparse.bsr_array, Floats, Floats]:
    """The same by smoothed aggregation. Each aggregate's six motions are two rows of blocks."""
    coupled = graph(matrix, 1.0 * matrix.data.any(axis=(1, 2))).copy()
    coupled.eliminate_zeros()
    # PyAMG takes sparse arrays only from 5.3 on.
    aggregates = standard_aggregation(sparse.csr_matrix(coupled))[0]
    tentative, coarse_motions = fit_candidates(aggregates, motions)
    tentative = sparse.bsr_array(tentative, blocksize=(3, 3))
    scaling = sparse.bsr_array((inverses, np.arange(len(points)), np.arange(len(points) + 1)))
    probe = np.sin(np.arange(len(motions)) ** 2.0)[:, None]
    for _ in range(8):
        probe = scaling @ product(matrix, probe / np.linalg.norm(probe))
    smoothed = tentative - matmul(scaling * (1.25 / np.linalg.norm(probe)), matmul(matrix, tentative))
    centres = aggregates.T @ points / np.ravel(aggregates.sum(axis=0)).clip(min=1)[:, None]
    return sparse.bsr_array(smoothed, blocksize=(3, 3)), np.repeat(centres, 2, axis=0), coarse_motions


def _with_diagonal(matrix: sparse.bsr_array) -> sparse.bsr_array:
    """Dofs that no free one depends on have empty rows."""
    diagonal = matrix.diagonal()
    added = np.where(diagonal > 0, 1e-13 * diagonal, diagonal.max() or 1.0)
    return sparse.bsr_array(matrix + sparse.bsr_array(sparse.diags_array(added), blocksize=(3, 3)), blocksize=(3, 3))

"""One level of the multigrid, laid out for speed.

Sparse rows are short and of uneven length, so a loop over each spends its time on mispredicted branches. Here every
matrix is a flat list of chunks: four entries of one row, padded with zeros. Single precision halves the traffic. It
perturbs the cycle by 1e-7 √κ, which costs no accuracy, since conjugate gradients keep their residual in double.
"""

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints, row_of_each
from ..fem.half_pattern import part_bounds
from . import _sweeps
from .system import NodalMatrix


def _chunked(rows: Ints, columns: Ints, entries: Ints, bounds: Ints) -> tuple[Ints, Ints, Ints]:
    """Of some entries, sorted by row: where each part's chunks start, their columns and row, and their entries.

    Columns and rows count the numbers of a field that has four to a node. Padding has the entry −1.
    """
    counts = np.bincount(rows[entries], minlength=bounds[-1])
    room = (counts + 3) // 4
    firsts = np.append(0, np.cumsum(room))
    slots = np.full((firsts[-1], 4), -1, np.int32)
    padding_before = 4 * firsts[:-1] - (np.cumsum(counts) - counts)
    slots.reshape(-1)[np.arange(len(entries)) + np.repeat(padding_before, counts)] = entries
    chunks = np.empty((len(slots), 5), np.uint32)
    chunks[:, :4] = 4 * columns[np.where(slots < 0, slots[:, :1], slots)]
    chunks[:, 4] = 4 * row_of_each(firsts)
    return firsts[bounds], chunks, slots


def _in_waves(starts: Ints, chunks: Ints, slots: Ints, size: int, direction: int) -> tuple[Ints, Ints, Ints]:
    """Reorders a sweep's chunks, so that few wait for the one just before. The sweep's result stays the same."""
    order, waves = np.arange(len(chunks))[::direction], np.empty(len(chunks), np.int64)
    _sweeps.find_waves(chunks.take(order, axis=0), np.zeros(size, np.int64), waves)
    order = order[np.argsort(row_of_each(starts)[order] * np.int64(len(chunks)) + waves, kind="stable")]
    return starts, chunks.take(order, axis=0), slots.take(order, axis=0)


class Level:
    """Five matrices share the chunks, in the order that `_sweeps` names, and `_starts` has a row of parts for each.

    The lower and upper ones lie within a part, and the foreign one between parts. They hold −a / pivot.
    `_factors` are, for each node: 1 / pivot, the pivot's excess over the diagonal as a share of it, and the pivot.
    """

    def __init__(self, matrix: NodalMatrix, free: Bools, prolongation: sparse.csr_array) -> None:
        size, coarse_size = prolongation.shape
        self._free, bounds = free, part_bounds(size)
        self._coarse_bounds = (np.arange(len(bounds)) * coarse_size // (len(bounds) - 1)).astype(np.int32)
        rows, columns = row_of_each(matrix.indptr), matrix.indices
        self._diagonal_slots = np.zeros(size, np.int32)  # A fixed row may have none.
        self._diagonal_slots[columns[rows == columns]] = np.flatnonzero(rows == columns)
        part_of = row_of_each(bounds).astype(np.int8)
        is_near, is_free = part_of[rows] == part_of[columns], free[rows] & free[columns]
        kinds = is_near & (columns < rows), is_near & (columns > rows), ~is_near
        pieces = [_chunked(rows, columns, np.flatnonzero(each & is_free), bounds) for each in kinds]
        pieces[_sweeps.LOWER] = _in_waves(*pieces[_sweeps.LOWER], size, 1)
        pieces[_sweeps.UPPER] = _in_waves(*pieces[_sweeps.UPPER], size, -1)
        self._slots = np.concatenate([slots for *_, slots in pieces])
        values = [np.empty(self._slots.shape, np.float32)]
        for transfer, own in ((prolongation, bounds), (prolongation.T.tocsr(), self._coarse_bounds)):
            pieces.append(_chunked(row_of_each(transfer.indptr), transfer.indices, np.arange(transfer.nnz), own))
            values.append(np.append(transfer.data, 0).astype(np.float32)[pieces[-1][2]])
        offsets = np.cumsum([0, *(len(chunks) for _, chunks, _ in pieces[:-1])])
        self._starts = np.array([starts for starts, *_ in pieces]) + offsets[:, None]
        self._chunks, self._values = np.concatenate([chunks for _, chunks, _ in pieces]), np.concatenate(values)
        self._factors = np.empty((3, size), np.float32)
        work = np.zeros((3, size, 4), np.float32), np.zeros((coarse_size, 4), np.float32)
        self._arrays = bounds, self._starts, self._chunks, self._values, self._factors, *work
        self.set_matrix(matrix)

    def set_matrix(self, matrix: NodalMatrix) -> None:
        """One of the same pattern. Rows are divided by their pivots, and the unit of length by `_scale`."""
        diagonal, pivots = matrix.scalar[self._diagonal_slots], np.zeros(len(self._free))
        _sweeps.load_matrix(self._starts, self._chunks, self._slots, matrix.scalar, diagonal, self._values, pivots)
        self._scale = float(diagonal.mean())
        inverse = np.divide(1.0, pivots, out=np.zeros(len(pivots)), where=self._free)
        self._factors[:] = self._scale * inverse, (pivots - diagonal) * inverse, pivots / self._scale

    def descend(self, rhs: Floats, coarse_rhs: Floats) -> None:
        _sweeps.descend(*self._arrays, self._coarse_bounds, rhs, coarse_rhs)

    def ascend(self, coarse_x: Floats, out: Floats) -> None:
        _sweeps.ascend(*self._arrays, self._scale, coarse_x, out)

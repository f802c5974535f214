"""Operations on sparse matrices of 3 x 3 blocks. SciPy's own products take several times as long."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._arrays import Floats, Ints, row_of_each
from . import _kernels


def matmul(left: sparse.bsr_array, right: sparse.bsr_array) -> sparse.bsr_array:
    """The product of two matrices."""
    factors = [
        (
            e.indptr.astype(np.int32, copy=False),
            e.indices.astype(np.int32, copy=False),
            np.ascontiguousarray(e.data, float),
        )
        for e in (left, right)
    ]
    indptr, column_count = np.zeros(len(left.indptr), np.int32), right.shape[1] // 3
    _kernels.count_product(*factors, column_count, indptr[1:])
    np.cumsum(indptr, out=indptr)
    indices, blocks = np.empty(indptr[-1], np.int32), np.zeros((indptr[-1], 3, 3))
    _kernels.fill_product(*factors, column_count, (indptr, indices, blocks))
    return sparse.bsr_array((blocks, indices, indptr), shape=(left.shape[0], right.shape[1]))


def product(matrix: sparse.bsr_array, field: Floats) -> Floats:
    result = np.empty((matrix.shape[0], field.shape[1]), field.dtype)
    _kernels.multiply(matrix.indptr, matrix.indices, matrix.data, field, result)
    return result


def graph(matrix: sparse.bsr_array, values: np.ndarray | None = None) -> sparse.csr_array:
    """Of the blocks, with the 32-bit indices that PyAMG needs."""
    indices, starts = (each.astype(np.int32, copy=False) for each in (matrix.indices, matrix.indptr))
    return sparse.csr_array((np.ones(len(indices)) if values is None else values, indices, starts))


def bandwidth(matrix: sparse.bsr_array) -> int:
    """In blocks, in a good order. It is about the number of nodes across the part."""
    places = np.argsort(reverse_cuthill_mckee(graph(matrix), symmetric_mode=True))
    return int((places[matrix.indices] - places[row_of_each(matrix.indptr)]).max())


def single(matrix: sparse.sparray) -> sparse.bsr_array:
    """The cycle waits for memory, and conjugate gradients mend its rounding."""
    blocks = sparse.bsr_array(matrix, blocksize=(3, 3))
    indices, starts = (each.astype(np.int32, copy=False) for each in (blocks.indices, blocks.indptr))
    return sparse.bsr_array((blocks.data.astype(np.float32), indices, starts), shape=blocks.shape)


def gathered(
    matrix: sparse.bsr_array, slots: Ints, indices: Ints, indptr: Ints, factor: float, precision: type
) -> sparse.bsr_array:
    """A multiple of the blocks in some slots, on a new pattern."""
    blocks: Floats = np.empty((len(slots), 3, 3), precision)
    _kernels.gather(matrix.data, slots, factor, blocks)
    return sparse.bsr_array((blocks, indices, indptr), shape=matrix.shape)

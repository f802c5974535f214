"""Storage for a symmetric matrix of 3 x 3 blocks. Its product waits for memory, so fewer blocks take less time."""

import numpy as np
from scipy import sparse

from .._arrays import Ints, row_of_each

_LEAST_PART, _MOST_PARTS = 2048, 64


def part_bounds(size: int) -> Ints:
    """Ranges of rows that one thread works through. Results depend on them, so they follow from the size alone."""
    parts = 2 ** int(np.log2(np.clip(size / _LEAST_PART, 1, _MOST_PARTS)))
    return (np.arange(parts + 1) * size // parts).astype(np.int32)


class HalfPattern:
    """A symmetric pattern of sorted rows, without the entries above the diagonal that lie within one part.

    `places` tells where each entry of the whole pattern is stored; one that is left out has ~(its mirror's place).
    `slots` is the way back.
    """

    def __init__(self, indptr: Ints, indices: Ints) -> None:
        size, rows = len(indptr) - 1, row_of_each(indptr)
        self.bounds = part_bounds(size)
        is_kept = (indices <= rows) | (indices >= np.repeat(self.bounds[1:], np.diff(indptr[self.bounds])))
        kept_before = np.cumsum(np.concatenate([[False], is_kept]), dtype=np.int32)
        self.slots = np.flatnonzero(is_kept).astype(np.int32)
        self.indptr, self.indices = kept_before[indptr], indices[self.slots]
        mirrors = sparse.csr_array((kept_before[:-1], indices, indptr), shape=(size, size)).tocsc().data
        self.places: Ints = np.where(is_kept, kept_before[:-1], ~mirrors)

"""Compiled products and sweeps of matrices with 3 x 3 blocks.

Fields have the shape (3 nodes, 1) or (3 nodes, 4). Four columns share a SIMD register, and cost about as much as two.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._jit import helper, kernel, prange
from ..._lanes import load3, load4, spread, store3, store4, sum3

Compressed = tuple[Ints, Ints, Floats]  # a matrix's indptr, indices and blocks
_PARTS = 16  # of the rows, for the threads


@helper
def _times(blocks: Floats, slot: int, row: int, u: Any, v: Any, w: Any) -> Any:
    at = np.uint64(slot)
    return spread(blocks[at, row, 0]) * u + spread(blocks[at, row, 1]) * v + spread(blocks[at, row, 2]) * w


@helper
def _row_times_four(indices: Ints, blocks: Floats, first: int, count: int, step: int, x: Floats) -> Any:
    a = b = c = spread(x.dtype.type(0))
    for index in range(count):
        slot = first + step * index
        at = 12 * np.int64(indices[np.uint64(slot)])
        u, v, w = load4(x, at), load4(x, at + 4), load4(x, at + 8)
        a = a + _times(blocks, slot, 0, u, v, w)
        b = b + _times(blocks, slot, 1, u, v, w)
        c = c + _times(blocks, slot, 2, u, v, w)
    return a, b, c


@helper
def _row_times_one(indices: Ints, blocks: Floats, first: int, count: int, step: int, x: Floats) -> Any:
    a = b = c = spread(x.dtype.type(0))
    for index in range(count):
        slot = first + step * index
        u = load3(x, 3 * np.int64(indices[np.uint64(slot)]))
        a = a + load4(blocks, 9 * slot) * u
        b = b + load4(blocks, 9 * slot + 3) * u
        c = c + load3(blocks, 9 * slot + 6) * u
    return sum3(a), sum3(b), sum3(c)


@kernel
def multiply(indptr: Ints, indices: Ints, blocks: Floats, x: Floats, y: Floats) -> None:
    """y = A x"""
    for row in prange(len(indptr) - 1):
        first, count = np.int64(indptr[row]), indptr[row + 1] - indptr[row]
        if x.shape[1] == 1:
            y[3 * row, 0], y[3 * row + 1, 0], y[3 * row + 2, 0] = _row_times_one(indices, blocks, first, count, 1, x)
        else:
            a, b, c = _row_times_four(indices, blocks, first, count, 1, x)
            store4(y, 12 * row, a)
            store4(y, 12 * row + 4, b)
            store4(y, 12 * row + 8, c)


@kernel
def substitute(
    chunks: Ints, indptr: Ints, indices: Ints, blocks: Floats, inverses: Floats, rhs: Floats, x: Floats
) -> None:
    """Solves (D + T) x = rhs for a triangle T, in chunks of rows that do not touch. `inverses` are D's.

    A chunk is a first row, an end and a step. A row's blocks are read in the same direction, which memory prefers.
    """
    for chunk in prange(len(chunks)):
        step = chunks[chunk, 2]
        for row in range(chunks[chunk, 0], chunks[chunk, 1], step):
            first, count = indptr[row] if step > 0 else indptr[row + 1] - 1, indptr[row + 1] - indptr[row]
            if x.shape[1] == 1:
                p, q, r = _row_times_one(indices, blocks, first, count, step, x)
                p, q, r = rhs[3 * row, 0] - p, rhs[3 * row + 1, 0] - q, rhs[3 * row + 2, 0] - r
                for i in range(3):
                    x[3 * row + i, 0] = inverses[row, i, 0] * p + inverses[row, i, 1] * q + inverses[row, i, 2] * r
            else:
                a, b, c = _row_times_four(indices, blocks, first, count, step, x)
                u, v, w = load4(rhs, 12 * row) - a, load4(rhs, 12 * row + 4) - b, load4(rhs, 12 * row + 8) - c
                for i in range(3):
                    store4(x, 12 * row + 4 * i, _times(inverses, row, i, u, v, w))


@kernel
def gather(blocks: Floats, slots: Ints, factor: float, result: Floats) -> None:
    """result = factor × blocks[slots], in the result's precision."""
    for index in prange(len(slots)):
        for i in range(3):
            for j in range(3):
                result[index, i, j] = factor * blocks[np.uint64(slots[index]), i, j]


@kernel
def count_product(left: Compressed, right: Compressed, column_count: int, counts: Ints) -> None:
    """The number of blocks in each row of a product of two matrices."""
    (left_indptr, left_indices, _), (right_indptr, right_indices, _) = left, right
    for part in prange(_PARTS):
        last_row = np.empty(column_count, np.int32)
        for column in range(column_count):
            last_row[column] = -1
        for row in range(part * len(counts) // _PARTS, (part + 1) * len(counts) // _PARTS):
            count = 0
            for a in range(np.uint64(left_indptr[row]), np.uint64(left_indptr[row + 1])):
                middle = np.uint32(left_indices[a])
                for b in range(np.uint64(right_indptr[middle]), np.uint64(right_indptr[middle + 1])):
                    count += last_row[np.uint32(right_indices[b])] != row
                    last_row[np.uint32(right_indices[b])] = row
            counts[row] = count


@kernel
def fill_product(left: Compressed, right: Compressed, column_count: int, result: Compressed) -> None:
    """Fills in the indices of a product, and adds its blocks. Its indptr comes from `count_product`."""
    (left_indptr, left_indices, left_blocks), (right_indptr, right_indices, right_blocks) = left, right
    indptr, indices, blocks = result
    size = len(indptr) - 1
    for part in prange(_PARTS):
        slot_of = np.empty(column_count, np.int64)
        for each in range(column_count):
            slot_of[each] = -1
        for row in range(part * size // _PARTS, (part + 1) * size // _PARTS):
            first = end = np.int64(indptr[row])
            for a in range(left_indptr[row], left_indptr[row + 1]):
                for b in range(right_indptr[left_indices[a]], right_indptr[left_indices[a] + 1]):
                    column = np.uint32(right_indices[np.uint64(b)])
                    if slot_of[column] < first:
                        slot_of[column], indices[end] = end, column
                        end += 1
                    u, v, w = load3(right_blocks, 9 * b), load3(right_blocks, 9 * b + 3), load3(right_blocks, 9 * b + 6)
                    for i in range(3):
                        at = 9 * slot_of[column] + 3 * i
                        store3(blocks, at, load3(blocks, at) + _times(left_blocks, a, i, u, v, w))

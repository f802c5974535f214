"""Compiled products and sweeps of matrices with 3 x 3 blocks.

Fields have the shape (3 nodes, 1) or (3 nodes, 4). Four columns share a SIMD register, and cost about as much as two.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._jit import helper, kernel, prange
from ..._lanes import components, load3, load4, spread, store4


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
def _total(lanes: Any) -> Any:
    a, b, c = components(lanes)
    return a + b + c


@helper
def _row_times_one(indices: Ints, blocks: Floats, first: int, count: int, step: int, x: Floats) -> Any:
    a = b = c = spread(x.dtype.type(0))
    for index in range(count):
        slot = first + step * index
        u = load3(x, 3 * np.int64(indices[np.uint64(slot)]))
        a = a + load4(blocks, 9 * slot) * u
        b = b + load4(blocks, 9 * slot + 3) * u
        c = c + load3(blocks, 9 * slot + 6) * u
    return _total(a), _total(b), _total(c)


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
def add_restricted(
    fine: tuple[Ints, Ints, Floats], down: tuple[Ints, Ints, Floats], up: tuple[Ints, Ints, Floats], coarse: Any
) -> None:
    """Adds Pᵀ A P to a matrix that has its pattern. Each is a matrix's indptr, indices and blocks.

    `up` is P and `down` is Pᵀ. Their blocks are diagonal.
    """
    (indptr, indices, blocks), (coarse_indptr, coarse_indices, sums) = fine, coarse
    (down_indptr, down_indices, left), (up_indptr, up_indices, right) = down, up
    size = len(coarse_indptr) - 1
    for part in prange(16):
        slot_of = np.empty(size, np.uint32)
        for row in range(part * size // 16, (part + 1) * size // 16):
            for slot in range(coarse_indptr[row], coarse_indptr[row + 1]):
                slot_of[coarse_indices[slot]] = slot
            for a in range(np.uint64(down_indptr[row]), np.uint64(down_indptr[row + 1])):
                for slot in range(np.uint64(indptr[down_indices[a]]), np.uint64(indptr[down_indices[a] + 1])):
                    for b in range(np.uint64(up_indptr[indices[slot]]), np.uint64(up_indptr[indices[slot] + 1])):
                        at = slot_of[up_indices[b]]
                        for i in range(3):
                            for j in range(3):
                                sums[at, i, j] += left[a, i, i] * blocks[slot, i, j] * right[b, j, j]

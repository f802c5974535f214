"""Compiled sparse products and vector updates on fields of shape (nodes, 3).

Indices are cast to unsigned, which spares Numba's test for negative ones in the inner loops.
"""

from typing import Any

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._jit import helper, kernel, prange
from .._lanes import components, load3, load4, spread, store3, store4, sum3

_SUM_PARTS = 64  # fixed, so that sums do not depend on the number of threads


@helper
def _row_product(indices: Ints, values: Floats, start: int, stop: int, x: Floats) -> Any:
    """Of a sorted row. Only its last column can be the last node, past which there is no spare number to read."""
    if start == stop:
        return spread(0.0)
    last = np.uint64(stop - 1)
    total = spread(values[last]) * load3(x, 3 * np.int64(indices[last]))
    for slot in range(np.uint64(start), last):
        total = total + spread(values[slot]) * load4(x, 3 * np.int64(indices[slot]))
    return total


@helper
def _total(sums: Floats) -> float:
    total = 0.0
    for each in sums:
        total += each
    return total


@kernel
def multiply(indptr: Ints, indices: Ints, values: Floats, x: Floats, y: Floats) -> None:
    for row in prange(len(y)):
        store3(y, 3 * row, _row_product(indices, values, indptr[row], indptr[row + 1], x))


@kernel
def multiply_blocks(bounds: Ints, indptr: Ints, indices: Ints, blocks: Floats, x: Floats, y: Floats) -> None:
    """A block left of the diagonal and within its row's part also stands for its mirror."""
    for part in prange(len(bounds) - 1):
        first, count = np.int64(bounds[part]), np.int64(bounds[part + 1] - bounds[part])
        mirrored = np.empty((count, 4))
        for local in range(count):
            row = first + local
            u, v, w = components(load3(x, 3 * row))
            a = b = c = spread(0.0)
            for slot in range(np.int64(indptr[np.uint64(row)]), np.int64(indptr[np.uint64(row + 1)])):
                column = np.int64(indices[np.uint64(slot)])
                top, middle, bottom = load4(blocks, 9 * slot), load4(blocks, 9 * slot + 3), load3(blocks, 9 * slot + 6)
                there = load3(x, 3 * column)
                a, b, c = a + top * there, b + middle * there, c + bottom * there
                # Without a mirror it adds to this row, which is cleared below. That saves a branch.
                at = 4 * np.int64(min(np.uint64(column - first), np.uint64(local)))
                store4(mirrored, at, top * spread(u) + middle * spread(v) + bottom * spread(w) + load4(mirrored, at))
            store4(mirrored, 4 * local, spread(0.0))
            y[row, 0], y[row, 1], y[row, 2] = sum3(a), sum3(b), sum3(c)
        for local in range(count):
            store3(y, 3 * (first + local), load3(y, 3 * (first + local)) + load4(mirrored, 4 * local))


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Of flat arrays. BLAS would wake a second pool of threads."""
    sums = np.empty(_SUM_PARTS)
    for part in prange(_SUM_PARTS):
        total = 0.0
        for i in range(np.uint64(len(x) * part // _SUM_PARTS), np.uint64(len(x) * (part + 1) // _SUM_PARTS)):
            total += x[i] * y[i]
        sums[part] = total
    return _total(sums)


@kernel
def advance(step: float, direction: Floats, image: Floats, free: Bools, x: Floats, residual: Floats) -> float:
    """x += step·direction and residual -= step·image, on flat arrays. Returns the residual's square."""
    sums = np.empty(_SUM_PARTS)
    for part in prange(_SUM_PARTS):
        total = 0.0
        for i in range(np.uint64(len(x) * part // _SUM_PARTS), np.uint64(len(x) * (part + 1) // _SUM_PARTS)):
            x[i] += step * direction[i]
            residual[i] -= step * image[i] * free[i]
            total += residual[i] * residual[i]
        sums[part] = total
    return _total(sums)


@kernel
def redirect(keep: float, preconditioned: Floats, direction: Floats) -> None:
    for i in prange(len(direction)):
        direction[i] = preconditioned[i] + keep * direction[i]


@kernel
def add_rows(indptr: Ints, indices: Ints, values: Floats, x: Floats, rows: Ints, free: Bools, y: Floats) -> None:
    """y[rows] += A x, where free."""
    for i in prange(len(rows)):
        a, b, c = components(_row_product(indices, values, indptr[i], indptr[i + 1], x))
        row = rows[i]
        y[row, 0] += a * free[row, 0]
        y[row, 1] += b * free[row, 1]
        y[row, 2] += c * free[row, 2]


@kernel
def multiply_at(indptr: Ints, indices: Ints, blocks: Floats, nodes: Ints, x: Floats, y: Floats) -> None:
    """y = B x[nodes], for blocks that are stored column by column."""
    for row in prange(len(y)):
        total = spread(0.0)
        for slot in range(np.int64(indptr[row]), np.int64(indptr[row + 1])):
            u, v, w = components(load3(x, 3 * nodes[np.uint32(indices[np.uint64(slot)])]))
            total = total + load4(blocks, 9 * slot) * spread(u) + load4(blocks, 9 * slot + 3) * spread(v)
            total = total + load3(blocks, 9 * slot + 6) * spread(w)
        store3(y, 3 * row, total)


@kernel
def add_at(x: Floats, rows: Ints, y: Floats) -> None:
    for i in prange(len(rows)):
        store3(y, 3 * rows[i], load3(y, 3 * rows[i]) + load3(x, 3 * i))


@kernel
def substitute(
    left: Ints, columns: Ints, lower: Floats, right: Ints, rows: Ints, upper: Floats, inverse: Floats, x: Floats
) -> None:
    """Solves L D Lᵀ in place, given the compressed rows of L − I and of its transpose, and D⁻¹."""
    for i in range(len(x)):
        store3(x, 3 * i, load3(x, 3 * i) - _row_product(columns, lower, left[i], left[i + 1], x))
    for i in range(len(x) - 1, -1, -1):
        store3(x, 3 * i, spread(inverse[i]) * load3(x, 3 * i) - _row_product(rows, upper, right[i], right[i + 1], x))

"""Compiled sparse products, smoothers and vector updates on fields of shape (nodes, 3).

Indices are cast to unsigned, which spares Numba's test for negative ones in the inner loops.
"""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._jit import helper, kernel, prange

Vector = tuple[float, float, float]
_SUM_PARTS = 64  # fixed, so that sums do not depend on the number of threads


@helper
def _row_product(indices: Ints, values: Floats, start: int, stop: int, x: Floats) -> Vector:
    a = b = c = 0.0
    for slot in range(np.uint64(start), np.uint64(stop)):
        column, value = np.uint32(indices[slot]), values[slot]
        a += value * x[column, 0]
        b += value * x[column, 1]
        c += value * x[column, 2]
    return a, b, c


@kernel
def multiply(indptr: Ints, indices: Ints, values: Floats, x: Floats, keep: float, y: Floats) -> None:
    """y = A x + keep·y"""
    for row in prange(len(y)):
        a, b, c = _row_product(indices, values, indptr[row], indptr[row + 1], x)
        if keep != 0.0:
            a, b, c = a + keep * y[row, 0], b + keep * y[row, 1], c + keep * y[row, 2]
        y[row, 0], y[row, 1], y[row, 2] = a, b, c


@kernel
def multiply_blocks(indptr: Ints, indices: Ints, blocks: Floats, x: Floats, y: Floats) -> None:
    flat, field = blocks.reshape(-1), x.reshape(-1)
    for row in prange(len(y)):
        a = b = c = 0.0
        for slot in range(np.int64(indptr[row]), np.int64(indptr[row + 1])):
            at, column = 9 * slot, 3 * np.int64(np.uint32(indices[slot]))
            u, v, w = field[column], field[column + 1], field[column + 2]
            a += flat[np.uint64(at)] * u + flat[np.uint64(at + 1)] * v + flat[np.uint64(at + 2)] * w
            b += flat[np.uint64(at + 3)] * u + flat[np.uint64(at + 4)] * v + flat[np.uint64(at + 5)] * w
            c += flat[np.uint64(at + 6)] * u + flat[np.uint64(at + 7)] * v + flat[np.uint64(at + 8)] * w
        y[row, 0], y[row, 1], y[row, 2] = a, b, c


@kernel
def prepare_smoother(
    indptr: Ints, indices: Ints, values: Floats, free: Bools, bounds: Ints, marks: Ints, inverse: Floats
) -> None:
    """For each row: where its part's columns start, its diagonal stands and its part's columns end.

    The smoother is Gauss-Seidel within a part and Jacobi between parts. It converges as long as twice
    its diagonal exceeds the true diagonal plus the couplings to other parts. Fixed rows get a zero.
    """
    for part in prange(len(bounds) - 1):
        for row in range(bounds[part], bounds[part + 1]):
            start = diagonal = stop = indptr[row]
            foreign = 0.0
            for slot in range(indptr[row], indptr[row + 1]):
                column = indices[slot]
                start += column < bounds[part]
                diagonal += column < row
                stop += column < bounds[part + 1]
                if column < bounds[part] or column >= bounds[part + 1]:
                    foreign += abs(values[slot])
            marks[row, 0], marks[row, 1], marks[row, 2] = start, diagonal, stop
            inverse[row] = 1.0 / max(values[diagonal], 0.6 * (values[diagonal] + foreign)) if free[row] else 0.0


@kernel
def smooth_from_zero(
    indptr: Ints,
    indices: Ints,
    values: Floats,
    bounds: Ints,
    marks: Ints,
    inverse: Floats,
    rhs: Floats,
    x: Floats,
    residual: Floats,
) -> None:
    """One forward sweep from x = 0, and the residual that it leaves."""
    for part in prange(len(bounds) - 1):
        for row in range(np.uint64(bounds[part]), np.uint64(bounds[part + 1])):
            a, b, c = _row_product(indices, values, marks[row, 0], marks[row, 1], x)
            a, b, c = rhs[row, 0] - a, rhs[row, 1] - b, rhs[row, 2] - c
            residual[row, 0], residual[row, 1], residual[row, 2] = a, b, c
            x[row, 0], x[row, 1], x[row, 2] = inverse[row] * a, inverse[row] * b, inverse[row] * c
    for i in prange(len(x)):
        a, b, c = _row_product(indices, values, indptr[i], marks[i, 0], x)
        u, v, w = _row_product(indices, values, marks[i, 1], indptr[i + 1], x)
        residual[i, 0] -= a + u
        residual[i, 1] -= b + v
        residual[i, 2] -= c + w


@kernel
def smooth_backwards(
    indptr: Ints,
    indices: Ints,
    values: Floats,
    bounds: Ints,
    marks: Ints,
    inverse: Floats,
    rhs: Floats,
    old: Floats,
    new: Floats,
) -> None:
    """The transpose of the forward sweep."""
    for part in prange(len(bounds) - 1):
        for signed_row in range(bounds[part + 1] - 1, bounds[part] - 1, -1):
            row = np.uint32(signed_row)
            a, b, c = _row_product(indices, values, indptr[row], marks[row, 1] + 1, old)
            u, v, w = _row_product(indices, values, marks[row, 1] + 1, marks[row, 2], new)
            p, q, r = _row_product(indices, values, marks[row, 2], indptr[row + 1], old)
            new[row, 0] = old[row, 0] + inverse[row] * (rhs[row, 0] - a - u - p)
            new[row, 1] = old[row, 1] + inverse[row] * (rhs[row, 1] - b - v - q)
            new[row, 2] = old[row, 2] + inverse[row] * (rhs[row, 2] - c - w - r)


@kernel
def dot(x: Floats, y: Floats) -> float:
    """Of flat arrays. BLAS would wake a second pool of threads."""
    sums = np.empty(_SUM_PARTS)
    for part in prange(_SUM_PARTS):
        total = 0.0
        for i in range(np.uint64(len(x) * part // _SUM_PARTS), np.uint64(len(x) * (part + 1) // _SUM_PARTS)):
            total += x[i] * y[i]
        sums[part] = total
    result = 0.0
    for each in sums:
        result += each
    return result


@kernel
def advance(step: float, direction: Floats, image: Floats, free: Bools, x: Floats, residual: Floats) -> None:
    """x += step·direction and residual -= step·image, on flat arrays."""
    for i in prange(len(x)):
        x[i] += step * direction[i]
        residual[i] -= step * image[i] * free[i]


@kernel
def redirect(keep: float, preconditioned: Floats, direction: Floats) -> None:
    for i in prange(len(direction)):
        direction[i] = preconditioned[i] + keep * direction[i]


@kernel
def add_rows(indptr: Ints, indices: Ints, values: Floats, x: Floats, rows: Ints, free: Bools, y: Floats) -> None:
    """y[rows] += A x, where free."""
    for i in prange(len(rows)):
        a, b, c = _row_product(indices, values, indptr[i], indptr[i + 1], x)
        row = rows[i]
        y[row, 0] += a * free[row, 0]
        y[row, 1] += b * free[row, 1]
        y[row, 2] += c * free[row, 2]


@kernel
def add_at(x: Floats, rows: Ints, y: Floats) -> None:
    for i in prange(len(rows)):
        for axis in range(3):
            y[rows[i], axis] += x[i, axis]

"""Compiled products and sweeps of matrices with 3 x 3 blocks, on four vectors at once.

Fields have the shape (3 nodes, 4). The four share a SIMD register, and so cost no more than one.
"""

from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._jit import helper, kernel, prange
from ..._lanes import load4, spread, store4


@helper
def _times(blocks: Floats, slot: int, row: int, u: Any, v: Any, w: Any) -> Any:
    return spread(blocks[slot, row, 0]) * u + spread(blocks[slot, row, 1]) * v + spread(blocks[slot, row, 2]) * w


@helper
def _row_product(indices: Ints, blocks: Floats, start: int, stop: int, x: Floats) -> Any:
    a = b = c = spread(x.dtype.type(0))
    for slot in range(np.uint64(start), np.uint64(stop)):
        at = 12 * np.int64(indices[slot])
        u, v, w = load4(x, at), load4(x, at + 4), load4(x, at + 8)
        a = a + _times(blocks, slot, 0, u, v, w)
        b = b + _times(blocks, slot, 1, u, v, w)
        c = c + _times(blocks, slot, 2, u, v, w)
    return a, b, c


@kernel
def multiply(starts: Ints, stops: Ints, indices: Ints, blocks: Floats, x: Floats, y: Floats) -> None:
    """y = A x, over the given slots of each row."""
    for row in prange(len(starts)):
        a, b, c = _row_product(indices, blocks, starts[row], stops[row], x)
        store4(y, 12 * row, a)
        store4(y, 12 * row + 4, b)
        store4(y, 12 * row + 8, c)


@kernel
def relax(
    chunks: Ints, starts: Ints, stops: Ints, indices: Ints, blocks: Floats, inverses: Floats, rhs: Floats, x: Floats
) -> None:
    """A Gauss-Seidel sweep through chunks of rows that do not touch. Each is a first row, an end and a step."""
    for chunk in prange(len(chunks)):
        for row in range(chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2]):
            a, b, c = _row_product(indices, blocks, starts[row], stops[row], x)
            at = 12 * row
            u, v, w = load4(rhs, at) - a, load4(rhs, at + 4) - b, load4(rhs, at + 8) - c
            for axis in range(3):
                store4(x, at + 4 * axis, load4(x, at + 4 * axis) + _times(inverses, row, axis, u, v, w))

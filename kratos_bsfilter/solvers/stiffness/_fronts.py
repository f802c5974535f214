"""Compiled loops that assemble the dense fronts of a Cholesky factorization."""

import numpy as np

from ..._arrays import Floats, Ints
from ..._jit import helper, kernel
from ..._lanes import load3, store3


@kernel
def fill_front(
    indptr: Ints,
    columns: Ints,
    blocks: Floats,
    rows: Ints,
    first: int,
    in_front: Ints,
    pivots: Floats,
    coupling: Floats,
) -> None:
    """Copies a matrix's `rows` into a front, without the columns before `first`, which are eliminated."""
    for index in range(len(rows)):
        for slot in range(indptr[rows[index]], indptr[rows[index] + 1]):
            if columns[slot] >= first:
                at = 3 * in_front[columns[slot]]
                for i in range(3):
                    for j in range(3):
                        if at < len(pivots):
                            pivots[3 * index + i, at + j] += blocks[slot, i, j]
                        else:
                            coupling[3 * index + i, at - len(pivots) + j] += blocks[slot, i, j]


@helper
def _add_row(source: Floats, row: int, places: Ints, start: int, stop: int, target: Floats, at: int) -> None:
    for column in range(np.uint64(start), np.uint64(stop)):
        here = at + 3 * places[column]
        store3(target, here, load3(target, here) + load3(source, row * len(source) + 3 * np.int64(column)))


@kernel
def extend_add(change: Floats, places: Ints, pivots: Floats, coupling: Floats, update: Floats) -> None:
    """Adds the upper triangle of a child's update to a front, at these ascending rows of blocks."""
    own, other, inner = len(pivots), len(update), 0
    while inner < len(places) and 3 * places[inner] < own:
        inner += 1
    for row in range(len(change)):
        at = 3 * places[row // 3] + row % 3
        if at < own:
            _add_row(change, row, places, row // 3, inner, pivots, at * own)
            _add_row(change, row, places, inner, len(places), coupling, at * other - own)
        else:
            _add_row(change, row, places, row // 3, len(places), update, (at - own) * other - own)

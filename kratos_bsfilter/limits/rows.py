"""Linear limits on a step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints


class Rows(NamedTuple):
    """`matrix` @ motion.ravel() ≤ `slack`. Each row is a length, and a negative slack is a broken limit."""

    matrix: sparse.csr_array
    slack: Floats
    areas: Floats  # of the surface that each row stands for
    places: Floats

    @classmethod
    def of(cls, nodes: Ints, slopes: Floats, slack: Floats, areas: Floats, places: Floats, node_count: int) -> "Rows":
        """Rows from their gradients: `slopes` has a vector for each of a row's `nodes`."""
        columns, width = 3 * nodes[:, :, None] + np.arange(3), 3 * nodes.shape[1]
        parts = slopes.ravel(), columns.ravel(), width * np.arange(len(nodes) + 1)
        matrix = sparse.csr_array(parts, shape=(len(nodes), 3 * node_count), copy=True)
        matrix.sum_duplicates()
        return cls(matrix, slack, areas, places)

    @classmethod
    def joined(cls, parts: Sequence["Rows"], node_count: int) -> "Rows":
        none = cls(sparse.csr_array((0, 3 * node_count)), np.zeros(0), np.zeros(0), np.zeros((0, 3)))
        matrices, *columns = zip(none, *parts, strict=True)
        return cls(sparse.vstack(matrices, format="csr"), *map(np.concatenate, columns))

    def select(self, keep: Bools) -> "Rows":
        return Rows(self.matrix[np.flatnonzero(keep)], self.slack[keep], self.areas[keep], self.places[keep])

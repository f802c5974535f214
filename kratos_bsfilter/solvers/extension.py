"""Fits a preconditioner that knows no boundary conditions to a system that has some.

Projecting its result onto the conditions would leave a jump beside the boundary, and double the iterations. So the
projection's change is carried into the next layers of nodes, where it decays as the matrix would let it.
"""

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints
from . import _kernels
from .system import NodalMatrix, Precondition, Restriction

_LAYERS, _LAYERS_OF_VOLUMES = 6, 2
_NEGLIGIBLE = 0.02


class Extension:
    """Extends a change on the restricted nodes into the layers beside them."""

    def __init__(self, matrix: NodalMatrix, free: Bools, restriction: Restriction) -> None:
        nodes = restriction.nodes
        rows, self._free = matrix.to_scipy(), np.ascontiguousarray(free)
        depth = _LAYERS if matrix.blocks is None else _LAYERS_OF_VOLUMES
        sides = [np.flatnonzero(restriction.sides == each) for each in np.unique(restriction.sides)]
        parts = [_extension(rows, np.asarray(free.any(axis=1)), nodes[each], depth) for each in sides]
        extension = sparse.hstack(parts, format="csr")[:, np.argsort(np.concatenate(sides))]
        self._strip = np.flatnonzero(np.diff(extension.indptr)).astype(np.int32)
        self._outwards = NodalMatrix.of(extension[self._strip])
        self._has_corners = bool(extension[nodes].nnz > len(nodes))
        inwards = sparse.csr_array(extension.T)
        self._inwards, self._on_nodes = NodalMatrix.of(inwards), np.empty((len(nodes), 3))

    def around(self, precondition: Precondition, restriction: Restriction, residual: Floats, out: Floats) -> None:
        """`out` meets the conditions. What comes before the preconditioner is the transpose of what follows it."""
        added = restriction.change(self._inwards.multiply(residual, self._on_nodes), transposed=True, is_on_nodes=True)
        restriction.add(added, residual)
        precondition(residual, out)
        restriction.add(-added, residual)
        _kernels.add_rows(*self._outwards.arrays, restriction.change(out), self._strip, self._free, out)
        if self._has_corners:  # One side's layers run along another.
            restriction.add(restriction.change(out), out)


def _extension(matrix: sparse.csr_array, free: Bools, nodes: Ints, count: int) -> sparse.csr_array:
    """From the nodes to all: each layer takes a share of the mean of the one before."""
    size, depth = len(free), np.full(len(free), -1)
    layers, depth[nodes] = [nodes], 0
    for number in range(1, count + 1):
        near = np.unique(matrix[layers[-1]].indices)
        if not len(near := near[(depth[near] < 0) & free[near]]):
            break
        layers.append(near)
        depth[near] = number
    shares, diagonal = np.zeros(size), matrix.diagonal()
    pulls: list[sparse.csr_array] = []
    for number in range(len(layers) - 1, 0, -1):  # as for a field that is even along the boundary
        layer, rows = layers[number], matrix[layers[number]]
        inward = sparse.csr_array(rows[:, layers[number - 1]])
        stiffness = rows @ np.where(depth == number, 1.0, shares * (depth == number + 1))
        shares[layer] = np.clip(-inward.sum(axis=1) / np.maximum(stiffness, 1e-9 * diagonal[layer]), 0, 1)
        inward.data = np.maximum(-inward.data, 0)
        pulls.insert(0, sparse.diags_array(shares[layer] / inward.sum(axis=1).clip(min=1e-300)) @ inward)
    parts = [sparse.eye_array(len(nodes), format="csr")]
    for pull in pulls:
        part = sparse.csr_array(pull @ parts[-1])
        totals = part.sum(axis=1)
        part.data[part.data < _NEGLIGIBLE * np.repeat(totals, np.diff(part.indptr))] = 0.0
        part.eliminate_zeros()
        parts.append(sparse.csr_array(sparse.diags_array(totals / part.sum(axis=1).clip(min=1e-300)) @ part))
    stacked, places = sparse.coo_array(sparse.vstack(parts)), np.concatenate(layers)
    return sparse.csr_array((stacked.data, (places[stacked.row], stacked.col)), shape=(size, len(nodes)))

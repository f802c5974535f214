"""The mass, and the mass matrix: consistent in solids and plane cells, and lumped in shells, as in Kratos."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..fem.mesh import Block
from .elasticity import SHELL, Material, Piece
from .sampling import Sampled


def _density(material: Material) -> float:
    """Per volume, or per area."""
    return material.density * material.thickness


def mass(pieces: Sequence[Piece]) -> float:
    return float(sum(_density(each.material) * each.sampled.weights.sum() for each in pieces))


def mass_slope(pieces: Sequence[Piece], node_count: int) -> Floats:
    return np.sum([each.sampled.integral_slope(np.array(_density(each.material)), node_count) for each in pieces], 0)


class Inertia:
    """`matrix` acts on each component of the displacements alike. Rotations have no inertia."""

    def __init__(self, points: Floats, pieces: Sequence[tuple[Block, Material]]) -> None:
        self._count = count = len(points)
        self._pieces = [(Sampled(points, block, block.element.quadrature), material) for block, material in pieces]
        self.matrix = sparse.csr_array((count, count))
        for sampled, material in self._pieces:
            values, nodes = sampled.values, sampled.block.nodes
            products = values[:, :, None] * (np.eye(nodes.shape[1]) if material.kind == SHELL else values[:, None])
            entries = np.tensordot(_density(material) * sampled.weights, products, 1)
            rows, columns = (each.ravel() for each in np.broadcast_arrays(nodes[:, :, None], nodes[:, None]))
            self.matrix += sparse.csr_array((entries.ravel(), (rows, columns)), shape=(count, count))

    def slope(self, mode: Floats) -> Floats:
        """The derivative of φᵀ M φ by the nodes' positions, for displacements φ."""
        total = np.zeros((self._count, 3))
        for sampled, material in self._pieces:
            squares = sampled.interpolated(mode**2) if material.kind == SHELL else sampled.interpolated(mode) ** 2
            total += sampled.integral_slope(_density(material) * squares.sum(axis=2), self._count)
        return total

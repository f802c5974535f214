"""Sizes and normals of cells."""

import numpy as np

from .._arrays import Floats
from . import _kernels
from .mesh import Cells
from .topology import Hinges, hinges, orientation_signs


def integrate(points: Floats, cells: Cells) -> tuple[Floats, Floats]:
    """Each cell's length, area or volume, and the integral of its tangent, normal or (det J, 0, 0)."""
    size, vector = np.empty(len(cells)), np.empty((len(cells), 3))
    for block, span in cells.spans():
        weights, gradients, _ = block.element.integration_tables
        _kernels.measure(points, block.nodes, block.element.dim, weights, gradients, size[span], vector[span])
    return size, vector


def measures(points: Floats, cells: Cells) -> Floats:
    return integrate(points, cells)[0]


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """Rows scaled to length 1; zero rows stay zero."""
    return vectors / np.maximum(lengths(vectors), np.finfo(float).tiny)[:, None]


def bends(points: Floats, faces: Cells) -> tuple[Hinges, Floats]:
    """The faces' hinges, and the cosine of the angle by which the surface turns at each."""
    joints = hinges(faces)
    return joints, joints.cosines(unit(integrate(points, faces)[1]))


class NodalNormals:
    """Area-weighted normals of a surface whose faces may be turned either way."""

    def __init__(self, faces: Cells) -> None:
        self._faces = faces
        self._signs = orientation_signs(faces)

    def __call__(self, points: Floats) -> Floats:
        size, normals = integrate(points, self._faces)
        if self._faces.dim == 1:
            normals = np.cross(normals, (0.0, 0.0, 1.0))
        normals *= self._signs[:, None]
        total, area, any_face = np.zeros_like(points), np.zeros(len(points)), np.zeros_like(points)
        for block, span in self._faces.spans():
            share = 1 / block.element.node_count
            for column in block.nodes.T:
                np.add.at(total, column, share * normals[span])
                np.add.at(area, column, share * size[span])
                any_face[column] = normals[span]
        cancelled = lengths(total) < 1e-6 * area  # as where several sheets meet
        total[cancelled] = any_face[cancelled]
        return total

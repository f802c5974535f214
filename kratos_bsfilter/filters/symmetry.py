"""Maps P that make a shape update symmetric. The filter becomes P A, and its adjoint takes Pᵀ.

Which points belong together is settled on the first mesh. Symmetric updates keep that true.
"""

from typing import Protocol

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..fem.geometry import lengths
from ..fem.interpolation import nearest_point_weights
from ..fem.mesh import Mesh, element_size
from ..settings import Symmetry


class Symmetrizer(Protocol):
    def apply(self, points: Floats, field: Floats, scalar: bool, transposed: bool = False) -> Floats: ...

    def largest(self, values: Floats) -> Floats:
        """For each node, the largest of these scalars, none negative, among the places that belong together."""


class Mirror:
    """Averages each node with the field at its mirror image.

    An image that lies off the mesh counts less, and not at all beyond the filter's radius. So in a
    half model, the motion across the plane fades out towards it.
    """

    def __init__(self, mesh: Mesh, plane: Symmetry, support: Floats | float) -> None:
        normal = np.array(plane.direction)
        self._reflection = np.eye(3) - 2 * np.outer(normal, normal)
        points = mesh.points - plane.point
        image, distance = nearest_point_weights(points, mesh.domain, points @ self._reflection)
        nearness = np.clip(1 - distance / support, 0, 1)
        share = nearness**2 * (3 - 2 * nearness) / 2
        self._own_share = 1 - share[:, None]
        self._image = sparse.diags_array(share) @ image

    def apply(self, points: Floats, field: Floats, scalar: bool, transposed: bool = False) -> Floats:
        image = (self._image.T if transposed else self._image) @ field
        return self._own_share * field + (image if scalar else np.einsum("ni,ij->nj", image, self._reflection))

    def largest(self, values: Floats) -> Floats:
        return np.maximum(values, 2 * self._image @ values)


class Revolution:
    """Averages the radial, circumferential and axial components around the axis.

    The averages live on a grid in the meridian plane, one element wide, so the result is a function
    of radius and height alone on any mesh.
    """

    def __init__(self, mesh: Mesh, axis: Symmetry, weights: Floats) -> None:
        self._origin, self._axis = np.array(axis.point), np.array(axis.direction)
        radial, height = self._split(mesh.points)
        self._spacing = element_size(mesh.points, mesh.domain)
        meridian = np.column_stack([lengths(radial), height - height.min()]) / self._spacing
        cell = meridian.astype(np.int64)
        offsets = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
        hats = np.prod(1 - np.abs((meridian - cell)[:, None] - offsets), axis=2)
        knots, columns = np.unique((cell[:, None] + offsets).reshape(-1, 2), axis=0, return_inverse=True)
        self._spread = sparse.csr_array((hats.ravel(), columns.ravel(), np.arange(len(hats) + 1) * 4))
        weighted = self._spread.T @ sparse.diags_array(weights)
        self._average = sparse.diags_array(1 / np.maximum(weighted.sum(axis=1), 1e-300)) @ weighted
        self._allowed = np.ones((len(knots), 3))
        self._allowed[knots[:, 0] == 0, :2] = 0.0  # The axis moves only along itself.

    def _split(self, points: Floats) -> tuple[Floats, Floats]:
        arms = points - self._origin
        height = np.einsum("ni,i->n", arms, self._axis)
        return arms - np.outer(height, self._axis), height

    def apply(self, points: Floats, field: Floats, scalar: bool, transposed: bool = False) -> Floats:
        first, second = (self._spread.T, self._average.T) if transposed else (self._average, self._spread)
        if scalar:
            return second @ (first @ field)
        radial = self._split(points)[0]
        radial /= np.maximum(lengths(radial), 1e-6 * self._spacing)[:, None]
        frames = np.stack([radial, np.cross(self._axis, radial), np.broadcast_to(self._axis, radial.shape)], 1)
        cylindrical = second @ (self._allowed * (first @ np.einsum("nij,nj->ni", frames, field)))
        return np.einsum("nij,ni->nj", frames, cylindrical)

    def largest(self, values: Floats) -> Floats:
        at_knots = np.zeros(self._spread.shape[1])
        np.maximum.at(at_knots, self._spread.indices, np.repeat(values, 4) * (self._spread.data > 1e-9))
        return np.maximum(values, self._spread @ at_knots)

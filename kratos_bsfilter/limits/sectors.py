"""Normals at the corners of facets, of the smooth surface that they stand for."""

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import unit
from ..fem.topology import sectors
from ._corners import add_normals
from .skin import Shape, Skin


class Sectors:
    """The corners at a node that no crease parts form a sector, which has one normal. `creases` marks hinges."""

    def __init__(self, skin: Skin, creases: Bools) -> None:
        self._labels = sectors(skin.facets, skin.hinges, ~creases).reshape(skin.facets.shape).astype(np.int64)
        self._count = int(self._labels.max(initial=-1)) + 1

    def normals(self, shape: Shape) -> Floats:
        """The normal at each corner of each facet, with Max's weights, which are exact on a sphere or a circle."""
        corners, skin, sums = shape.corners, shape.skin, np.zeros((self._count, 3))
        add_normals(corners, shape.area_vectors, self._labels, sums)
        normals = sums.take(self._labels.ravel(), axis=0)
        for mirror in skin.mirrors:
            is_on = np.abs(mirror.level(corners.reshape(-1, 3))[0]) < 1e-3 * shape.node_sizes[skin.facets.ravel()]
            normals[is_on] -= np.outer(normals[is_on] @ mirror.normal, mirror.normal)
        return unit(normals).reshape(corners.shape)

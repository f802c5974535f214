"""Normals at the corners of facets, of the smooth surface that they stand for."""

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import unit
from ..fem.topology import sectors
from .skin import Shape, Skin


class Sectors:
    """The corners at a node that no crease parts form a sector, which has one normal. `creases` marks hinges."""

    def __init__(self, skin: Skin, creases: Bools) -> None:
        self._labels = sectors(skin.facets, skin.hinges, ~creases).ravel()

    def normals(self, shape: Shape) -> Floats:
        """The normal at each corner of each facet, with Max's weights, which are exact on a sphere or a circle."""
        corners, skin = shape.corners, shape.skin
        squares = [np.sum((np.roll(corners, by, axis=1) - corners) ** 2, axis=2) for by in range(1, corners.shape[1])]
        weighted = (shape.areas[:, None] / np.prod(squares, axis=0))[:, :, None] * shape.normals[:, None]
        sums = np.column_stack([np.bincount(self._labels, each) for each in weighted.reshape(-1, 3).T])
        normals = sums[self._labels].astype(float)
        for mirror in skin.mirrors:
            is_on = np.abs(mirror.level(corners.reshape(-1, 3))[0]) < 1e-3 * shape.node_sizes[skin.facets.ravel()]
            normals[is_on] -= np.outer(normals[is_on] @ mirror.normal, mirror.normal)
        return unit(normals).reshape(corners.shape)

"""The stiffness of the thin shell triangle that Kratos calls ShellThinElement3D3N.

Its membrane is Felippa's ANDES triangle with drilling rotations (2003), and its plate the discrete Kirchhoff triangle
of Batoz, Bathe and Ho (1980). Side k runs from corner k to the next. Arrays end with an axis over the cells.
"""

import numpy as np

from .._arrays import Floats
from .elasticity import Material

_LUMPING = 1.5  # Felippa's α: how much the drilling rotations bend the sides
_PATTERN = np.array([[1, 2, 1], [0, 1, -1], [-1, -1, -2]])  # his β₁ to β₉, [side, corner], at corner 0
_MIDDLES = (1 - np.roll(np.eye(3), -1, axis=1)) / 2  # of the sides, in area coordinates; the quadrature points
_STRETCHES = np.tensordot(_MIDDLES, [np.roll(_PATTERN, each, (0, 1)) for each in range(3)], 1)  # [point, side, corner]
_NEXT, _LAST = [1, 2, 0], [2, 0, 1]
_BATCH = 512  # cells, whose arrays stay in the processor's cache


def matrices(corners: Floats, material: Material) -> Floats:
    """For corners [cell, corner, axis]: 18 x 18 for each cell, over each corner's displacement and rotation."""
    lame, shear = material.moduli
    law = np.array([[lame + 2 * shear, lame, 0], [lame, lame + 2 * shear, 0], [0, 0, shear]])
    root, result = np.linalg.cholesky(law).T, np.empty((len(corners), 18, 18))
    for start in range(0, len(corners), _BATCH):
        cells = _Triangles(corners[start : start + _BATCH].transpose(1, 2, 0), root)
        rows = cells.weighted_strains(material.thickness)
        np.matmul(rows.swapaxes(1, 2), rows, out=result[start : start + _BATCH])
    return result


class _Triangles:
    """Each in its own plane. Strains are multiplied by `root`, the law's Cholesky factor: their square is energy."""

    def __init__(self, corners: Floats, root: Floats) -> None:
        sides = corners[_NEXT] - corners
        normal = np.cross(sides[0], sides[1], axis=0)
        self._root, self._area = root, np.linalg.norm(normal, axis=0) / 2
        along, normal = sides[0] / np.linalg.norm(sides[0], axis=0), normal / (2 * self._area)
        self._axes = np.array([along, np.cross(normal, along, axis=0), normal])
        self._sides = np.einsum("ixc,kxc->ikc", self._axes[:2], sides)
        self._outwards = np.array([self._sides[1], -self._sides[0]])
        self._gradients = -self._outwards[:, _NEXT] / (2 * self._area)  # of the area coordinates

    def _strain(self, first: Floats, second: Floats) -> Floats:
        """The symmetric part of the dyad of two vectors in the plane."""
        parts = first[0] * second[0], first[1] * second[1], first[0] * second[1] + first[1] * second[0]
        return np.tensordot(self._root, np.array(parts), 1)

    def weighted_strains(self, thickness: float) -> Floats:
        """S as [cell, row, dof], so that the stiffness is Sᵀ S."""
        local = np.zeros((7, 3, 3, 6, len(self._area)))  # [term, strain, corner, dof, cell]
        stretch_x, stretch_y = (self._strain(self._gradients, axis) for axis in np.eye(2))
        self._membrane(local[0], local[1:4], stretch_x, stretch_y)
        self._plate(local[4:], stretch_x, stretch_y)
        shares = thickness * np.repeat([1, 1 / 3, thickness**2 / 36], [1, 3, 3])
        local *= np.sqrt(shares[:, None] * self._area)[:, None, None, None]
        return (
            np.ascontiguousarray(local.reshape(126, 3, -1).transpose(2, 0, 1)) @ self._axes.transpose(2, 0, 1)
        ).reshape(-1, 21, 18)

    def _membrane(self, mean: Floats, varying: Floats, stretch_x: Floats, stretch_y: Floats) -> None:
        """Fills in the mean strain, and at each point that from the corners' turns against the cell's own spin."""
        gradients, bowing = self._gradients, self._strain(self._outwards, self._outwards) * _LUMPING / (12 * self._area)
        mean[:, :, 0], mean[:, :, 1], mean[:, :, 5] = stretch_x, stretch_y, bowing[:, _LAST] - bowing
        of_sides = self._strain(gradients, gradients[:, _NEXT]) * (-2 * self._area / 3)  # Each stretches one side only.
        varying[:, :, :, 5] = turns = _STRETCHES.swapaxes(1, 2)[:, None] @ of_sides
        against_spin = turns.sum(axis=2, keepdims=True) / 2
        varying[:, :, :, 0], varying[:, :, :, 1] = against_spin * gradients[1], -against_spin * gradients[0]

    def _plate(self, curvatures: Floats, stretch_x: Floats, stretch_y: Floats) -> None:
        """Fills in each point's curvature. The normal tilts linearly, and by a bubble that frees each side of shear."""
        gradients, sides = self._gradients, self._sides
        for curvature, place in zip(curvatures, _MIDDLES[..., None], strict=True):
            bubbles = 4 * (place * gradients[:, _NEXT] + place[_NEXT] * gradients)
            bent = self._strain(bubbles, sides / np.square(sides).sum(axis=0))
            by_x, by_y = (0.75 * bent * each for each in sides)
            curvature[:, :, 2] = 1.5 * (bent - bent[:, _LAST])
            curvature[:, :, 3] = by_y + by_y[:, _LAST] - stretch_y
            curvature[:, :, 4] = stretch_x - by_x - by_x[:, _LAST]

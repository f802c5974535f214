"""Rounds a surface's edges and evens out its single nodes, which no smooth filter can do."""

from dataclasses import replace

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import lengths
from ..fem.simplices import touched
from ._corners import add_offsets
from .rows import Rows
from .sectors import Sectors
from .skin import Shape, Skin

_SWEEPS, _MOST_SWEEPS, _RELAXATION = 3, 20, 0.4
_BLUNT, _SHARP = 35.0, 60.0  # in degrees: between them, the rounding of an edge sets in


class Fairing:
    """Moves nodes until each chord is normal to the mean of the normals at its ends, as on a smooth curve.

    So spheres and cylinders keep their size. Only the `counted` facets change, and the `creases` stay.
    """

    def __init__(self, skin: Skin, counted: Bools, creases: Bools, least_size: float) -> None:
        """On facets that are finer than `least_size`, a ridge is rounded as it would be on facets of that size."""
        self._least_size = least_size
        self._skin, self._sectors, count = skin, Sectors(skin, creases), len(skin.is_movable)
        self._facets = np.ascontiguousarray(skin.facets, np.int64)
        self._facet_counts = np.bincount(skin.facets.ravel(), minlength=count).clip(min=1)  # at each node
        self._is_smooth = ~creases & counted[skin.hinges.faces].all(axis=1)
        borders = [skin.facets[~counted], skin.hinges.ends[creases], *([] if skin.mirrors else [skin.lids])]
        self._is_loose = skin.is_movable & ~touched(np.concatenate(borders, axis=None), count)

    def along_with(self, shape: Shape, motion: Floats) -> Floats:
        """The correction that goes with a step. A node takes more of it the further it moves, or the sharper it is."""
        steps, moved = lengths(motion), Shape(self._skin, shape.points + motion)
        sizes = shape.node_sizes
        kinks, ridges = self._sharpness(moved)
        # A sweep spreads over one facet, so a width takes as many as its square. Ridges at rest stay.
        ridges = _SWEEPS * ridges * np.minimum(steps, self._least_size) * self._least_size / sizes**2
        evening = _SWEEPS * (2 * steps / sizes).clip(max=1)
        rounding = np.maximum(_SWEEPS * kinks, ridges.clip(max=_MOST_SWEEPS)) * self._is_loose
        count, points = max(int(np.ceil(rounding.max())), _SWEEPS), moved.points
        sweeps = np.maximum(evening * self._is_loose, rounding)
        flatness = np.divide(rounding, sweeps, out=0 * sweeps, where=sweeps > 0)
        for _ in range(count):
            offsets = self._offsets(Shape(self._skin, points), flatness)
            points = points + (_RELAXATION * sweeps / count)[:, None] * offsets
        way = points - moved.points
        return way * np.minimum(1, steps.max() / 2 / lengths(way).clip(min=1e-300))[:, None]

    def _sharpness(self, shape: Shape) -> tuple[Floats, Floats]:
        """From 0 to 1 at each node: of its sharpest hinge, and of its convex curvature over the least size."""
        kinks, ridges = np.zeros((2, len(shape.points)))
        np.maximum.at(kinks, self._skin.hinges.ends[self._is_smooth], shape.hinge_angles[self._is_smooth, None])
        normals, corners = self._sectors.normals(shape), shape.corners
        for by in range(1, corners.shape[1]):
            chords, turns = np.roll(corners, by, axis=1) - corners, np.roll(normals, by, axis=1) - normals
            np.maximum.at(ridges, self._skin.facets, np.sum(chords * turns, axis=2) / np.sum(chords**2, axis=2))
        ridges = np.degrees(ridges * self._least_size)
        return np.interp(kinks, (_BLUNT, _SHARP), (0, 1)), np.interp(ridges, (_BLUNT, _SHARP), (0, 1))

    def _offsets(self, shape: Shape, flatness: Floats) -> Floats:
        """Each node's way onto the curve through its neighbours, or with a `flatness` of 1 onto their plane."""
        sums = np.zeros(shape.points.shape)
        add_offsets(self._facets, shape.corners, self._sectors.normals(shape), flatness, sums)
        return sums / self._facet_counts[:, None]


def edge_rows(shape: Shape, rounded: Bools) -> Rows:
    """Rows that keep the `rounded` hinges blunt, also where other limits press a node outwards."""
    is_near = rounded & (shape.hinge_angles > _BLUNT)
    faces, turns = shape.skin.hinges.faces[is_near], np.radians(shape.hinge_angles[is_near])
    slopes, arms = [], shape.sizes[faces].min(axis=1) / 2
    for own, other in (faces.T, faces.T[::-1]):
        part = Shape(replace(shape.skin, facets=shape.skin.facets[own]), shape.points)
        slopes.append(-part.normal_slopes(shape.normals[other]) * (arms / np.sin(turns).clip(min=0.1))[:, None, None])
    nodes, slack = np.hstack([shape.skin.facets[each] for each in faces.T]), arms * (np.radians(_SHARP) - turns)
    areas, places = shape.areas[faces].mean(axis=1), shape.centres[faces].mean(axis=1)
    return Rows.of(nodes, np.hstack(slopes), slack, areas, places, len(shape.points))

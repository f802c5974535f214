"""Rays and nearest points among triangles, or among the lines of a plane outline."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from ..fem.ordering import spatial_order
from . import _searches

_LEAF_SIZE = 4
_UNBOUNDED = 1e299


class Crossings(NamedTuple):
    """Where rays pass through facets."""

    facets: Ints  # the first that each ray meets, or -1
    distances: Floats  # to that one, or infinity
    weights: Floats  # of its corners at the crossing
    farthest: Floats  # the distance to the last one, or infinity
    counts: Ints
    windings: Ints  # the facets that are met from behind, less those from the front


class FacetTree:
    """A tree of boxes. `corners` has the shape (facets, 3 or 2, 3). Lines must lie in a plane of constant z."""

    def __init__(self, corners: Floats) -> None:
        self._are_lines, extent = corners.shape[1] == 2, float(max(np.ptp(corners[..., axis]) for axis in range(3)))
        triangles = _upright_strips(corners, extent) if self._are_lines else corners
        self._order = spatial_order(triangles[:, 0] + triangles[:, 1] + triangles[:, 2], _LEAF_SIZE)
        self._corners, self._facet_count = triangles[self._order], len(corners)
        self._rounding = 1e-9 * extent + 1e-14 * float(np.abs(corners).max())
        count = 1 << ((len(triangles) - 1) // _LEAF_SIZE).bit_length()
        self._leaves = np.arange(count + 1) * len(triangles) // count
        self._boxes = boxes = np.zeros((2 * count, 6))
        boxes[count:, :3] = np.minimum.reduceat(self._corners.reshape(-1, 3), 3 * self._leaves[:-1]) - self._rounding
        boxes[count:, 3:] = np.maximum.reduceat(self._corners.reshape(-1, 3), 3 * self._leaves[:-1]) + self._rounding
        while count := count // 2:
            left, right = boxes[2 * count : 4 * count : 2], boxes[2 * count + 1 : 4 * count : 2]
            boxes[count : 2 * count, :3] = np.minimum(left[:, :3], right[:, :3])
            boxes[count : 2 * count, 3:] = np.maximum(left[:, 3:], right[:, 3:])

    def cast(self, origins: Floats, directions: Floats, max_distance: float = _UNBOUNDED) -> Crossings:
        """The crossings of rays with unit directions. A facet on which a ray starts does not count."""
        first, found = np.empty(len(origins), np.int64), np.zeros((len(origins), 6))
        rays = np.array(origins, order="C"), np.array(np.broadcast_to(directions, origins.shape), order="C")
        _searches.cast(
            self._corners, self._boxes, self._leaves, *rays, self._rounding, float(max_distance), first, found
        )
        (distances, u, v, farthest), is_hit, triangles = found.T[:4], first >= 0, self._order[first]
        along = np.where(triangles < self._facet_count, u + v, u)
        return Crossings(
            np.where(is_hit, triangles % self._facet_count, -1),
            np.where(is_hit, distances, np.inf),
            np.column_stack([1 - along, along] if self._are_lines else [1 - u - v, u, v]),
            np.where(is_hit, farthest, np.inf),
            *found.T[4:].astype(int),
        )

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's nearest facet, and the way to it."""
        found, ways = np.empty(len(points), np.int64), np.empty(points.shape)
        _searches.nearest(self._corners, self._boxes, self._leaves, np.array(points, order="C"), found, ways)
        return self._order[found] % self._facet_count, ways


def _upright_strips(lines: Floats, height: float) -> Floats:
    """Two triangles for each line, which face to its right."""
    low, high = lines - (0, 0, height), lines + (0, 0, height)
    halves = (low[:, 0], low[:, 1], high[:, 1]), (low[:, 0], high[:, 1], high[:, 0])
    return np.vstack([np.stack(each, axis=1) for each in halves])

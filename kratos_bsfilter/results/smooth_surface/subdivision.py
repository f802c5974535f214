"""Halves the edges of triangles until they follow their patches."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.geometry import lengths, unit
from ...fem.topology import set_keys
from ...limits.skin import area_vectors
from .patches import Patches, sides_of

_MOST_HALVINGS = 3
_MOST_TILT = np.cos(np.radians(45))  # of a piece against its facet
# The pieces of a triangle, by a bit for each halved side. 0 to 2 are its corners, and 3 to 5 its sides' middles.
_PIECES = (
    ((0, 1, 2),),
    ((0, 3, 2), (3, 1, 2)),
    ((1, 4, 0), (4, 2, 0)),
    ((3, 1, 4), (0, 3, 4), (0, 4, 2)),
    ((2, 5, 1), (5, 0, 1)),
    ((5, 0, 3), (2, 5, 3), (2, 3, 1)),
    ((4, 2, 5), (1, 4, 5), (1, 5, 0)),
    ((0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)),
)


class Subdivided(NamedTuple):
    points: Floats
    flat_points: Floats  # the same, on the flat facets
    triangles: Ints
    facets: Ints  # of which the triangles are pieces

    def folded_facets(self) -> Ints:
        curved, flat = (unit(area_vectors(each[self.triangles])) for each in (self.points, self.flat_points))
        return np.unique(self.facets[np.sum(curved * flat, axis=1) < _MOST_TILT])


def subdivided(patches: Patches, tolerance: float) -> Subdivided:
    """An edge is halved, in all its triangles, while its middle is further than `tolerance` from the surface."""
    points, flat_points, triangles = patches.points, patches.points, patches.triangles
    facets, weights = np.arange(len(triangles)), np.tile(np.eye(3), (len(triangles), 1, 1))
    for _ in range(_MOST_HALVINGS):
        sides, halves = sides_of(triangles), (weights + np.roll(weights, -1, axis=1)) / 2
        _, first, edges = np.unique(set_keys(sides), return_index=True, return_inverse=True)
        middles, flat = patches.at(facets[first // 3], halves.reshape(-1, 3)[first])
        start, end = points[sides[first].T]
        is_far = lengths(np.cross(middles - start, end - start)) > tolerance * lengths(end - start)
        if not is_far.any():
            break
        nodes = np.hstack([triangles, (len(points) + np.cumsum(is_far) - 1)[edges].reshape(-1, 3)])
        points, flat_points = np.vstack([points, middles[is_far]]), np.vstack([flat_points, flat[is_far]])
        patterns = is_far[edges].reshape(-1, 3) @ [1, 2, 4]
        pieces = [(np.flatnonzero(patterns == bits), each) for bits, own in enumerate(_PIECES) for each in own]
        rows = np.concatenate([own for own, _ in pieces])[:, None]
        corners = np.vstack([np.tile(each, (len(own), 1)) for own, each in pieces])
        triangles, weights, facets = (
            nodes[rows, corners],
            np.hstack([weights, halves])[rows, corners],
            facets[rows[:, 0]],
        )
    return Subdivided(points, flat_points, triangles, facets)

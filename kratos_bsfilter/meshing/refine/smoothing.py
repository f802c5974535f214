"""Bends the straight edges of quadratic cells onto the smooth skin through their corners.

Between two flat facets of a fillet or a hole lies a blunt inner corner, whose stress grows as the mesh is refined.
"""

import numpy as np

from ..._arrays import Bools, Floats
from ...fem.geometry import bends, integrate, lengths, unit
from ...fem.mesh import Cells
from ...fem.quality import quality
from ...fem.topology import groups, skin
from .node_sets import SMOOTH

_UPRIGHT = 0.6  # the sine of a face's tilt against a plane's normal
_BACKTRACKING = (0.5, 0.5, 0.0, 0.0, 0.0)  # what each try leaves of the offsets at a cell that they flatten


def smoothed(points: Floats, cells: Cells, is_near: Bools, is_mirrored: Bools) -> Floats:
    """The points, with the middles moved of the skin's edges that have a marked end. Sharp edges stay sharp.

    `is_mirrored` tells for each node and axis whether it lies in such a plane of symmetry.
    """
    faces = skin(cells)
    if not faces or not all(block.element.extra_nodes for block in faces):
        return points
    normals = unit(integrate(points, faces)[1])
    normals = normals if faces.dim == 2 else np.cross(normals, (0, 0, 1))
    owners, rows = [], []
    for block, span in faces.spans():
        for index, ends in enumerate(block.element.shape.edges, block.element.corner_count):
            owners.append(np.arange(span.start, span.stop))
            rows.append(block.nodes[:, [*ends, index]])
    face, (first, last, middle) = np.concatenate(owners), np.vstack(rows).T
    chords = points[last] - points[first]

    at_first, at_last = _corner_normals(points, faces, normals, face, first, last)
    goes_on = np.abs(normals[face]) < _UPRIGHT  # into its mirror image
    at_first, at_last = unit(at_first * ~(is_mirrored[first] & goes_on)), unit(at_last * ~(is_mirrored[last] & goes_on))
    offsets = sum(sign * each * np.sum(each * chords, axis=1)[:, None] for sign, each in ((-1, at_first), (1, at_last)))
    # Each face at an edge says how far the middle moves along its own normal.
    dyads = normals[face, :, None] * normals[face, None]
    pulls, targets = np.zeros((len(points), 3, 3)), np.zeros(points.shape)
    np.add.at(pulls, middle, dyads)
    np.add.at(targets, middle, np.einsum("eij,ej->ei", dyads, offsets) / 8)
    is_straight = lengths(points[middle] - points[first] - chords / 2) < 1e-4 * lengths(chords)
    moved, lifts = np.unique(middle[is_straight & (is_near[first] | is_near[last])]), np.zeros(points.shape)
    lifts[moved] = np.einsum("nij,nj->ni", np.linalg.pinv(pulls[moved], 0.05, hermitian=True), targets[moved])

    least = quality(points, cells, cells.dim == 2) / 2
    for share in _BACKTRACKING:
        is_flattened = quality(points + lifts, cells, cells.dim == 2) < least
        lifts[cells.select(is_flattened).touched_nodes(len(points))] *= share
    return points + lifts


def _corner_normals(
    points: Floats, faces: Cells, normals: Floats, face: np.ndarray, first: np.ndarray, last: np.ndarray
) -> tuple[Floats, Floats]:
    """At both ends of each face's edges: the mean normal of the faces there that no sharp edge parts from it."""
    count, (joints, cosines) = np.int64(len(points)), bends(points, faces)
    corners, places = np.unique([face * count + first, face * count + last], return_inverse=True)
    places = places.reshape(2, -1)
    is_smooth = cosines > SMOOTH
    links = np.searchsorted(corners, joints.faces[is_smooth].T[:, :, None] * count + joints.ends[is_smooth])
    fans, total = groups(len(corners), *links.reshape(2, -1))[places], np.zeros((len(corners), 3))
    # A short edge tells more of the tangent.
    np.add.at(total, fans, normals[face] / lengths(points[last] - points[first])[:, None])
    return unit(total)[fans[0]], unit(total)[fans[1]]

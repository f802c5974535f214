"""Bends the straight edges of triangles onto a smooth surface that keeps their creases and flat faces."""

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.geometry import bends, lengths, unit
from ...fem.simplices import as_cells
from ...fem.topology import equal_pairs, groups, sectors, set_keys
from ...limits.skin import area_vectors
from ...meshing.refine.rounding import shell_normals
from .patches import sides_of

# In degrees, by which the surface turns at an edge.
_FLAT = 0.01  # allows for coordinates of six digits
_CREASE = 40.0  # a chamfer, at 45°, is a face of its own
_LONE_CREASE = 60.0  # of an edge that no other crease continues; a coarse bore has such edges
_ROUNDED_CREASE, _CONTINUED_CREASE = 80.0, 70.0  # between faces whose edges the run has rounded
_FIN, _MOST_ROUGH_EDGES = 120.0, 3  # There, a short crease is only the mesh's roughness, unless it is a fin.
_INWARDS = np.array([[1], [-1]])  # along an edge, from each of its ends
_MOST_RATIO = 2.0  # between the slopes at the ends of a cubic that has no inflection


def fitted_bends(points: Floats, triangles: Ints, is_rounded: Bools) -> Floats:
    """The `Patches.bends` of a smooth surface through the triangles' nodes. `is_rounded` marks nodes."""
    sides, normals = sides_of(triangles), unit(area_vectors(points[triangles]))
    keys, first, edges = np.unique(set_keys(sides), return_index=True, return_inverse=True)
    joints, cosines = bends(points, as_cells(triangles))
    hinged, ends, turns = np.searchsorted(keys, set_keys(joints.ends)), sides[first], np.full(len(keys), 180.0)
    turns[hinged] = np.degrees(np.arccos(cosines.clip(-1, 1)))
    is_blunt = np.bincount(edges, np.repeat(~is_rounded[triangles].any(axis=1), 3)) == 0
    is_crease = _creases(ends, turns, is_blunt)
    planes = groups(len(triangles), *joints.faces[turns[hinged] < _FLAT].T)
    is_flat = _flat_facets(planes, sides, (turns < _FLAT)[edges], is_crease[edges])
    is_crease[hinged] |= is_flat[joints.faces].all(axis=1) & (turns[hinged] >= _FLAT)

    chords = points[ends[:, 1]] - points[ends[:, 0]]
    slopes, is_known = np.zeros((len(ends), 2, 3)), np.ones((len(ends), 2), bool)
    # Where only two creases meet, the faces beside them go on smoothly. A free edge has no such evidence.
    most_turns = np.where(turns < 180, _ROUNDED_CREASE, _CREASE)[is_crease]
    tangents = _crease_tangents(ends[is_crease], chords[is_crease], most_turns)
    slopes[is_crease], is_known[is_crease] = _as_slopes(tangents, chords[is_crease]), tangents.any(axis=2)

    fans = sectors(triangles, joints, ~is_crease[hinged])
    fan_points = np.zeros((fans.max() + 1, 3))
    fan_points[fans] = points[triangles]
    at_ends = shell_normals(fan_points, as_cells(fans), is_flat)[sides_of(fans)[first]]
    across = np.einsum("eix,ex->ei", at_ends, chords)[:, :, None] * at_ends
    slopes[~is_crease] = _as_slopes(chords[:, None] - across, chords)[~is_crease]
    # The normal at a crease knows only one side, unless a flat face decides it.
    is_sure = ~np.isin(ends, ends[is_crease]) | np.isin(sides_of(fans)[first], fans[is_flat])
    is_known[~is_crease] = (is_sure | ~is_sure[:, ::-1])[~is_crease]

    slopes[:] = _limited(np.where(is_known[:, :, None], slopes, (slopes * is_known[:, :, None])[:, ::-1]))
    _keep_in_planes(slopes, edges.reshape(-1, 3)[is_flat], normals[is_flat])
    found = _as_bends(slopes, chords)[edges]
    is_reversed = sides[:, 0] != ends[edges, 0]
    return np.where(is_reversed[:, None, None], found[:, ::-1], found).reshape(-1, 3, 2, 3)


def _creases(ends: Ints, turns: Floats, is_blunt: Bools) -> Bools:
    is_crease = turns > np.where(is_blunt, _ROUNDED_CREASE, _CREASE)
    # A crease whose angle wavers about the threshold must not get gaps.
    chains = groups(ends.max() + 1, *ends[is_steep := is_blunt & (turns > _CONTINUED_CREASE)].T)[ends[:, 0]]
    is_crease |= is_steep & np.isin(chains, chains[is_steep & is_crease])
    chains = groups(ends.max() + 1, *ends[is_crease].T)[ends[:, 0]]
    is_crease &= ~is_blunt | (turns > _FIN) | (np.bincount(chains, is_crease)[chains] > _MOST_ROUGH_EDGES)
    while True:
        counts = np.bincount(ends[is_crease].ravel(), minlength=ends.max() + 1)
        if not (is_lone := is_crease & (turns < _LONE_CREASE) & (counts[ends] == 1).any(axis=1)).any():
            return is_crease
        is_crease &= ~is_lone


def _flat_facets(planes: Ints, sides: Ints, is_level: Bools, is_crease: Bools) -> Bools:
    """Which facets belong to a flat face: coplanar ones that surround a node, or end only at creases.

    `planes` labels the facets, and the two marks are for their sides.
    """
    owners = np.repeat(planes, 3)
    surrounding = owners[~np.isin(sides[:, 0], sides[~is_level])]
    return np.isin(planes, surrounding) | ~np.isin(planes, owners[~(is_level | is_crease)])


def _crease_tangents(ends: Ints, chords: Floats, most_turns: Floats) -> Floats:
    """The tangents at both ends of each edge: that of the circle through three nodes, or zero at a corner."""
    pairs = equal_pairs(ends.ravel())
    pairs = pairs[:, np.bincount(ends.ravel())[ends.ravel()[pairs[0]]] == 2]
    arms, tangents = (chords[:, None] * _INWARDS).reshape(-1, 3), np.zeros((ends.size, 3))
    cosines = -np.sum(unit(arms[pairs[0]]) * unit(arms[pairs[1]]), axis=1)
    pairs = pairs[:, cosines > np.cos(np.radians(most_turns[pairs[0] // 2]))]
    inverted = arms[pairs] / np.sum(arms[pairs] ** 2, axis=2, keepdims=True)
    tangents[pairs] = inverted - inverted[::-1]
    return tangents.reshape(-1, 2, 3) * _INWARDS


def _as_slopes(tangents: Floats, chords: Floats) -> Floats:
    """The part across each chord of the unit tangents that point into it."""
    along = unit(chords)[:, None]
    tangents = unit(tangents.reshape(-1, 3)).reshape(-1, 2, 3)
    return (tangents - np.sum(tangents * along, axis=2, keepdims=True) * along) * _INWARDS


def _limited(slopes: Floats) -> Floats:
    """The slopes, cut so that an edge that is level at one end does not swing out before it curves at the other."""
    sizes = np.linalg.norm(slopes, axis=2, keepdims=True)
    return slopes * np.minimum(1, _MOST_RATIO * sizes[:, ::-1] / sizes.clip(min=1e-100))


def _keep_in_planes(slopes: Floats, edges: Ints, normals: Floats) -> None:
    """Changes `slopes` so that the edges of flat facets bend only in their plane, and not at all between two."""
    dyads = np.zeros((len(slopes), 3, 3))
    np.add.at(dyads, edges, (normals[:, :, None] * normals[:, None])[:, None])
    held = np.unique(edges)
    slopes[held] -= slopes[held] @ dyads[held] @ np.linalg.pinv(dyads[held], 1e-8, hermitian=True)


def _as_bends(slopes: Floats, chords: Floats) -> Floats:
    """The bends for these slopes, with tangents of the length at which a cubic follows a circle."""
    cosines = np.sqrt((1 - np.sum(slopes**2, axis=2, keepdims=True)).clip(min=0))
    inwards = chords[:, None] * _INWARDS
    return 2 * (cosines * inwards + lengths(chords)[:, None, None] * slopes) / (1 + cosines) - inwards

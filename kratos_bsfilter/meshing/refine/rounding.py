"""Lifts the added nodes of linear shells onto the smooth surface through the old ones.

A facet that is only split in its plane is a plate, which bends under a pressure that the shell bears as a membrane.
"""

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.geometry import bends, integrate, unit
from ...fem.mesh import Cells
from ...fem.topology import edges_of, equal_pairs, groups, is_in, keys_of, orientation_signs, set_keys
from .layout import Layout, closure, edge_keys
from .node_sets import SMOOTH

_FLAT = np.cos(1e-4)  # allows for coordinates of six digits


def surface_offsets(layout: Layout, homes: Ints) -> Floats:
    """How far each added node lies off its facet. Flat regions, solids and tied edges stay as they are."""
    points, shells = layout.source.points, layout.sheets
    sides = edges_of(shells)
    keys, first, edge_of_side = np.unique(sides.keys, return_index=True, return_inverse=True)
    ends, (joints, cosines) = sides.ends[first], bends(points, shells)
    hinge_keys = set_keys(joints.ends)
    is_rim = ~is_in(keys, hinge_keys[cosines > SMOOTH])  # or a fold
    is_level = is_in(keys, hinge_keys[cosines > _FLAT])

    # Faces in one plane are a flat region if they surround a node, or end only at rims. Others are one facet.
    plane = groups(len(shells), *joints.faces[cosines > _FLAT].T)
    surrounding = plane[sides.faces[~layout.marked(ends[~is_level])[sides.ends[:, 0]]]]
    is_flat = np.isin(plane, surrounding) | ~np.isin(plane, plane[sides.faces[~(is_level | is_rim)[edge_of_side]]])

    chords, on_rim = points[ends[:, 1]] - points[ends[:, 0]], layout.marked(ends[is_rim])[ends]
    normals = shell_normals(points, shells, is_flat)[ends]
    face_normals = unit(integrate(points, shells)[1])[sides.faces[first]]
    slopes = np.einsum("eij,ej->ei", normals, chords)
    across = slopes[:, :, None] * normals
    # A rim's normals know only one side and miss some of the bend, so they count only where there is no better one.
    counts = np.abs(np.einsum("eij,ej->ei", normals, face_normals)) > SMOOTH
    counts &= ~on_rim | (on_rim[:, ::-1] & (np.abs(slopes) > np.abs(slopes[:, ::-1]) / 2))
    across[is_rim], counts[is_rim] = _across_rims(ends[is_rim], chords[is_rim])
    # The middle of the cubic with the ends' tangents, or of the parabola with one of them.
    lifts = np.einsum("ei,eij->ej", counts * [-1, 1], across) / (4 * counts.sum(axis=1, keepdims=True).clip(min=1))

    is_curved = np.bincount(edge_of_side, ~is_flat[sides.faces]) > 0
    is_curved &= is_rim | (np.bincount(edge_of_side, is_flat[sides.faces]) == 0)
    is_tied = layout.marked(layout.index(layout.source.constrained_nodes()))[ends].all(axis=1)
    others = Cells(*(block for block in layout.cells if block.element.dim == 3 or block.element.extra_nodes))
    lifts[~is_curved | is_tied | is_in(keys, closure(others))] = 0

    # A quadrilateral's centre follows its edges, as in Coons' patch.
    centres = [lifts[np.searchsorted(keys, edge_keys(block))].sum(axis=1) / 2 for block in shells]
    keys, lifts = np.concatenate([keys, keys_of(shells)]), np.vstack([lifts, *centres])
    order = np.argsort(keys)
    found = order.take(np.searchsorted(keys[order], homes), mode="clip")
    return lifts[found] * (keys[found] == homes)[:, None]


def shell_normals(points: Floats, shells: Cells, is_flat: Bools) -> Floats:
    """Nodal normals with Max's weights, which are exact on a sphere. A flat region decides those at its border."""
    total, weights = np.zeros_like(points), orientation_signs(shells) * np.where(is_flat, 1e9, 1)
    for block, span in shells.spans():
        corners = points[block.corners]
        arms = (np.roll(corners, step, axis=1) - corners for step in (-1, 1))
        ahead, behind = (each / (each**2).sum(axis=2, keepdims=True).clip(min=1e-100) for each in arms)
        np.add.at(total, block.corners, np.cross(ahead, behind) * weights[span, None, None])
    return unit(total)


def _across_rims(ends: Ints, chords: Floats) -> tuple[Floats, Bools]:
    """At both ends of each edge, its part across the rim's tangent, and whether the rim runs on smoothly there.

    The tangent is that of the circle through three nodes, so a rim in a plane of symmetry stays in it.
    """
    pairs = equal_pairs(ends.ravel())
    pairs = pairs[:, np.bincount(ends.ravel())[ends.ravel()[pairs[0]]] == 2]
    arms = (chords[:, None] * [[1], [-1]]).reshape(-1, 3)
    pairs = pairs[:, (unit(arms[pairs[0]]) * unit(arms[pairs[1]])).sum(axis=1) < -SMOOTH]
    inverted = arms[pairs] / (arms[pairs] ** 2).sum(axis=2, keepdims=True)
    tangents = np.zeros((len(chords), 2, 3))
    tangents.reshape(-1, 3)[pairs] = unit(inverted[0] - inverted[1])
    along = np.einsum("eij,ej->ei", tangents, chords)
    return chords[:, None] - along[:, :, None] * tangents, along != 0

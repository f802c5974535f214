"""Finds where a surface seems to lack a face.

That a face has all its nodes on the surface does not tell: so has the side wall of a plate that is one
element thick. But a wall meets the surface at an angle, and a forgotten face continues it.
"""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .geometry import unit
from .mesh import Cells
from .topology import among, edges_of, equal_pairs, groups, touching

_SMOOTH = np.cos(np.radians(40))  # a chamfer, at 45°, is a face of its own
_LEAST_SMOOTH_BORDER = 0.3  # a triangle in the corner of a box has one smooth edge of three


def left_out(points: Floats, surface: Cells, faces: Cells) -> Cells:
    """Those of `faces` that would close a gap in the surface. They must include all that touch it."""
    others = faces.select(~among(faces, surface))
    near = touching(surface, others.touched_nodes(len(points)))
    if not near or near.dim != others.dim:
        return Cells()
    both = near + others
    edges = edges_of(both)
    first, second = equal_pairs(edges.keys)
    centres = both.centres(points)[edges.faces]
    is_smooth = _continues(points, edges.ends[first], centres[first], centres[second])
    # The surface's faces get negative numbers.
    lower, upper = np.sort([edges.faces[first], edges.faces[second]], axis=0) - len(near)
    joins, borders = is_smooth & (lower >= 0), (lower < 0) & (upper >= 0)
    patch = groups(len(others), lower[joins], upper[joins])

    def in_patch(values: Ints | Bools) -> np.ndarray:
        return np.bincount(patch, values)[patch]

    border, smooth = (np.bincount(upper[each], minlength=len(others)) for each in (borders, borders & is_smooth))
    on_surface = surface.touched_nodes(len(points))
    has_own_corner = np.concatenate([~on_surface[block.corners].all(axis=1) for block in others])
    is_enclosed = (in_patch(has_own_corner) == 0) & (in_patch(smooth) > _LEAST_SMOOTH_BORDER * in_patch(border))
    # At the rim, a face may be cut out of a corner of the surface, or out of a side.
    is_cut_out = smooth >= np.where(np.bincount(patch)[patch] == 1, 2, 3)
    return others.select(is_enclosed | is_cut_out)


def at_small_holes(points: Floats, surface: Cells) -> Bools:
    """The corners of the holes that a single face would close."""
    marked = np.zeros(len(points), bool)
    if surface.dim != 2:
        return marked
    edges = edges_of(surface)
    is_open = np.ones(len(edges.keys), bool)
    is_open[equal_pairs(edges.keys)] = False
    ends, faces = edges.ends[is_open], edges.faces[is_open]
    loop = groups(len(points), *ends.T)[ends[:, 0]]
    length = np.bincount(loop)[loop]
    if not (length <= 4).any():
        return marked
    middles = np.column_stack([np.bincount(loop, axis)[loop] / length for axis in points[ends].mean(axis=1).T])
    is_smooth = _continues(points, ends, surface.centres(points)[faces], middles)
    marked[ends[(length <= 4) & (np.bincount(loop, is_smooth)[loop] > _LEAST_SMOOTH_BORDER * length)]] = True
    return marked


def _continues(points: Floats, ends: Ints, centres: Floats, other_centres: Floats) -> Bools:
    """Whether the two faces with these centres pass into each other, across the edge between `ends`."""
    start = points[ends[:, 0]]
    along = unit(points[ends[:, 1]] - start)
    arms = (centres - start, other_centres - start)
    first, second = (unit(arm - along * np.sum(arm * along, axis=1, keepdims=True)) for arm in arms)
    return np.sum(first * second, axis=1) < -_SMOOTH

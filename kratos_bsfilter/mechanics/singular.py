"""Where an elastic stress has no limit as the mesh is refined: at clamps and under concentrated loads."""

import numpy as np

from .._arrays import Bools, Floats
from ..fem.geometry import integrate, unit
from ..fem.mesh import Cells
from ..fem.topology import edges_at, skin_at

_ALIGNED = 0.999  # the cosine between a face's normal and a held component


def clamped_nodes(points: Floats, continuum: Cells, shells: Cells, is_held: Bools) -> Bools:
    """`is_held` is a state. A plane of symmetry is no clamp, nor is a shell's edge that can turn or slide."""
    is_fixed, is_held = np.asarray(is_held.all(axis=1)), is_held[:, :3]
    count, dim = len(points), continuum.dim or 3
    is_smooth = np.zeros_like(is_held)
    faces = skin_at(continuum, np.asarray(is_held[:, :dim].any(axis=1)))
    directions = unit(integrate(points, faces)[1])
    normals = directions if dim == 3 else np.cross(directions, (0, 0, 1))
    for axis, held in enumerate(is_held.T):
        sliding = faces.select(faces.within(held) & (np.abs(normals[:, axis]) > _ALIGNED))
        is_smooth[:, axis] = (sliding + edges_at(shells, held)).touched_nodes(count)
    is_clamped = (is_held & ~is_smooth)[:, :dim].any(axis=1)
    return is_clamped | edges_at(shells, is_fixed).touched_nodes(count)


def within_an_element(cells: Cells, nodes: Bools) -> Bools:
    """The nodes of the cells that touch a marked one."""
    return cells.select(~cells.within(~nodes)).touched_nodes(len(nodes))

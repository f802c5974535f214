"""What named sets of nodes mean to a filter: held components, and a radius of their own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from .._arrays import Bools, Floats
from ..fem.mesh import Mesh
from ..fem.topology import among, skin


class Region(NamedTuple):
    nodes: Bools
    components: tuple[bool, ...]


def held_components(mesh: Mesh, fixed: Sequence[Region]) -> Bools:
    """Which components are held: in the `fixed` regions and, in a volume, on the skin outside the design surface.

    A boundary face that lies in regions is held in their components alone.
    """
    held = np.zeros(mesh.points.shape, bool)
    for region in fixed:
        held[region.nodes] |= np.array(region.components)
    if not mesh.volume:
        return held
    boundary = skin(mesh.volume)
    boundary = boundary.select(~among(boundary, mesh.faces))
    unnamed = np.ones(len(boundary), bool)
    for region in fixed:
        unnamed &= ~boundary.within(region.nodes)
    held[boundary.select(unnamed).touched_nodes(len(held))] = True
    held[~mesh.volume.touched_nodes(len(held))] = True
    held[:, mesh.volume.dim :] = True
    return held


def with_local_radius(points: Floats, radius: Floats | float, nodes: Bools, local: float) -> Floats:
    """`local` on the nodes, passing into `radius` over the larger of the two: a jump would leave a step."""
    distance = cKDTree(points[nodes]).query(points)[0]
    outside = np.clip(distance / np.maximum(radius, local), 0, 1)
    return local + outside * (radius - local)

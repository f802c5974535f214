"""Finds the walls of a sliding region, which the user gives only as a set of nodes.

The first of these that applies decides:

1. A given normal makes one plane.
2. Nodes without faces make one plane, or one curved wall through the cloud of them.
3. Each smooth patch of the region's faces makes a wall, and so do a shell's free edges.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError, listing
from ...fem.geometry import bends, integrate, unit
from ...fem.mesh import Cells
from ...fem.topology import among, distinct, groups, skin_at
from .walls import Curved, Plane, Sliding, Wall, cloud_normals, nearest_walls, plane_through

# The least cosines between the faces, or the edges, of one patch:
_SMOOTH = np.cos(np.radians(40))
_ANY_ANGLE = -2.0

_LEAST_STEEPNESS = 0.1  # A plane that meets a shell at a smaller angle is the shell's own.
_ROUNDING = 1e-4  # of the extent of the nodes


class Surroundings(NamedTuple):
    """The mesh around a region. It is the whole model's, since a wall may extend beyond the filter's own mesh."""

    points: Floats
    node_ids: Ints
    faces: Cells  # at the wall: the skin, shells and conditions; in 2D, lines
    design: Cells
    dim: int


def sliding_of(
    around: Surroundings, nodes: Bools, normal: Floats | None, setting: str, known: list[Wall]
) -> list[Sliding]:
    """The walls on which the marked nodes slide, each with its nodes. `setting` names the region in errors.

    Walls are fitted only once, so that they do not drift from mesh to mesh. Pass an empty list as `known` with a
    region's first mesh, which fills it, and the same list with each later mesh.
    """
    listed, count = np.flatnonzero(nodes), len(nodes)
    if normal is not None:
        return [Sliding(_given_plane(around, listed, normal, setting), listed)]

    is_cloud = not around.faces.touched_nodes(count)[listed].all() and not around.faces.within(nodes).any()
    if is_cloud:
        if not known:
            known.append(_wall_of_cloud(around, listed, setting))
        return [Sliding(known[0], listed)]

    faces = _wall_faces(around, nodes)
    off_faces = nodes & ~faces.touched_nodes(count)
    edges = skin_at(around.faces.of_dim(2), off_faces).only_within(nodes)
    stray = off_faces & ~edges.touched_nodes(count)
    if stray.any():
        return [Sliding(_common_plane(around, listed, stray, setting), listed)]

    if known:
        return list(_on_known_walls(around.points, faces + edges, known))
    found = [_wall_of_faces(around, patch) for patch in _patches(around.points, faces, _SMOOTH)]
    found += _walls_of_edges(around, edges)
    known += [each.wall for each in found]
    return found


def _given_plane(around: Surroundings, listed: Ints, normal: Floats, setting: str) -> Plane:
    points = around.points[listed]
    plane = Plane(points.mean(axis=0), normal)
    miss = np.abs(plane.level(points)[0]).max()
    if miss > _ROUNDING * np.ptp(around.points, axis=0).max():
        raise MeshError(f'The nodes of "{setting}" are up to {miss:.4g} off a plane with its "normal". Correct it.')
    return plane


def _wall_of_cloud(around: Surroundings, listed: Ints, setting: str) -> Wall:
    points = around.points[listed]
    if plane := plane_through(points, around.dim):
        return plane
    if around.dim == 2 or np.linalg.matrix_rank(points - points[0], _ROUNDING * np.ptp(points, axis=0).max()) < 3:
        raise MeshError(f'The nodes of "{setting}" have no faces, and span no wall. Give its "normal", or more nodes.')
    return Curved(points, cloud_normals(points))


def _common_plane(around: Surroundings, listed: Ints, stray: Bools, setting: str) -> Plane:
    """The plane through all nodes: the only wall that the `stray` ones, on no face or edge, can be given."""
    if plane := plane_through(around.points[listed], around.dim):
        return plane
    raise MeshError(
        f'"{setting}" has {listing("node", around.node_ids[stray].tolist())} on none of its faces or edges, '
        'so no wall is known there. List the whole wall, give its "normal", or use "fixed_regions".'
    )


def _on_known_walls(points: Floats, pieces: Cells, walls: list[Wall]) -> Iterator[Sliding]:
    choices = np.concatenate([nearest_walls(walls, points[block.corners]) for block in pieces])
    for index in np.unique(choices):
        yield Sliding(walls[index], _nodes(pieces.select(choices == index)))


def _wall_faces(around: Surroundings, nodes: Bools) -> Cells:
    """The faces that make up the walls.

    That all its nodes are listed does not prove that a face is one of them: where a wall's rim turns a corner, a face
    of the side next to it may have all its nodes on that rim. Such doubtful faces count only if their patch has a
    listed node that nothing else accounts for.
    """
    faces, count = distinct(around.faces), len(nodes)
    is_listed = faces.within(nodes)
    if not is_listed.any():
        return Cells()
    patch = _patch_labels(around.points, faces, _SMOOTH)

    def in_patch_with(marked: Bools) -> Bools:
        return np.isin(patch, patch[marked])

    inner_nodes = nodes & ~faces.select(~is_listed).touched_nodes(count)  # All their faces are listed.
    has_inner_node = ~faces.within(~inner_nodes)
    is_of_other_side = in_patch_with(~is_listed) & ~in_patch_with(has_inner_node)
    is_doubtful = is_listed & (is_of_other_side | among(faces, around.design))
    certain = faces.select(is_listed & ~is_doubtful)

    accounted_for = certain.touched_nodes(count)
    if around.dim == 3:  # A shell's free edges make walls of their own.
        accounted_for |= skin_at(faces, nodes).touched_nodes(count) & ~inner_nodes
    is_needed = in_patch_with(is_doubtful & ~faces.within(accounted_for))
    return certain + faces.select(is_doubtful & is_needed)


def _wall_of_faces(around: Surroundings, patch: Cells) -> Sliding:
    nodes = _nodes(patch)
    points = around.points[nodes]
    if plane := plane_through(points, around.dim):
        return Sliding(plane, nodes)
    directions = _nodal_directions(around.points, patch)
    if patch.dim == 2:
        return Sliding(Curved(points, normals=directions), nodes)
    return Sliding(Curved(points, normals=np.cross(directions, (0.0, 0.0, 1.0)), tangents=directions), nodes)


def _walls_of_edges(around: Surroundings, edges: Cells) -> Iterator[Sliding]:
    """The walls of a shell's free edges: one plane for all, or else for each chain, or else for each smooth piece.

    A piece that lies in no such plane gets a wall that stands upright on the shell.
    """
    if not edges:
        return
    if sliding := _cutting_plane(around, edges):
        yield sliding
        return
    for chain in _patches(around.points, edges, _ANY_ANGLE):
        if sliding := _cutting_plane(around, chain):
            yield sliding
        else:
            for piece in _patches(around.points, chain, _SMOOTH):
                yield _cutting_plane(around, piece) or _upright_wall(around, piece)


def _cutting_plane(around: Surroundings, edges: Cells) -> Sliding | None:
    """The plane of these edges, if they have one and it cuts through the shell."""
    nodes = _nodes(edges)
    plane = plane_through(around.points[nodes], 3)
    if plane and np.abs(_conormals(around, edges) @ plane.normal).mean() > _LEAST_STEEPNESS:
        return Sliding(plane, nodes)
    return None


def _upright_wall(around: Surroundings, edges: Cells) -> Sliding:
    """The wall through these edges that contains the shell's normals. It is a plane if they are straight."""
    nodes, tangents, normals = _nodes(edges), _nodal_directions(around.points, edges), _conormals(around, edges)
    is_straight = np.linalg.eigvalsh(tangents.T @ tangents)[1] < 1e-8 * len(nodes)
    if is_straight:
        mean_normal = np.linalg.eigh(normals.T @ normals)[1][:, -1]
        return Sliding(Plane(around.points[nodes[0]], mean_normal), nodes)
    return Sliding(Curved(around.points[nodes], normals, tangents), nodes)


def _conormals(around: Surroundings, edges: Cells) -> Floats:
    """At each node of a shell's free edges: the direction that lies in the shell and is normal to the edge."""
    points, shell = around.points, around.faces.of_dim(2)
    beside = shell.select(~shell.within(~edges.touched_nodes(len(points))))
    normals = _nodal_directions(points, beside)[np.searchsorted(_nodes(beside), _nodes(edges))]
    return unit(np.cross(_nodal_directions(points, edges), normals))


def _nodal_directions(points: Floats, cells: Cells) -> Floats:
    """At each of the cells' nodes: the mean normal of faces, or tangent of lines, whichever way they are turned."""
    nodes, directions = _nodes(cells), unit(integrate(points, cells)[1])
    dyads, products = np.zeros((len(nodes), 3, 3)), directions[:, :, None] * directions[:, None]
    for block, span in cells.spans():
        np.add.at(dyads, np.searchsorted(nodes, block.nodes), products[span, None])
    return np.linalg.eigh(dyads)[1][:, :, -1]


def _nodes(cells: Cells) -> Ints:
    return np.unique(np.concatenate([block.nodes.ravel() for block in cells]))


def _patch_labels(points: Floats, cells: Cells, least_cosine: float) -> Ints:
    """A label for each face or line. Neighbours share one if the cosine between them is above `least_cosine`."""
    joints, cosines = bends(points, cells)
    return groups(len(cells), *joints.faces[cosines > least_cosine].T)


def _patches(points: Floats, cells: Cells, least_cosine: float) -> list[Cells]:
    if not cells:
        return []
    labels = _patch_labels(points, cells, least_cosine)
    return [cells.select(labels == each) for each in np.unique(labels)]

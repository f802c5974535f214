"""Finds the walls that a list of nodes means: each smooth patch of its faces, or of a shell's free edges."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError, listing
from ...fem.geometry import integrate, unit
from ...fem.mesh import Cells
from ...fem.topology import among, distinct, groups, hinges, skin_at
from .walls import Curved, Plane, Sliding, Wall, best_of, cloud_normals, plane_through

_SMOOTH = np.cos(np.radians(40))
_LEAST_STEEPNESS = 0.1  # A plane that meets a shell at a smaller angle is the shell's own.


class Surroundings(NamedTuple):
    """Of the whole model, since a wall may reach beyond the filter's own mesh."""

    points: Floats
    node_ids: Ints
    faces: Cells  # at the wall: the skin, shells and conditions; in 2D, lines
    design: Cells
    dim: int


def sliding_of(
    around: Surroundings, nodes: Bools, normal: Floats | None, setting: str, known: list[Wall]
) -> list[Sliding]:
    """`known` holds the walls of the region's first mesh. It is filled if this is that mesh."""
    listed, points = np.flatnonzero(nodes), around.points
    if normal is not None:
        given = Plane(points[listed].mean(axis=0), normal)
        if (miss := np.abs(given.level(points[listed])[0]).max()) > 1e-4 * np.ptp(points, axis=0).max():
            raise MeshError(f'The nodes of "{setting}" are up to {miss:.4g} off a plane with its "normal". Correct it.')
        return [Sliding(given, listed)]
    if not around.faces.touched_nodes(len(nodes))[listed].all() and not around.faces.within(nodes).any():
        known += [] if known else [_wall_of_cloud(around, listed, setting)]
        return [Sliding(known[0], listed)]
    faces = _true_faces(around, nodes)
    rest = nodes & ~faces.touched_nodes(len(nodes))
    edges = skin_at(around.faces.of_dim(2), rest)
    edges = edges.select(edges.within(nodes))
    if (lone := rest & ~edges.touched_nodes(len(nodes))).any():
        if (plane := plane_through(points[listed], around.dim)) is None:
            raise MeshError(
                f'"{setting}" has {listing("node", around.node_ids[lone].tolist())} on none of its faces or edges, '
                'so no wall is known there. List the whole wall, give its "normal", or use "fixed_regions".'
            )
        return [Sliding(plane, listed)]
    if known:
        return list(_on_known_walls(points, faces + edges, known))
    found = [*(_wall_of_faces(around, patch) for patch in _patches(points, faces)), *_walls_of_edges(around, edges)]
    known += [each.wall for each in found]
    return found


def _on_known_walls(points: Floats, pieces: Cells, walls: list[Wall]) -> Iterator[Sliding]:
    choices = np.concatenate([best_of(walls, points[block.corners]) for block in pieces])
    for index in np.unique(choices):
        yield Sliding(walls[index], _nodes(pieces.select(choices == index)))


def _nodes(cells: Cells) -> Ints:
    return np.unique(np.concatenate([block.nodes.ravel() for block in cells]))


def _labels(points: Floats, cells: Cells, least_cosine: float = _SMOOTH) -> Ints:
    """Equal for faces, or lines, that join smoothly."""
    joints, directions = hinges(cells), unit(integrate(points, cells)[1])
    cosines = np.sum(directions[joints.faces[:, 0]] * directions[joints.faces[:, 1]], axis=1)
    return groups(len(cells), *joints.faces[np.where(joints.agree, cosines, -cosines) > least_cosine].T)


def _patches(points: Floats, cells: Cells, least_cosine: float = _SMOOTH) -> list[Cells]:
    labels = _labels(points, cells, least_cosine) if cells else np.zeros(0, int)
    return [cells.select(labels == each) for each in np.unique(labels)]


def _true_faces(around: Surroundings, nodes: Bools) -> Cells:
    """A face of another side may have all its corners on the wall's rim. The wall has those nodes without it."""
    faces = distinct(around.faces)
    is_inside = faces.within(nodes)
    if not is_inside.any():
        return Cells()
    surrounded = nodes & ~faces.select(~is_inside).touched_nodes(len(nodes))
    sides = _labels(around.points, faces)
    is_foreign = np.isin(sides, sides[~is_inside]) & ~np.isin(sides, sides[~faces.within(~surrounded)])
    is_doubtful = is_inside & (is_foreign | among(faces, around.design))
    sure = faces.select(is_inside & ~is_doubtful)
    covered = sure.touched_nodes(len(nodes))
    if around.dim == 3:
        covered |= skin_at(faces, nodes).touched_nodes(len(nodes)) & ~surrounded
    needed = np.isin(sides, sides[is_doubtful & ~faces.within(covered)])
    return sure + faces.select(is_doubtful & needed)


def _mean_directions(cells: Cells, directions: Floats, nodes: Ints) -> Floats:
    """At each node, of its cells' directions, which may point either way."""
    dyads, products = np.zeros((len(nodes), 3, 3)), directions[:, :, None] * directions[:, None]
    for block, span in cells.spans():
        np.add.at(dyads, np.searchsorted(nodes, block.nodes), products[span, None])
    return np.linalg.eigh(dyads)[1][:, :, -1]


def _wall_of_faces(around: Surroundings, patch: Cells) -> Sliding:
    nodes = _nodes(patch)
    if plane := plane_through(around.points[nodes], around.dim):
        return Sliding(plane, nodes)
    directions = _mean_directions(patch, unit(integrate(around.points, patch)[1]), nodes)
    if patch.dim == 2:
        return Sliding(Curved(around.points[nodes], directions), nodes)
    return Sliding(Curved(around.points[nodes], np.cross(directions, (0.0, 0.0, 1.0)), directions), nodes)


def _walls_of_edges(around: Surroundings, edges: Cells, depth: int = 0) -> Iterator[Sliding]:
    """The plane in which a shell's edges lie; else each chain's; else a wall that stands upright on the shell."""
    if not edges:
        return
    points, nodes = around.points, _nodes(edges)
    shell = around.faces.of_dim(2)
    shell = shell.select(~shell.within(~edges.touched_nodes(len(points))))
    on_shell = _nodes(shell)
    ups = _mean_directions(shell, unit(integrate(points, shell)[1]), on_shell)[np.searchsorted(on_shell, nodes)]
    tangents = _mean_directions(edges, unit(integrate(points, edges)[1]), nodes)
    outwards = unit(np.cross(tangents, ups))
    plane = plane_through(points[nodes], 3)
    if plane and np.abs(outwards @ plane.normal).mean() > _LEAST_STEEPNESS:
        yield Sliding(plane, nodes)
    elif depth < 2:
        for chain in _patches(points, edges, (-2.0, _SMOOTH)[depth]):
            yield from _walls_of_edges(around, chain, depth + 1)
    elif np.linalg.eigvalsh(tangents.T @ tangents)[1] < 1e-8 * len(nodes):
        yield Sliding(Plane(points[nodes[0]], np.linalg.eigh(outwards.T @ outwards)[1][:, -1]), nodes)
    else:
        yield Sliding(Curved(points[nodes], outwards, tangents), nodes)


def _wall_of_cloud(around: Surroundings, listed: Ints, setting: str) -> Wall:
    points = around.points[listed]
    if plane := plane_through(points, around.dim):
        return plane
    if around.dim == 2 or np.linalg.matrix_rank(points - points[0], 1e-4 * np.ptp(points, axis=0).max()) < 3:
        raise MeshError(f'The nodes of "{setting}" have no faces, and span no wall. Give its "normal", or more nodes.')
    return Curved(points, cloud_normals(points))

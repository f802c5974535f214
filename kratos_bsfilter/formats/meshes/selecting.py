"""Makes a group of what lies in a box or a cylinder, or on a plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arrays import Bools, Floats
from ...errors import SettingsError, suggestion
from ...fem.geometry import integrate, lengths, measures, unit
from ...fem.mesh import Cells
from ...fem.topology import distinct, edges_at, facets
from .grouped import Group, GroupedMesh
from .groups import Groups

_FORMS = {
    "box": "X0 Y0 Z0 X1 Y1 Z1",
    "plane": "X Y Z NX NY NZ",
    "cylinder": "X0 Y0 Z0 X1 Y1 Z1 R",
}
_TYPED = 3e-4  # of the part's diagonal
_ROUNDED = 1e-5  # of the largest coordinate
_OF_A_CELL = 0.2  # of its inner radius, so that the other side of a thin wall stays out
_STRAIGHT = 0.98  # the mean of the unit vectors over an arc of 40°


@dataclass
class _Box:
    corners: Floats

    def distances(self, points: Floats) -> Floats:
        return lengths(points - points.clip(self.corners.min(axis=0), self.corners.max(axis=0)))


@dataclass
class _Plane:
    point: Floats
    normal: Floats

    def distances(self, points: Floats) -> Floats:
        return np.abs((points - self.point) @ self.normal)


@dataclass
class _Cylinder:
    start: Floats
    axis: Floats
    length: float
    radius: float

    def radial(self, points: Floats) -> Floats:
        return points - self.start - np.outer((points - self.start) @ self.axis, self.axis)

    def distances(self, points: Floats) -> Floats:
        along = (points - self.start) @ self.axis
        return np.hypot(along - along.clip(0, self.length), (lengths(self.radial(points)) - self.radius).clip(min=0))


_Shape = _Box | _Plane | _Cylinder


def selected(mesh: GroupedMesh, words: Sequence[str]) -> Group:
    """The group that the words after the name in `--group` select."""
    words = [each.strip().lower() for each in words]
    option = f'--group with "{" ".join(words)}"'
    wants_cells = words[-1:] == ["cells"]
    shape = _shape(words[: len(words) - wants_cells], option)
    if wants_cells:
        return _cells_in(mesh, shape, option)
    groups, nodes = Groups(mesh), _are_near(mesh, shape.distances(mesh.points))
    if not nodes.any():
        distance = shape.distances(mesh.points).min()
        raise SettingsError(f"{option} selects nothing: the nearest node is {distance:.4g} away. {_extent(mesh)}")
    sides = groups.surface.only_within(nodes)
    if isinstance(shape, _Cylinder):
        sides = _round_sides(groups, shape, nodes) or sides
    if isinstance(shape, _Plane) and sides:
        sides = groups.surface.only_within(nodes | _in_their_plane(mesh, sides))
    if not sides and mesh.cells.dim == 2:
        sides = groups.boundary.only_within(nodes) or distinct(edges_at(mesh.cells, nodes)).only_within(nodes)
    return groups.with_sides(sides) if sides else Group(np.flatnonzero(nodes))


def _shape(words: list[str], option: str) -> _Shape:
    kind, *rest = words or [""]
    if kind not in _FORMS:
        raise SettingsError(f"{option} names no shape after the group's name. {suggestion(kind, _FORMS)}")
    if kind == "plane" and len(rest) == 2 and rest[0] in ("x", "y", "z"):
        rest = [value if axis == rest[0] else "0" for value in (rest[1], "1") for axis in "xyz"]
    try:
        numbers = np.array([float(each) for each in rest])
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != len(_FORMS[kind].split()) or not (np.abs(numbers) < 1e100).all():
        short = ', or for example "plane x 0"' * (kind == "plane")
        raise SettingsError(f'{option} does not have the numbers of a {kind}. Write "{kind} {_FORMS[kind]}"{short}.')
    first, second = numbers[:3], numbers[3:6]
    if kind == "box":
        return _Box(np.array([first, second]))
    if kind == "plane":
        if not (length := float(np.linalg.norm(second))):
            raise SettingsError(f"{option} has a normal of length 0. Give a point of the plane, and then its normal.")
        return _Plane(first, second / length)
    if not (length := float(np.linalg.norm(second - first))) or numbers[6] <= 0:
        raise SettingsError(f"{option} has no volume. Give two different ends of the axis, and a positive radius.")
    return _Cylinder(first, (second - first) / length, length, numbers[6])


def _extent(mesh: GroupedMesh) -> str:
    ranges = zip("xyz", mesh.points.min(axis=0) + 0.0, mesh.points.max(axis=0) + 0.0, strict=True)
    return f"Check the numbers: the part has {', '.join(f'{axis} from {a:.6g} to {b:.6g}' for axis, a, b in ranges)}."


def _cells_in(mesh: GroupedMesh, shape: _Shape, option: str) -> Group:
    if isinstance(shape, _Plane):
        raise SettingsError(f'{option} asks for the cells in a plane. Remove "cells", or use a box.')
    distances = shape.distances(mesh.cells.centres(mesh.points))
    if not (is_inside := distances <= _ROUNDED * np.ptp(mesh.points, axis=0).max()).any():
        nearest = f"the nearest centre of a cell is {distances.min():.4g} away"
        raise SettingsError(f"{option} selects nothing: {nearest}. {_extent(mesh)}")
    nodes = mesh.cells.select(is_inside).touched_nodes(len(mesh.points))
    return Group(np.flatnonzero(nodes), np.flatnonzero(is_inside))


def _are_near(mesh: GroupedMesh, distances: Floats) -> Bools:
    """Which nodes have a distance so small that it is only rounding."""
    points = mesh.points
    loose = _TYPED * np.linalg.norm(np.ptp(points, axis=0)) + _ROUNDED * np.abs(points).max()
    is_doubtful = (distances > 0) & (distances <= loose)
    cells, radii = mesh.cells.select(~mesh.cells.within(~is_doubtful)).numbered(), np.zeros(len(points))
    for block in cells:
        own, sides = Cells(block), facets(Cells(block))
        inner = cells.dim * measures(points, own) / measures(points, sides).reshape(-1, len(block)).sum(axis=0)
        np.maximum.at(radii, block.nodes, inner[:, None])
    return distances <= np.minimum(loose, _OF_A_CELL * radii)


def _in_their_plane(mesh: GroupedMesh, faces: Cells) -> Bools:
    """The nodes in the plane that fits the faces. One with a normal of few digits misses a large face's far end."""
    points = mesh.points[faces.touched_nodes(len(mesh.points))]
    centre = points.mean(axis=0)
    normal = np.linalg.svd(points - centre, full_matrices=False)[2][-1]
    return _are_near(mesh, _Plane(centre, normal).distances(mesh.points))


def _round_sides(groups: Groups, cylinder: _Cylinder, inside: Bools) -> Cells:
    """A solid's bore, or else a shell's tube or round free edge, if it has the cylinder's own radius."""
    mesh = groups.mesh
    radial = cylinder.radial(mesh.points)
    is_on = _are_near(mesh, np.abs(lengths(radial) - cylinder.radius))
    for sides in (groups.surface, groups.boundary)[: 4 - mesh.cells.dim]:
        # Middle nodes may lie on the chords.
        sides = Cells(*(block.select(is_on[block.corners].min(axis=1)) for block in sides.only_within(inside)))
        outwards = unit(np.column_stack([sides.mean_of(each) for each in radial.T]))
        if sides.dim == 2:
            facing = np.sum(unit(integrate(mesh.points, sides)[1]) * outwards, axis=1)
            is_round = (-facing if mesh.cells.dim == 3 else np.abs(facing)) > 0.5
            sides, outwards = sides.select(is_round), outwards[is_round]
        if sides and np.linalg.norm(outwards.mean(axis=0)) < _STRAIGHT:  # Else the cylinder only touches them.
            return sides
    return Cells()

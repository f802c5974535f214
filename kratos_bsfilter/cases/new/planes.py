"""Finds the plane of a flat mesh, and the planes of symmetry that groups mean."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ...errors import SettingsError
from ...fem.geometry import integrate, unit
from ...fem.topology import touching
from ...formats.meshes.groups import Groups

_ROUNDING = 1e-4  # of a group's size, by which a mesh file may have put its nodes off their plane
_NEARLY_ALIGNED = np.cos(np.radians(5))


class Symmetry(NamedTuple):
    group: str
    normal: Floats

    @property
    def is_oblique(self) -> bool:
        return bool(np.count_nonzero(self.normal) > 1)

    @property
    def held(self) -> Bools:
        """The displacement along its normal, and the two rotations across it, where that is a coordinate axis."""
        return np.append(self.normal != 0, self.normal == 0)


def is_level(points: Floats, normal: Floats, tolerance: float = _ROUNDING) -> bool:
    """Whether the points lie in one plane with this normal."""
    return bool(np.ptp(points @ normal) <= tolerance * np.ptp(points, axis=0).max())


def _axes(points: Floats, dim: int = 3) -> Floats:
    """The principal directions of some points as rows, from the one of the least spread on."""
    arms = (points - points.mean(axis=0))[:, :dim]
    axes = np.pad(np.linalg.eigh(arms.T @ arms)[1].T, ((0, 0), (0, 3 - dim)))
    return np.where(np.abs(axes) < 1e-12, 0.0, axes)


def normal_of(points: Floats, dim: int = 3, tolerance: float = _ROUNDING) -> Floats | None:
    """The normal of a plane through all points, or in 2D of a line; a coordinate axis if one fits; or else None."""
    fitted = _axes(points, dim)[0]
    axis = np.eye(3)[np.abs(fitted).argmax()]
    return next((each for each in (axis, fitted * np.sign(fitted @ axis)) if is_level(points, each, tolerance)), None)


def symmetry_of(groups: Groups, wanted: str) -> Symmetry:
    """The plane that --symmetry means by GROUP, or by GROUP:x with the axis of the normal."""
    mesh = groups.mesh
    name, axis = mesh.name_and_suffix(wanted, "--symmetry")
    nodes = groups.nodes_of(name)
    points, sides = mesh.points[nodes], groups.boundary.select(groups.boundary.within(nodes))
    side = "face" if mesh.cells.dim == 3 else "edge"
    if not sides:
        raise SettingsError(
            f'--symmetry names "{name}", which has no {side} on the boundary. Name the {side}s where the part is cut.'
        )
    if axis is not None:
        if axis not in list("xyz"[: mesh.domain_size]):
            raise SettingsError(f'--symmetry "{wanted}" names no axis of the model. End it in the normal, as in :x.')
        normal: Floats | None = np.eye(3)["xyz".index(axis)]
    elif mesh.is_shell and is_level(points, _axes(points)[1]):
        normal = _across_shell(groups, nodes)
    else:
        normal = normal_of(points, mesh.domain_size)
    if normal is None or not is_level(points, normal) or is_level(mesh.points, normal):
        raise SettingsError(
            f'--symmetry names "{name}", whose nodes do not lie in one plane that cuts the part'
            f"{f' and is normal to {axis}' if axis else ''}. Give each plane a group and a --symmetry of its own."
        )
    return Symmetry(name, normal)


def _across_shell(groups: Groups, nodes: Bools) -> Floats:
    """The normal of the plane through a shell's straight edge that the shell meets at a right angle."""
    points, cells = groups.mesh.points, groups.mesh.cells
    first = touching(cells, nodes)
    near = touching(cells, first.touched_nodes(len(points))).touched_nodes(len(points))
    along, normals = _axes(points[nodes])[2], unit(integrate(points, first)[1])
    up = np.linalg.eigh(normals.T @ normals)[1][:, 2]
    across = np.cross(up, along)
    # The first cells are chords. A circle through the edge and the next nodes gives the tangent.
    s, h = np.array([across, up]) @ (points[near] - points[nodes].mean(axis=0)).T
    slope = np.linalg.lstsq(np.column_stack([s, s**2 + h**2]), h, rcond=None)[0][0]
    normal = unit((across + slope * np.cross(along, across))[None])[0]
    axis = np.eye(3)[np.abs(normal).argmax()]
    if abs(normal @ axis) > _NEARLY_ALIGNED and is_level(points[nodes], axis):
        return axis
    return np.where(np.abs(normal) < 1e-12, 0.0, normal * np.sign(normal @ axis))

"""Whether a mesh is a solid, a shell or a plane model, and the order of its analysis."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import MeshError, SettingsError
from ...fem.elements import element_with
from ...fem.geometry import integrate
from ...fem.mesh import Cells
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import PLANE_STRAIN, PLANE_STRESS
from ...formats.meshes.groups import Groups
from .loads import loads_of
from .planes import normal_of, shown
from .request import Request

_STIFF_CELLS = ("tetrahedron4", "triangle3")  # Their strain is constant.


def flat_normal(mesh: GroupedMesh) -> Floats | None:
    return normal_of(mesh.points, tolerance=1e-6) if mesh.cells.dim == 2 else None


def formed(source: Path, mesh: GroupedMesh, request: Request) -> GroupedMesh:
    """The mesh as Kratos' elements need it."""
    if mesh.cells.dim == 3 and request.thickness:
        raise SettingsError(f'--thickness is for shells and plane models, and "{source}" is a solid. Remove it.')
    is_strain = request.plane_strain or mesh.plane == PLANE_STRAIN
    normal, mesh = flat_normal(mesh), replace(mesh, plane=None)
    if normal is None:
        obstacle = f'"{source}" is not flat'
    else:
        loads = (each for case in request.cases for each in loads_of(case, Groups(mesh), []))
        obstacle = next((f"t{each.title[1:]} leaves the mesh's plane" for each in loads if each.leaves(normal)), "")
        # Without loads, a thickness tells of a plate, whose lowest modes bend it.
        if not obstacle and (request.is_loaded or is_strain or not request.thickness):
            return _as_plane_model(source, replace(mesh, plane=PLANE_STRAIN if is_strain else PLANE_STRESS), normal)
    if request.plane_strain:
        raise SettingsError(f"--plane-strain is for a flat mesh with loads in its plane, but {obstacle}. Remove it.")
    if mesh.cells.dim == 3:
        return mesh
    if not request.thickness:
        raise MeshError(
            f'"{source}" has only faces, and is no plane model since {obstacle}. For a shell, add --thickness T. '
            "For a solid, mesh its volume; gmsh saves it only if it is in a physical group."
        )
    if is_strain:
        mesh.notes.append(f"The elements are of plane strain, but are taken as a shell, since {obstacle}.")
    return _with_linear_shells(mesh)


def element_order(mesh: GroupedMesh, request: Request) -> int:
    """As the responses take it: 1 leaves the mesh as it is."""
    if mesh.is_shell and request.order == 2:
        raise SettingsError("--order 2 is for solids and plane models, since Kratos' shells are linear. Remove it.")
    if any(block.element.extra_nodes for block in mesh.cells):
        if request.order == 1:
            raise SettingsError("--order 1 keeps a linear mesh linear, and this one is quadratic. Remove it.")
        return 1
    return request.order or 1 + (not mesh.is_shell and any(each.element.name in _STIFF_CELLS for each in mesh.cells))


def _as_plane_model(source: Path, mesh: GroupedMesh, normal: Floats) -> GroupedMesh:
    """Kratos and CalculiX need its cells at z = 0, with their nodes counterclockwise."""
    if normal[:2].any():
        raise MeshError(
            f'"{source}" is flat and no load leaves its plane, so it is a plane model. That must lie in the xy plane, '
            f"but its normal is {shown(normal)}. Turn the mesh and the loads into the xy plane."
        )
    if abs(height := mesh.points[:, 2].mean()) > 1e-6 * np.ptp(mesh.points, axis=0).max():
        mesh.notes.append(f"The plane model is moved from z = {height:g} to z = 0.")
    cells = mesh.cells.mirrored(integrate(mesh.points, mesh.cells)[1][:, 2] < 0)
    return replace(mesh, points=mesh.points * (1, 1, 0) + 0.0, cells=cells)


def _with_linear_shells(mesh: GroupedMesh) -> GroupedMesh:
    """Kratos has no quadratic shell."""
    if not any(block.element.extra_nodes for block in mesh.cells):
        return mesh
    used = _corners(mesh.cells).touched_nodes(len(mesh.points))
    new_index = np.cumsum(used) - 1
    groups = {
        name: Group(new_index[nodes], each.cells, each.faces, _corners(each.edges).renumbered(new_index))
        for name, each in mesh.groups.items()
        if len(nodes := each.nodes[used[each.nodes]])
    }
    mesh.notes.append("Kratos' shells are linear, so the middle nodes are left out.")
    cells = _corners(mesh.cells).renumbered(new_index)
    return replace(mesh, points=mesh.points[used], node_ids=mesh.node_ids[used], cells=cells, groups=groups)


def _corners(cells: Cells) -> Cells:
    return Cells(
        *(replace(e, element=element_with(e.element.dim, e.element.corner_count), nodes=e.corners) for e in cells)
    )

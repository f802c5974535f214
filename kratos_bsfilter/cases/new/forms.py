"""Whether a mesh is a solid, a shell or a plane model, and the order of its analysis."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._arrays import Floats
from ...errors import MeshError, SettingsError
from ...fem.elements import element_with
from ...fem.frames import RECTANGULAR
from ...fem.geometry import integrate
from ...fem.mesh import Cells
from ...formats.meshes import Group, GroupedMesh
from ...formats.meshes.grouped import PLANE_STRAIN, PLANE_STRESS
from ...formats.meshes.groups import Groups
from ...formats.meshes.problem import FaceLoad, NodalLoad, Problem, Support
from ...formats.meshes.problem.kinematics import axes_of
from ...formats.meshes.problem.transfer import Transfer
from ...formats.meshes.simplices import as_linear
from ...formats.tables import shown
from .deck import has_loads
from .loads import loads_of
from .planes import normal_of
from .request import Request

_STIFF_CELLS = ("tetrahedron4", "triangle3")  # Their strain is constant.


def flat_normal(mesh: GroupedMesh) -> Floats | None:
    """The normal of a mesh of faces that lie in one plane; None for any other."""
    return normal_of(mesh.points, tolerance=1e-6) if mesh.cells.dim == 2 else None


def formed(
    source: Path, mesh: GroupedMesh, request: Request, deck: Problem | None, has_thickness: bool
) -> tuple[GroupedMesh, Problem | None]:
    """The mesh as Kratos' elements need it, and the deck's problem on it."""
    if mesh.cells.dim == 3 and (request.thickness or any(each.key == "thickness" for each in request.group_values)):
        raise SettingsError(f'--thickness is for shells and plane models, and "{source}" is a solid. Remove it.')
    is_strain = request.plane_strain or mesh.plane == PLANE_STRAIN
    is_plane = bool(deck and mesh.plane)
    normal, mesh = flat_normal(mesh), replace(mesh, plane=None)
    if normal is None:
        obstacle = f'"{source}" is not flat'
    else:
        loads = (each for case in request.cases for each in loads_of(case, Groups(mesh), []))
        obstacle = next((f"t{each.title[1:]} leaves the mesh's plane" for each in loads if each.leaves(normal)), "")
        obstacle = obstacle or (_deck_obstacle(mesh, deck, normal) if deck and not is_plane else "")
        is_loaded = request.is_loaded or has_loads(deck)
        # Without loads, a thickness tells of a plate, whose lowest modes bend it.
        if not obstacle and (is_loaded or is_strain or is_plane or not has_thickness):
            plane = _as_plane_model(source, replace(mesh, plane=PLANE_STRAIN if is_strain else PLANE_STRESS), normal)
            return plane, deck and _lowered(deck, mesh.points[:, 2].mean())
    if request.plane_strain:
        raise SettingsError(f"--plane-strain is for a flat mesh with loads in its plane, but {obstacle}. Remove it.")
    if mesh.cells.dim == 3:
        return mesh, deck
    if not has_thickness:
        raise MeshError(
            f'"{source}" has only faces, and is no plane model since {obstacle}. For a shell, add --thickness T. '
            "For a solid, mesh its volume; gmsh saves it only if it is in a physical group."
        )
    if is_strain:
        mesh.notes.append(f"The elements are of plane strain, but are taken as a shell, since {obstacle}.")
    if not deck:
        return _with_linear_shells(mesh), None
    return (linear := as_linear(mesh)), Transfer(mesh, linear).problem(deck)  # Its loads may need all nodes.


def _deck_obstacle(mesh: GroupedMesh, deck: Problem, normal: Floats) -> str:
    """Why a deck's flat mesh is no plane model, if it is none."""
    if normal[:2].any():
        return "it is not parallel to the xy plane"
    size, across = np.ptp(mesh.points, axis=0).max(), [2, 3, 4]
    places = [deck.references[each.reference] for each in deck.couplings if each.reference < 0]
    if any(abs(each[2] - mesh.points[0, 2]) > 1e-6 * size for each in places):
        return "a reference node lies beside its plane"
    for kind, _, axes in (each.frame for each in deck.systems):
        is_along_z = np.abs(axes[:, 2]) >= 1 - 1e-9
        if not (is_along_z.any() if kind == RECTANGULAR else is_along_z[2]):
            return "a local system is tilted against its plane"
    for case in deck.cases:
        tables: list[Floats] = [
            (axes_of(mesh, deck, e.node_ids).swapaxes(1, 2) @ e.values[..., None])[..., 0] for e in case.supports
        ]
        for _, load in case.loads:
            values = np.atleast_2d(load.values)
            is_on_edges = isinstance(load, FaceLoad) and load.sides.dim == 1
            tables.append(np.pad(values[:, :3] if is_on_edges else values, ((0, 0), (0, 3)))[:, :6])
        if any(np.abs(each[:, across]).max(initial=0) > 1e-6 * np.abs(each).max(initial=0) for each in tables):
            return "a load of the deck leaves the mesh's plane"
        nodal: list[Support | NodalLoad] = [*case.supports, *(e for _, e in case.loads if isinstance(e, NodalLoad))]
        if any(each.values[each.node_ids > 0, 5].any() for each in nodal):
            return "the deck turns single nodes"
    return ""


def _lowered(deck: Problem, height: float) -> Problem:
    """The problem with its systems and reference points moved from this height to z = 0, as the mesh is."""
    systems = [replace(e, frame=e.frame._replace(origin=e.frame.origin - (0, 0, height))) for e in deck.systems]
    return replace(deck, systems=systems, references={key: e * (1, 1, 0) for key, e in deck.references.items()})


def element_order(mesh: GroupedMesh, request: Request, deck: Problem | None) -> int:
    """The responses' "element_order": 2 raises a linear mesh, and 1 leaves the mesh as it is."""
    if mesh.is_shell and request.order == 2:
        raise SettingsError("--order 2 is for solids and plane models, since Kratos' shells are linear. Remove it.")
    if any(block.element.extra_nodes for block in mesh.cells):
        if request.order == 1:
            raise SettingsError("--order 1 keeps a linear mesh linear, and this one is quadratic. Remove it.")
        return 1
    is_too_stiff = any(each.element.name in _STIFF_CELLS for each in mesh.cells) or bool(deck and deck.unlike_type)
    return request.order or 1 + (is_too_stiff and not mesh.is_shell)


def _as_plane_model(source: Path, mesh: GroupedMesh, normal: Floats) -> GroupedMesh:
    """The mesh at z = 0, with its nodes counterclockwise, as Kratos and CalculiX need it."""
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
    """The mesh without its middle nodes, since Kratos has no quadratic shell."""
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

"""Writes a mesh with its groups, so that other programs and our readers find the same again."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Ints
from ...errors import MeshError
from ...fem.mesh import Block, Cells
from ...fem.topology import among, outer_triangles, touching
from .. import stl as stl_format
from ..tables import formatted, id_rows, wrapped
from . import orders
from .grouped import PLANE_STRAIN, PLANE_STRESS, Group, GroupedMesh

_GMSH_TYPES = {name: number for number, name in orders.GMSH_TYPES.items()}
_GMSH_POINT = 15
_SHELLS = {3: ("S3", "CTRIA3"), 4: ("S4", "CQUAD4"), 6: ("STRI65", "CTRIA6"), 8: ("S8R", "CQUAD8"), 9: ("S9R5", "")}
_CONTINUA = {None: "C3D", PLANE_STRESS: "CPS", PLANE_STRAIN: "CPE"}
_LARGEST_NASTRAN_ID = 10**8 - 1


def stl(mesh: GroupedMesh) -> Iterator[bytes]:
    yield stl_format.as_bytes(mesh.points, outer_triangles(mesh.cells).nodes)


def gmsh(mesh: GroupedMesh) -> Iterator[bytes]:
    """Version 2.2, which most programs read. As gmsh does, it repeats a cell for each further group."""
    names, rows, count = [], [], 0
    is_written, last_id = np.zeros(len(mesh.cells), bool), int(_ids(mesh.cells).max())

    def add(kind: int, tag: int, nodes: Ints, ids: Ints | None = None) -> None:
        nonlocal count, last_id
        if ids is None:
            ids, last_id = last_id + 1 + np.arange(len(nodes)), last_id + len(nodes)
        head = np.broadcast_to([kind, 2, tag, tag or len(mesh.groups) + 1], (len(nodes), 4))
        rows.append(id_rows(ids, head, mesh.node_ids[nodes]))
        count += len(nodes)

    def add_cells(cells: Cells, tag: int, keeps_ids: bool = False) -> None:
        for block in cells:
            nodes = block.nodes[:, orders.to_file(block.element, orders.GMSH)]
            add(_GMSH_TYPES[block.element.name], tag, nodes, block.ids if keeps_ids else None)

    for tag, (name, group) in enumerate(mesh.groups.items(), 1):
        is_own = np.isin(np.arange(len(mesh.cells)), group.cells)
        add_cells(mesh.cells.select(is_own & ~is_written), tag, keeps_ids=True)
        add_cells(mesh.cells.select(is_own & is_written) + group.faces + group.edges, tag)
        is_written |= is_own
        cells = mesh.cells.select(is_own) + group.faces + group.edges
        dims = {block.element.dim for block in cells}
        if not cells.touched_nodes(len(mesh.points))[group.nodes].all():
            add(_GMSH_POINT, tag, group.nodes[:, None])
            dims.add(0)
        names += [f'{dim} {tag} "{name}"\n' for dim in sorted(dims)]
    add_cells(mesh.cells.select(~is_written), 0, keeps_ids=True)
    yield f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(names)}\n{''.join(names)}".encode()
    yield b"$EndPhysicalNames\n$Nodes\n%d\n" % len(mesh.points)
    yield formatted("%d %r %r %r\n", mesh.node_ids, mesh.points)
    yield b"$EndNodes\n$Elements\n%d\n" % count
    yield from rows
    yield b"$EndElements\n"


def abaqus(mesh: GroupedMesh) -> Iterator[bytes]:
    _refuse(mesh, ".inp", "hexahedron27", "pyramid13", *["quadrilateral9"] * bool(mesh.plane))
    yield b"*HEADING\nWritten by kratos-bsfilter\n*NODE\n"
    yield formatted("%d, %.13e, %.13e, %.13e\n", mesh.node_ids, mesh.points)  # CalculiX reads 20 characters.
    for block in mesh.cells:
        count = block.element.node_count
        yield f"*ELEMENT, TYPE={_SHELLS[count][0] if mesh.is_shell else _CONTINUA[mesh.plane] + str(count)}\n".encode()
        row = "".join("%d" + (",\n" if index == 15 else ", ") for index in range(count)) + "%d\n"
        yield formatted(row, block.ids, mesh.node_ids[block.nodes[:, orders.to_file(block.element, orders.ABAQUS)]])
    for name, group in mesh.groups.items():
        for kind, ids in (("NSET", mesh.node_ids[group.nodes]), ("ELSET", _ids(mesh.cells)[group.cells])):
            if len(ids):
                yield f"*{kind}, {kind}={name}\n".encode() + wrapped(ids, 16, "%d", separator=", ")
        if group.faces or (group.edges and mesh.cells.dim == 2):
            yield f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode()
            for block, corners in _owners(mesh, group):
                element = block.element
                sides = orders.ABAQUS_FACES[element.corner_count] if element.dim == 3 else element.shape.facets
                number = 1 + list(map(set, sides)).index(set(corners))
                yield formatted(f"%d, {'E' if mesh.is_shell else 'S'}{number}\n", block.ids)


def nastran(mesh: GroupedMesh) -> Iterator[bytes]:
    """Bulk data to include. A solid's faces are pressures of 1, which act only if a case selects them."""
    _refuse(mesh, ".bdf", "hexahedron27", "quadrilateral9")
    node_ids, cells = mesh.node_ids, mesh.cells
    if max(node_ids.max(), _ids(cells).max()) > _LARGEST_NASTRAN_ID:
        mesh.notes.append("Nodes and elements are numbered from 1, since Nastran's ids have at most eight digits.")
        mesh.node_ids, mesh.cells = node_ids, cells = np.arange(1, len(node_ids) + 1), cells.numbered(1)
    yield b"$ Written by kratos-bsfilter. All elements have the property 1, which the deck must define.\nBEGIN BULK\n"
    yield formatted(f"GRID*   %16d{'':16}%16.9E%16.9E\n*       %16.9E\n", node_ids, mesh.points)
    for block in cells:
        element = block.element
        name = orders.NASTRAN_CARDS.get((element.dim, element.corner_count)) or _SHELLS[element.node_count][1]
        fields = ["%8d", f"{1:8}", *["%8d"] * element.node_count]
        lines = ["".join(fields[start : start + 8]) for start in range(0, len(fields), 8)]
        yield formatted(f"{name:8}" + f"\n{'+':8}".join(lines) + "\n", block.ids, node_ids[block.nodes])
    number = 0
    for name, group in mesh.groups.items():
        for code, kind, ids in ((1, "GRID", node_ids[group.nodes]), (2, "ELEM", _ids(cells)[group.cells])):
            if len(ids):
                number += 1
                yield f'$HMSET {number:8} {code:8} "{name}"\n'.encode()
                yield wrapped(ids[:6], 6, "%8d", f"SET3    {number:8}{kind:>8}") + wrapped(
                    ids[6:], 8, "%8d", f"{'+':8}"
                )
        if group.faces:
            yield f'$HMNAME LOADCOL {number:8} "{name}"\n'.encode()
            for block, face in _owners(mesh, group):
                named = [each for each in orders.pressure_corners(block.element, face)[0] if each is not None]
                row = f"PLOAD4  {number:8}%8d{'1.':>8}{'':24}{'%8d' * len(named)}\n"
                yield formatted(row, block.ids, node_ids[block.nodes[:, named]])
    yield b"ENDDATA\n"


def _ids(cells: Cells) -> Ints:
    return np.concatenate([block.ids for block in cells])


def _refuse(mesh: GroupedMesh, suffix: str, *names: str) -> None:
    if block := next((each for each in mesh.cells if each.element.name in names), None):
        raise MeshError(f"An {suffix} file has no element for a {block.element.name}. Write a .msh file.")


def _owners(mesh: GroupedMesh, group: Group) -> Iterator[tuple[Block, tuple[int, ...]]]:
    """The cells that have a face, or in a shell an edge, of the group at these corners."""
    sides = group.faces if mesh.cells.dim == 3 else group.edges
    for block in touching(mesh.cells, sides.touched_nodes(len(mesh.points))):
        for corners, (element, nodes) in zip(block.element.shape.facets, block.element.facets, strict=True):
            own = Cells(Block(element, block.nodes[:, nodes], block.ids))
            if (is_listed := among(own, sides)).any():
                yield block.select(is_listed), corners
                sides = sides.select(~among(sides, own))  # An inner one has two cells.

"""Writes a mesh with its groups, so that other programs and our readers find the same again."""

from collections.abc import Iterator

import numpy as np

from ..._arrays import Ints
from ...errors import MeshError
from ...fem.mesh import Cells
from ...fem.topology import outer_triangles
from .. import stl as stl_format
from ..tables import formatted, id_rows
from . import orders
from .grouped import GroupedMesh

_GMSH_TYPES = {name: number for number, name in orders.GMSH_TYPES.items()}
_GMSH_POINT = 15


def stl(mesh: GroupedMesh) -> Iterator[bytes]:
    yield stl_format.as_bytes(mesh.points, outer_triangles(mesh.cells).nodes)


def gmsh(mesh: GroupedMesh) -> Iterator[bytes]:
    """Version 2.2, which most programs read. As gmsh does, it repeats a cell for each further group."""
    names, rows, count = [], [], 0
    is_written, last_id = np.zeros(len(mesh.cells), bool), int(mesh.cell_ids.max())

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


def refuse(mesh: GroupedMesh, suffix: str, *names: str) -> None:
    if block := next((each for each in mesh.cells if each.element.name in names), None):
        raise MeshError(f"An {suffix} file has no element for a {block.element.name}. Write a .msh file.")

"""Writes an .inp."""

from collections.abc import Iterator

from ...tables import formatted, wrapped
from .. import orders
from ..grouped import PLANE_STRAIN, PLANE_STRESS, GroupedMesh
from ..groups import owners
from ..writers import refuse

_SHELLS = {3: "S3", 4: "S4", 6: "STRI65", 8: "S8R", 9: "S9R5"}
_CONTINUA = {None: "C3D", PLANE_STRESS: "CPS", PLANE_STRAIN: "CPE"}


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    refuse(mesh, ".inp", "hexahedron27", "pyramid13", *["quadrilateral9"] * bool(mesh.plane))
    yield b"*HEADING\nWritten by kratos-bsfilter\n*NODE\n"
    yield formatted("%d, %.13e, %.13e, %.13e\n", mesh.node_ids, mesh.points)  # CalculiX reads 20 characters.
    for block in mesh.cells:
        count = block.element.node_count
        yield f"*ELEMENT, TYPE={_SHELLS[count] if mesh.is_shell else _CONTINUA[mesh.plane] + str(count)}\n".encode()
        row = "".join("%d" + (",\n" if index == 15 else ", ") for index in range(count)) + "%d\n"
        yield formatted(row, block.ids, mesh.node_ids[block.nodes[:, orders.to_file(block.element, orders.ABAQUS)]])
    for name, group in mesh.groups.items():
        for kind, ids in (("NSET", mesh.node_ids[group.nodes]), ("ELSET", mesh.cell_ids[group.cells])):
            if len(ids):
                yield f"*{kind}, {kind}={name}\n".encode() + wrapped(ids, 16, "%d", separator=", ")
        if group.faces or (group.edges and mesh.cells.dim == 2):
            yield f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode()
            for block, corners, _ in owners(mesh, group.faces or group.edges):
                element = block.element
                sides = orders.ABAQUS_FACES[element.corner_count] if element.dim == 3 else element.shape.facets
                number = 1 + list(map(set, sides)).index(set(corners))
                yield formatted(f"%d, {'E' if mesh.is_shell else 'S'}{number}\n", block.ids)

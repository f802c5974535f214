"""Writes a .bdf."""

from collections.abc import Iterator

import numpy as np

from ...tables import formatted, wrapped
from .. import orders
from ..grouped import GroupedMesh
from ..groups import owners
from ..writers import refuse

_SHELLS = {3: "CTRIA3", 4: "CQUAD4", 6: "CTRIA6", 8: "CQUAD8"}
_LARGEST_NASTRAN_ID = 10**8 - 1


def write(mesh: GroupedMesh) -> Iterator[bytes]:
    """Bulk data to include. A solid's faces are pressures of 1, which act only if a case selects them."""
    refuse(mesh, ".bdf", "hexahedron27", "quadrilateral9")
    node_ids, cells = mesh.node_ids, mesh.cells
    if max(node_ids.max(), mesh.cell_ids.max()) > _LARGEST_NASTRAN_ID:
        mesh.notes.append("Nodes and elements are numbered from 1, since Nastran's ids have at most eight digits.")
        mesh.node_ids, mesh.cells = node_ids, cells = np.arange(1, len(node_ids) + 1), cells.numbered(1)
    yield b"$ Written by kratos-bsfilter. All elements have the property 1, which the deck must define.\nBEGIN BULK\n"
    yield formatted(f"GRID*   %16d{'':16}%16.9E%16.9E\n*       %16.9E\n", node_ids, mesh.points)
    for block in cells:
        element = block.element
        name = orders.NASTRAN_CARDS.get((element.dim, element.corner_count)) or _SHELLS[element.node_count]
        fields = ["%8d", f"{1:8}", *["%8d"] * element.node_count]
        lines = ["".join(fields[start : start + 8]) for start in range(0, len(fields), 8)]
        yield formatted(f"{name:8}" + f"\n{'+':8}".join(lines) + "\n", block.ids, node_ids[block.nodes])
    number = 0
    for name, group in mesh.groups.items():
        for code, kind, ids in ((1, "GRID", node_ids[group.nodes]), (2, "ELEM", mesh.cell_ids[group.cells])):
            if len(ids):
                number += 1
                yield f'$HMSET {number:8} {code:8} "{name}"\n'.encode()
                yield wrapped(ids[:6], 6, "%8d", f"SET3    {number:8}{kind:>8}") + wrapped(
                    ids[6:], 8, "%8d", f"{'+':8}"
                )
        if group.faces:
            yield f'$HMNAME LOADCOL {number:8} "{name}"\n'.encode()
            for block, face, _ in owners(mesh, group.faces):
                named = [each for each in orders.pressure_corners(block.element, face)[0] if each is not None]
                row = f"PLOAD4  {number:8}%8d{'1.':>8}{'':24}{'%8d' * len(named)}\n"
                yield formatted(row, block.ids, node_ids[block.nodes[:, named]])
    yield b"ENDDATA\n"

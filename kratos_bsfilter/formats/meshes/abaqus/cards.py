"""Writes the keywords of an .inp's mesh."""

from collections.abc import Collection, Iterator

from ...._arrays import Floats, Ints
from ....fem.elements import Element
from ....fem.mesh import Block, Cells
from ....mechanics.elasticity import REDUCIBLE
from ...tables import formatted, wrapped
from .. import orders
from ..grouped import PLANE_STRAIN, PLANE_STRESS, GroupedMesh
from ..groups import owners
from .element_types import sides_of
from .model import ELSET, NSET, SURFACE

REAL = "%.14g"  # CalculiX reads 20 characters.
SHELLS = {3: "S3", 4: "S4", 6: "S6", 8: "S8R", 9: "S9R5"}
_CONTINUA = {None: "C3D", PLANE_STRESS: "CPS", PLANE_STRAIN: "CPE"}


def type_name(mesh: GroupedMesh, element: Element) -> str:
    if mesh.is_shell:
        return SHELLS[element.node_count]
    is_reduced = bool(mesh.problem and mesh.problem.is_reduced and element.name in REDUCIBLE)
    return f"{_CONTINUA[mesh.plane]}{element.node_count}{'R' * is_reduced}"


def node_lines(ids: Ints, points: Floats) -> bytes:
    return formatted(f"%d, {REAL}, {REAL}, {REAL}\n", ids, points)


def element_lines(block: Block, node_ids: Ints) -> bytes:
    row = "".join("%d" + (",\n" if index == 15 else ", ") for index in range(block.element.node_count)) + "%d\n"
    return formatted(row, block.ids, node_ids[block.nodes[:, orders.to_file(block.element, orders.ABAQUS)]])


def id_lines(ids: Ints) -> bytes:
    return wrapped(ids, 16, "%d", separator=", ")


def numbered_sides(mesh: GroupedMesh, sides: Cells) -> Iterator[tuple[Ints, int, Ints]]:
    """The sides as an .inp names them: the ids of some cells, a side's number from 1, and the rows in `sides`."""
    for block, corners, places in owners(mesh, sides):
        own = [set(nodes[: element.corner_count]) for element, nodes in sides_of(block.element)]
        yield block.ids, 1 + own.index(set(corners)), places


def group_cards(mesh: GroupedMesh, name: str, kinds: Collection[str] = (NSET, ELSET, SURFACE)) -> Iterator[bytes]:
    """A group's sets and surface.

    A shell's edges are only a set of nodes: Abaqus and CalculiX each refuse the other's labels for them.
    """
    group = mesh.groups[name]
    for kind, ids in ((NSET, mesh.node_ids[group.nodes]), (ELSET, mesh.cell_ids[group.cells])):
        if len(ids) and kind in kinds:
            yield f"*{kind}, {kind}={name}\n".encode() + id_lines(ids)
    if (sides := group.edges if mesh.plane else group.faces) and SURFACE in kinds:
        yield f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode()
        yield from (formatted(f"%d, S{number}\n", ids) for ids, number, _ in numbered_sides(mesh, sides))

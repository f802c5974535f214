"""How other programs number an element's nodes and faces. All agree with Kratos on the corners."""

from collections.abc import Mapping

import numpy as np

from ..._arrays import Ints
from ...fem.elements import Element

# The corners between which each further node lies, where that differs from Kratos. Nastran never does.
_GMSH_HEXAHEDRON = "01 03 04 12 15 23 26 37 45 47 56 67"
GMSH = {
    "tetrahedron10": "01 12 02 03 23 13",
    "hexahedron20": _GMSH_HEXAHEDRON,
    "hexahedron27": f"{_GMSH_HEXAHEDRON} 0123 0145 0347 1256 2367 4567 01234567",
    "prism15": "01 02 03 12 14 25 34 35 45",
    "pyramid13": "01 03 04 12 14 23 24 34",
}
ABAQUS = {"hexahedron20": "01 12 23 03 45 56 67 47 04 15 26 37", "prism15": "01 12 02 34 45 35 03 14 25"}

GMSH_TYPES = {
    1: "line2",
    2: "triangle3",
    3: "quadrilateral4",
    4: "tetrahedron4",
    5: "hexahedron8",
    6: "prism6",
    7: "pyramid5",
    8: "line3",
    9: "triangle6",
    10: "quadrilateral9",
    11: "tetrahedron10",
    12: "hexahedron27",
    16: "quadrilateral8",
    17: "hexahedron20",
    18: "prism15",
    19: "pyramid13",
}
# The corners of the faces S1, S2 and so on, by the number of a solid's corners.
ABAQUS_FACES = {
    4: ((0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)),
    5: ((0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)),
    6: ((0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)),
    8: ((0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)),
}
# The name of a card, by the dimension and the number of corners.
NASTRAN_CARDS = {(3, 4): "CTETRA", (3, 5): "CPYRAM", (3, 6): "CPENTA", (3, 8): "CHEXA"}


def to_file(element: Element, orders: Mapping[str, str]) -> Ints:
    """Kratos' node for each of the file's."""
    if element.name not in orders:
        return np.arange(element.node_count)
    own = [frozenset(each) for each in element.extra_nodes]
    extra = [own.index(frozenset(map(int, word))) for word in orders[element.name].split()]
    return np.append(np.arange(element.corner_count), element.corner_count + np.array(extra))


def from_file(element: Element, orders: Mapping[str, str]) -> Ints:
    """The file's node for each of Kratos'."""
    return np.argsort(to_file(element, orders))


def pressure_corners(element: Element, face: tuple[int, ...]) -> list[tuple[int, int | None]]:
    """The pairs of corners by which Nastran's PLOAD4 may name a face of a solid."""
    if len(face) == 4:
        return [(face[index], face[index - 2]) for index in range(4)]
    if element.corner_count == 4:
        return [(corner, 6 - sum(face)) for corner in face]
    if element.shape.apex is not None:
        first, second = (corner for corner in face if corner != element.shape.apex)
        return [(first, second), (second, first)]
    return [(corner, None) for corner in face]

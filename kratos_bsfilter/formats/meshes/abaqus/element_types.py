"""The types of an .inp's elements, and the numbers of their faces and edges."""

import re
from contextlib import suppress

from ....fem.elements import Element, element_with
from .. import orders
from ..grouped import Rows
from .keywords import Fault, Keyword

WHOLE = 6  # in place of a side's number: the face of a shell
_SOLID = re.compile(r"[AD]?C?C3D(\d+)\w*")
_FACE = re.compile(r"(?:D?S|M3D|R3D|SFM3D|CPS|CPE|DC2D)([34689])\w*|STRI([36])5?")
_LINE = re.compile(r"T[23]D([23])\w*|(?:B|PIPE)[23]([123])\w*")


def element_of(keyword: Keyword) -> Element | None:
    """The element of an *ELEMENT's type; None for springs, masses and the like."""
    kind = keyword.option("TYPE").upper()
    with suppress(KeyError):
        if (solid := _SOLID.fullmatch(kind)) and solid[1] != "27":
            return element_with(3, int(solid[1]))
        if face := _FACE.fullmatch(kind):
            return element_with(2, int(face[1] or face[2]))
        if line := _LINE.fullmatch(kind):
            return element_with(1, int(line[1]) if line[1] else 3 if line[2] == "2" else 2)
    if re.match("[AD]?C|S[^P]|M3D", kind) and not kind.startswith(("CONN", "DCOUP")):
        reason = f"is of no use, as Kratos has no element for the type {kind}"
        raise Fault(keyword, reason, "Use C3D4 to C3D20, or S3 to S9.")
    return None


def is_plane_type(type_name: str) -> bool:
    return type_name.startswith(("CPS", "CPE"))


def sides_of(element: Element) -> list[tuple[Element, tuple[int, ...]]]:
    """Each face or edge with all its nodes, in the order of their numbers."""
    if element.dim < 3:
        return list(element.facets) if element.dim == 2 else []
    by_corners = dict(zip(map(frozenset, element.shape.facets), element.facets, strict=True))
    return [by_corners[frozenset(each)] for each in orders.ABAQUS_FACES[element.corner_count]]


def side_number(keyword: Keyword, type_name: str, element: Element, label: str) -> int:
    """The side that a label such as S2 names, from 0, or WHOLE.

    On a shell, CalculiX means the two faces by S1 and S2, and the edges by S3 to S6.
    """
    is_shell = element.dim == 2 and not is_plane_type(type_name)
    if label in ("", "SPOS", "SNEG", "SP", "SN") or element.dim == 1 or (is_shell and label in ("S1", "S2")):
        return WHOLE
    if match := re.fullmatch(r"([SE])([1-6])", label):
        number = int(match[2]) - 1 - 2 * (is_shell and match[1] == "S")
        if number < len(sides_of(element)) and (match[1] == "S" or element.dim == 2):
            return number
    raise Fault(keyword, f'names a side that is not there: a {element.name} has no face "{label}"')


def side(cells: Rows, number: int) -> Rows:
    """That side of each cell, with the cell's id."""
    if number == WHOLE:
        return cells
    element, nodes = sides_of(cells.element)[number]
    return Rows(element, cells.ids, cells.nodes[:, nodes])

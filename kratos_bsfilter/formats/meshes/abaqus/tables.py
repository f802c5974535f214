"""The rows of *NODE and *ELEMENT, and the elements' types and sides."""

import re
from contextlib import suppress

import numpy as np

from ...._arrays import Floats, Ints
from ....fem.elements import Element, element_with
from .. import orders
from .keywords import Fault, Keyword

WHOLE = 6  # in place of a side's number: the face of a shell
_SOLID = re.compile(r"[AD]?C?C3D(\d+)\w*")
_FACE = re.compile(r"(?:D?S|M3D|R3D|SFM3D|CPS|CPE|DC2D)([34689])\w*|STRI([36])5?")
_LINE = re.compile(r"T[23]D([23])\w*|(?:B|PIPE)[23]([123])\w*")
_LARGEST = 2.0**53
_LONGEST_LINE = 16  # numbers


def element_of(keyword: Keyword) -> Element | None:
    """None for springs, masses and the like."""
    kind = keyword.option("TYPE").upper()
    with suppress(KeyError):
        if (solid := _SOLID.fullmatch(kind)) and solid[1] != "27":
            return element_with(3, int(solid[1]))
        if face := _FACE.fullmatch(kind):
            return element_with(2, int(face[1] or face[2]))
        if line := _LINE.fullmatch(kind):
            return element_with(1, int(line[1]) if line[1] else 3 if line[2] == "2" else 2)
    if re.match("[AD]?C|S[^P]|M3D", kind) and not kind.startswith(("CONN", "DCOUP")):
        raise Fault(
            keyword, f"is of no use, as Kratos has no element for the type {kind}", "Use C3D4 to C3D20, or S3 to S9."
        )
    return None


def is_plane(type_name: str) -> bool:
    return type_name.startswith(("CPS", "CPE"))


def sides_of(element: Element) -> list[tuple[Element, tuple[int, ...]]]:
    """Each face or edge with all its nodes, in the order of their numbers."""
    if element.dim < 3:
        return list(element.facets) if element.dim == 2 else []
    by_corners = dict(zip(map(frozenset, element.shape.facets), element.facets, strict=True))
    return [by_corners[frozenset(each)] for each in orders.ABAQUS_FACES[element.corner_count]]


def node_rows(keyword: Keyword) -> Floats:
    """An id and three coordinates. One that is left out is 0, and what follows them is of no account."""
    body, counts = keyword.body, keyword.counts()
    if (counts > 4).any() and b"." not in body and not re.search(rb"\d[eEdD]", body) and (counts > 5).all():
        raise Fault(keyword, "has more than three coordinates in its lines", "Write decimal points, not commas.")
    values = keyword.numbers(float)
    if (counts == 4).all() and not re.search(rb",[ \t]*,", body):
        rows = values.reshape(-1, 4)
    else:
        lines = ([part for word in words for part in word.split() or [""]] for words in keyword.lines())
        rows = np.array([[keyword.real(words, index, 0.0) for index in range(4)] for words in lines]).reshape(-1, 4)
    if not (np.abs(rows) < _LARGEST).all():
        raise Fault(keyword, "has a number that is not finite, or is too large")
    if not (rows[:, 0] == np.round(rows[:, 0])).all():
        raise Fault(keyword, "has a line that does not start with a node's id")
    return rows


def element_rows(keyword: Keyword, element: Element) -> tuple[Ints, Ints]:
    """The ids, and the nodes in Kratos' order. Each element starts a line, and numbers beyond its own are skipped."""
    values, counts, width = keyword.numbers(int), keyword.counts(), 1 + element.node_count
    ends = np.cumsum(counts)
    if len(values) % width or np.count_nonzero(ends % width == 0) != len(values) // width:
        starts, first, is_continued = [], 0, False
        for count, end in zip(counts.tolist(), ends.tolist(), strict=True):
            if is_continued and count < _LONGEST_LINE:
                first, is_continued = end, False
            elif end - first >= width:
                starts.append(first)
                first, is_continued = end, count == _LONGEST_LINE > width
        if first != len(values):
            kind = keyword.option("TYPE").upper()
            raise Fault(keyword, f"has a {kind} without an id and {width - 1} nodes", "Is the file cut short?")
        values = values[np.add.outer(np.array(starts, int), np.arange(width))]
    rows = values.reshape(-1, width)
    order = [0, 2, 1] if element.name == "line3" else orders.from_file(element, orders.ABAQUS)
    return rows[:, 0], rows[:, 1:][:, order]

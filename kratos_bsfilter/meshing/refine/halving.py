"""Divides a cell into 2, 4 or 8 of half its size; a pyramid into 6 and 4 tetrahedra."""

import numpy as np

from ..._arrays import Floats, Ints
from ...fem.elements import Element, element_with
from .division import Pieces

# What is left between the pieces at the corners, by the dimension and the number of corners.
# Each corner of a piece lies halfway between two of the parent's.
_MIDDLES = {
    (2, 3): ["12 20 01"],
    (3, 5): ["04 34 24 14 02"],
    (3, 6): ["12 20 01 15 23 04", "15 23 04 45 53 34"],
}
_BESIDE_PYRAMIDS = ["01 02 04 14", "12 02 14 24", "23 02 24 34", "30 02 34 04"]
# A tetrahedron leaves an octahedron, which is cut around one of its three diagonals.
_OCTAHEDRON = [
    *("01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"),
    *("02 13 03 01", "02 13 23 03", "02 13 12 23", "02 13 01 12"),
    *("03 12 01 02", "03 12 02 23", "03 12 23 13", "03 12 13 01"),
]


def halves(shape: Element, rows: Ints, corners: Floats) -> list[Pieces]:
    """The pieces of these rows of a block, whose corners' coordinates are indexed [row, corner, axis]."""
    count = shape.corner_count
    at_corners = [" ".join(f"{own}{other}" for other in range(count)) for own in range(count)]
    if (shape.dim, count) == (3, 4):
        patterns = _patterns(at_corners + _OCTAHEDRON, count)
        diagonals = (patterns[4::4, 0] - patterns[4::4, 1]) @ corners
        shortest = np.linalg.norm(diagonals, axis=2).argmin(axis=1)
        choices = np.arange(8) + 4 * shortest[:, None] * (np.arange(8) >= 4)
        return [Pieces(shape, np.repeat(rows, 8), choices.ravel(), patterns)]
    lists = {shape: at_corners + _MIDDLES.get((shape.dim, count), [])}
    if shape.shape.apex is not None:
        lists[element_with(3, 10 if shape.extra_nodes else 4)] = _BESIDE_PYRAMIDS
    return [
        Pieces(piece, np.repeat(rows, len(each)), np.tile(np.arange(len(each)), len(rows)), _patterns(each, count))
        for piece, each in lists.items()
    ]


def _patterns(pieces: list[str], corner_count: int) -> Floats:
    pairs = [[list(map(int, pair)) for pair in piece.split()] for piece in pieces]
    return np.eye(corner_count)[np.array(pairs)].mean(axis=2)

"""Elements that list corners twice, as a wedge that is written as a brick does."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._arrays import Ints
from ...fem.elements import Element, element_with
from .grouped import Rows

_FACE_SIZES = ([3, 3, 3, 3], [3, 3, 3, 3, 4], [3, 3, 4, 4, 4])  # of a tetrahedron, a pyramid and a prism


def in_true_shapes(cells: Rows) -> Iterator[tuple[Rows, Ints]]:
    """The cells by their true shapes: for each shape its cells, and their rows among the given ones."""
    element, ids, nodes = cells
    corners = nodes[:, : element.corner_count].T
    repeats = np.zeros(len(ids), bool)
    for index, column in enumerate(corners[:-1], 1):
        repeats |= (corners[index:] == column).any(axis=0)
    is_kept, mended = np.ones(len(ids), bool), defaultdict[Element, dict[int, list[int]]](dict)
    for place in np.flatnonzero(repeats).tolist():
        if found := _true_shape(element, nodes[place].tolist()):
            mended[found[0]][place], is_kept[place] = found[1], False
    if is_kept.any():
        yield cells.select(is_kept) if mended else cells, np.flatnonzero(is_kept)
    for shape, rows in mended.items():
        yield Rows(shape, ids[places := np.array(list(rows))], np.array(list(rows.values()))), places


def ring(corners: list[int]) -> list[int]:
    """A face's corners, without those that repeat the one before."""
    return [each for each, last in zip(corners, corners[-1:] + corners, strict=False) if each != last]


def _true_shape(element: Element, nodes: list[int]) -> tuple[Element, list[int]] | None:
    """The element that a cell with repeated corners is, and its nodes; None if it is none that is known."""
    distinct = set(nodes[: element.corner_count])
    edges = [frozenset(nodes[end] for end in edge) for edge in element.shape.edges]
    if element.dim < 3:
        if len(distinct) != 3:
            return None
        corners = ring(nodes[: element.corner_count])
    else:
        faces = [face for each in element.shape.facets if len(face := ring([nodes[e] for e in each])) > 2]
        if sorted(map(len, faces)) not in _FACE_SIZES:
            return None
        base = (max if len(distinct) == 5 else min)(faces, key=len)[::-1]
        others = sorted(distinct.difference(base))
        tops = [other for corner in base for other in others if {corner, other} in edges]
        corners = base + (tops if len(others) > 1 else others)
    if sorted(corners) != sorted(distinct) or len(corners) <= element.dim:
        return None
    shape = element_with(element.dim, len(corners))
    if not element.extra_nodes:
        return shape, corners
    middles = dict(zip(edges, nodes[element.corner_count :], strict=False))
    corners += [middles.get(frozenset(corners[end] for end in edge), 0) for edge in shape.shape.edges]
    return element_with(element.dim, len(corners)), corners

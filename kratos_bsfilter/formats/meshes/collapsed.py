"""Elements that list corners twice, as a wedge that is written as a brick does."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._arrays import Ints
from ...fem.elements import Element, element_with
from .grouped import Rows


def in_true_shapes(cells: Rows) -> Iterator[tuple[Rows, Ints]]:
    """Each part with its places among the given ones."""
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
    distinct = set(nodes[: element.corner_count])
    edges = [frozenset(nodes[end] for end in edge) for edge in element.shape.edges]
    if element.dim < 3:
        corners, is_known = ring(nodes[: element.corner_count]), len(distinct) == 3
    else:
        faces = [face for each in element.shape.facets if len(face := ring([nodes[e] for e in each])) > 2]
        sizes = sorted(map(len, faces))
        if not (is_known := sizes in ([3, 3, 3, 3], [3, 3, 3, 3, 4], [3, 3, 4, 4, 4])):
            return None
        base = (max if len(distinct) == 5 else min)(faces, key=len)[::-1]
        others = sorted(distinct.difference(base))
        tops = [other for corner in base for other in others if {corner, other} in edges]
        corners = base + (tops if len(others) > 1 else others)
    if not is_known or sorted(corners) != sorted(distinct) or len(corners) <= element.dim:
        return None
    shape = element_with(element.dim, len(corners))
    if not element.extra_nodes:
        return shape, corners
    middles = dict(zip(edges, nodes[element.corner_count :], strict=False))
    corners += [middles.get(frozenset(corners[end] for end in edge), 0) for edge in shape.shape.edges]
    return element_with(element.dim, len(corners)), corners

"""How cells touch: skins, repeated faces, neighbours and orientation."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints
from .elements import element_with
from .mesh import Block, Cells

_CACHED_KEYS = 100_000


def scrambled(nodes: Ints) -> Ints:
    """A one-to-one map of 64-bit integers that leaves no pattern."""
    bits = (nodes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(32))


def set_keys(corners: Ints) -> Ints:
    """A 64-bit hash of each row's set of nodes. Sorting these is far faster than sorting rows."""
    code = scrambled(np.arange(corners.max(initial=0) + 1))
    keys = np.zeros(len(corners), np.uint64)
    for column in corners.T:
        keys += code[column]
    return keys


def keys_of(cells: Cells, all_nodes: bool = False) -> Ints:
    """The `set_keys` of the cells' corners, or of all their nodes."""
    keys = (set_keys(block.nodes if all_nodes else block.corners) for block in cells)
    return np.concatenate([np.zeros(0, np.uint64), *keys])


def distinct(cells: Cells) -> Cells:
    """Keeps the first of the cells that share all corners."""
    keys, first = keys_of(cells), np.zeros(len(cells), bool)
    if np.diff(np.sort(keys)).all():  # far cheaper than finding the places
        return Cells(*cells)
    first[np.unique(keys, return_index=True)[1]] = True
    return cells.select(first)


def among(cells: Cells, others: Cells, all_nodes: bool = False) -> Bools:
    """Which cells also stand in `others`, in any node order: by their corners, or by all their nodes."""
    return is_in(keys_of(cells, all_nodes), keys_of(others, all_nodes))


def is_in(keys: Ints, others: Ints) -> Bools:
    """As np.isin, but faster, since that would first make both unique."""
    return _is_in_sorted(keys, np.sort(others))


def _is_in_sorted(keys: Ints, ascending: Ints) -> Bools:
    if not len(ascending):
        return np.zeros(len(keys), bool)
    if len(ascending) > _CACHED_KEYS:  # Searches in order do not miss the cache.
        order, found = np.argsort(keys), np.empty(len(keys), bool)
        found[order] = ascending.take(np.searchsorted(ascending, keys[order]), mode="clip") == keys[order]
        return found
    return ascending.take(np.searchsorted(ascending, keys), mode="clip") == keys


def touching(cells: Cells, nodes: Bools) -> Cells:
    """The cells with a marked corner."""
    return Cells(*(block.select(np.flatnonzero(nodes[block.corners].any(axis=1))) for block in cells))


def facets(volume: Cells) -> Cells:
    """All facets of all cells; an inner one comes twice."""
    sides = [(block, *facet) for block in volume for facet in block.element.facets]
    return Cells(*(Block(element, block.nodes[:, nodes], block.ids) for block, element, nodes in sides))


def skin_at(volume: Cells, nodes: Bools) -> Cells:
    """The part of the skin with a marked corner. It costs only as much as the cells there."""
    return touching(skin(touching(volume, nodes)), nodes)


def skin(volume: Cells) -> Cells:
    """The facets that bound only one cell, facing outwards."""
    sides = [(block, *facet) for block in volume if block.element.dim > 1 for facet in block.element.facets]
    if not sides:
        return Cells()
    keys = [set_keys(block.nodes[:, nodes[: element.corner_count]]) for block, element, nodes in sides]
    values, counts = np.unique(np.concatenate(keys), return_counts=True)
    outer = values[counts == 1]
    parts = []
    for (block, element, nodes), side_keys in zip(sides, keys, strict=True):
        rows = _is_in_sorted(side_keys, outer)
        parts.append(Block(element, block.nodes[rows][:, nodes], block.ids[rows], f"a face of {block.noun}"))
    return Cells(*parts).joined()


class Triangles(NamedTuple):
    nodes: Ints
    cells: Ints  # the index of each one's cell
    outlines: Ints  # a bit for each edge that is also its face's, from the edge 0-1 on


def outer_triangles(cells: Cells) -> Triangles:
    """The skin of the solids, facing outwards, and the shells, each facing one way."""
    cells = cells.numbered()
    shells = cells.of_dim(2)
    faces = skin(cells.of_dim(3)) + (shells.mirrored(orientation_signs(shells) < 0) if shells else shells)
    if not faces:
        return Triangles(np.zeros((0, 3), np.int32), np.zeros(0, int), np.zeros(0, int))
    nodes = faces.simplices()
    owners = np.concatenate([np.repeat(block.ids, len(block.element.simplices)) for block in faces])
    outlines = np.concatenate([np.tile(_outlines(block.element.simplices), len(block)) for block in faces])
    is_whole = (nodes != np.roll(nodes, 1, axis=1)).all(axis=1)  # A cell may be collapsed on purpose.
    return Triangles(nodes[is_whole], owners[is_whole], outlines[is_whole])


def _outlines(pieces: Ints) -> Ints:
    keys = set_keys(pieces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2))
    return ((keys[:, None] == keys).sum(axis=1) == 1).reshape(-1, 3) @ [1, 2, 4]


def edges_at(cells: Cells, nodes: Bools) -> Cells:
    """The cells' edges whose ends are both marked, as lines. A shared one comes once for each cell."""
    lines = []
    for block in cells:
        element = block.element
        for index, ends in enumerate(element.shape.edges):
            rows = nodes[block.nodes[:, ends]].all(axis=1)
            local = [*ends, element.corner_count + index] if element.extra_nodes else list(ends)
            lines.append(Block(element_with(1, len(local)), block.nodes[rows][:, local], block.ids[rows]))
    return Cells(*lines).joined()


class Edges(NamedTuple):
    """Each edge of each face; in 2D its end nodes, as edges from a node to itself."""

    faces: Ints
    ends: Ints  # (edges, 2)
    keys: Ints  # equal for edges between the same nodes


def edges_of(faces: Cells, halved: bool = False) -> Edges:
    """The faces' edges. With `halved`, an edge with a middle node counts as its two halves."""
    owners: list[Ints] = [np.zeros(0, int)]
    sides: list[Ints] = [np.zeros((0, 2), np.int32)]
    for block, span in faces.spans():
        pairs = [(0, 0), (1, 1)] if block.element.dim == 1 else []
        for _, (first, last, *middle) in block.element.facets if block.element.dim == 2 else ():
            pairs += pairwise([first, *middle, last] if halved else [first, last])
        owners += [np.arange(span.start, span.stop)] * len(pairs)
        sides += [block.nodes[:, pair] for pair in pairs]
    ends = np.vstack(sides)
    return Edges(np.concatenate(owners), ends, set_keys(ends))


def groups(count: int, first: Ints, second: Ints) -> Ints:
    """Labels `count` things so that the linked ones, and only they, share a label."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def equal_pairs(keys: Ints) -> Ints:
    """The places, as two rows, of each key and the next one that equals it."""
    order = np.argsort(keys)
    repeats = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return np.array([order[repeats], order[repeats + 1]])


class Hinges(NamedTuple):
    """The edges (in 2D the nodes) that exactly two faces share."""

    faces: Ints  # (hinges, 2)
    ends: Ints  # (hinges, 2), in the direction in which the first face runs
    agree: Bools  # whether the two faces have the same orientation

    def cosines(self, normals: Floats) -> Floats:
        """Of the angle by which the surface turns at each hinge, from the faces' unit normals."""
        sides = (normals.take(each, axis=0) for each in self.faces.T)
        return np.einsum("hx,hx->h", *sides) * np.where(self.agree, 1, -1)

    def angles(self, normals: Floats) -> Floats:
        """Those angles, in degrees."""
        return np.degrees(np.arccos(self.cosines(normals).clip(-1, 1)))


def hinges(faces: Cells) -> Hinges:
    owners, sides, directions = [], [], []
    for block, span in faces.spans():
        for edge in block.element.shape.edges if faces.dim == 2 else ((0, 0), (1, 1)):
            ends = block.nodes[:, edge]
            owners.append(np.arange(span.start, span.stop))
            sides.append(ends)
            directions.append(ends[:, 0] < ends[:, 1] if faces.dim == 2 else np.full(len(block), edge[0] > 0))
    owner, ends, forward = np.concatenate(owners), np.vstack(sides), np.concatenate(directions)
    keys = set_keys(ends)
    order = np.argsort(keys, kind="stable")
    _, start, counts = np.unique(keys[order], return_index=True, return_counts=True)
    first, second = order[start[counts == 2]], order[start[counts == 2] + 1]
    pairs = np.column_stack([owner[first], owner[second]])
    return Hinges(pairs, ends[first], forward[first] != forward[second])


def sectors(facets: Ints, joints: Hinges, is_smooth: Bools) -> Ints:
    """Labels the corners of triangles or lines. Those at one node share a label where smooth hinges join them."""
    faces, ends = joints.faces[is_smooth].T, joints.ends[is_smooth]
    corners = facets.shape[1] * faces[:, :, None] + (facets[faces][:, :, None] == ends[:, :, None]).argmax(axis=3)
    return groups(facets.size, *corners.reshape(2, -1)).reshape(facets.shape)


def orientation_signs(faces: Cells) -> Floats:
    """-1 for each face that is turned against the majority of its patch, else 1."""
    count = len(faces)
    (first, second), agree = (joints := hinges(faces)).faces.T, joints.agree
    # Each face has two sides; the sides that continue each other form one component.
    rows = np.concatenate([first, first + count])
    columns = np.concatenate([second + count * ~agree, second + count * agree])
    side = groups(2 * count, rows, columns)
    front, back = side[:count], side[count:]
    votes = np.bincount(front, minlength=side.max() + 1)
    keep = (votes[front] > votes[back]) | ((votes[front] == votes[back]) & (front <= back))
    return np.where(keep, 1.0, -1.0)

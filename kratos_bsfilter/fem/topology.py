"""How cells touch: skins, repeated faces, neighbours and orientation."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints
from .mesh import Block, Cells


def _scrambled(nodes: Ints) -> Ints:
    bits = (nodes.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    for factor in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(32))


def _keys(corners: Ints) -> Ints:
    """A 64-bit hash of each row's set of nodes. Sorting these is far faster than sorting rows."""
    code = _scrambled(np.arange(corners.max(initial=0) + 1))
    keys = np.zeros(len(corners), np.uint64)
    for column in corners.T:
        keys += code[column]
    return keys


def _cell_keys(cells: Cells) -> Ints:
    return np.concatenate([np.zeros(0, np.uint64), *(_keys(block.corners) for block in cells)])


def distinct(cells: Cells) -> Cells:
    """Keeps the first of the cells that share all corners."""
    first = np.zeros(len(cells), bool)
    first[np.unique(_cell_keys(cells), return_index=True)[1]] = True
    return cells.select(first)


def among(cells: Cells, others: Cells) -> Bools:
    """Which cells also stand in `others`, in any node order."""
    return np.isin(_cell_keys(cells), _cell_keys(others))


def skin(volume: Cells) -> Cells:
    """The facets that bound only one cell, facing outwards."""
    sides = [(block, *facet) for block in volume if block.element.dim > 1 for facet in block.element.facets]
    if not sides:
        return Cells()
    keys = [_keys(block.nodes[:, nodes[: element.corner_count]]) for block, element, nodes in sides]
    values, counts = np.unique(np.concatenate(keys), return_counts=True)
    outer = values[counts == 1]
    parts: dict[tuple[str, str], list[Block]] = {}
    for (block, element, nodes), side_keys in zip(sides, keys, strict=True):
        rows = outer.take(np.searchsorted(outer, side_keys), mode="clip") == side_keys if len(outer) else []
        part = Block(element, block.nodes[rows][:, nodes], block.ids[rows], f"a face of {block.noun}")
        parts.setdefault((element.name, part.noun), []).append(part)
    return Cells(*map(_joined, parts.values()))


def _joined(blocks: list[Block]) -> Block:
    nodes, ids = np.vstack([each.nodes for each in blocks]), np.concatenate([each.ids for each in blocks])
    return Block(blocks[0].element, nodes, ids, blocks[0].noun)


class Hinges(NamedTuple):
    """The edges (in 2D the nodes) that exactly two faces share."""

    faces: Ints  # (hinges, 2)
    ends: Ints  # (hinges, 2), in the direction in which the first face runs
    agree: Bools  # whether the two faces have the same orientation


def hinges(faces: Cells) -> Hinges:
    owners, sides, directions = [], [], []
    for block, span in faces.spans():
        for edge in block.element.shape.edges if faces.dim == 2 else ((0, 0), (1, 1)):
            ends = block.nodes[:, edge]
            owners.append(np.arange(span.start, span.stop))
            sides.append(ends)
            directions.append(ends[:, 0] < ends[:, 1] if faces.dim == 2 else np.full(len(block), edge[0] > 0))
    owner, ends, forward = np.concatenate(owners), np.vstack(sides), np.concatenate(directions)
    keys = _keys(ends)
    order = np.argsort(keys, kind="stable")
    _, start, counts = np.unique(keys[order], return_index=True, return_counts=True)
    first, second = order[start[counts == 2]], order[start[counts == 2] + 1]
    pairs = np.column_stack([owner[first], owner[second]])
    return Hinges(pairs, ends[first], forward[first] != forward[second])


def orientation_signs(faces: Cells) -> Floats:
    """-1 for each face that is turned against the majority of its patch, else 1."""
    count = len(faces)
    (first, second), agree = (joints := hinges(faces)).faces.T, joints.agree
    # Each face has two sides; the sides that continue each other form one component.
    rows = np.concatenate([first, first + count])
    columns = np.concatenate([second + count * ~agree, second + count * agree])
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(2 * count, 2 * count))
    side = connected_components(graph, directed=False)[1]
    front, back = side[:count], side[count:]
    votes = np.bincount(front, minlength=side.max() + 1)
    keep = (votes[front] > votes[back]) | ((votes[front] == votes[back]) & (front <= back))
    return np.where(keep, 1.0, -1.0)

"""Gives nodes to the pieces of entities, so that pieces which touch share theirs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ...fem.elements import Element, element_with
from ...fem.topology import scrambled
from .layout import Layout

_DENOMINATOR = 192  # of the corners' weights at any node of a piece; a pyramid brings the factor 3


class Pieces(NamedTuple):
    """What takes the place of some rows of a block."""

    shape: Element
    parents: Ints  # each one's row
    choices: Ints  # each one's place in `patterns`
    patterns: Floats  # the corners as means of the parent's, indexed [pattern, corner, parent's corner]


class Children(NamedTuple):
    shape: Element
    parents: Ints
    nodes: Ints


class Division(NamedTuple):
    """The added nodes are counted on from the old ones."""

    children: dict[int, list[Children]]  # by the place of the block in the layout
    weights: sparse.csr_array  # the old shape functions at the added nodes
    homes: Ints  # for each added node, the key of the old edge, face or cell inside which it lies


def divided(layout: Layout, pieces: Mapping[int, Sequence[Pieces]]) -> Division:
    """Numbers the pieces' nodes. A node's key is the old corners' weights at it, on which all entities agree."""
    count = len(layout.source.node_ids)
    code = scrambled(np.arange(count))
    # Cells come first, since a linear condition may lie on a curved face.
    order = sorted(pieces, key=lambda index: -layout.placed[index].cells.dim)
    keys, old_nodes, asked = [], [], []
    for index in order:
        _, shape, nodes = layout.placed[index]
        assert shape is not None
        keys.append((code[nodes[:, : shape.corner_count]] @ _shares(shape, shape.nodes).T).ravel())
        old_nodes.append(nodes.ravel())
    for index in order:
        _, shape, nodes = layout.placed[index]
        assert shape is not None
        for each in pieces[index]:
            points, places = _reference_points(shape, each)
            slots = each.parents[:, None] * len(points) + places[each.choices]
            is_used = np.bincount(slots.ravel(), minlength=len(nodes) * len(points)) > 0
            rows, columns = np.nonzero(is_used.reshape(len(nodes), -1))
            codes, shares = code[nodes[rows, : shape.corner_count]], _shares(shape, points)[columns]
            keys.append(np.einsum("ij,ij->i", codes, shares))
            values = np.round(shape.values(points) * 2.0**40) / 2.0**40  # Zeros and halves must be exact.
            asked.append((index, each, (np.cumsum(is_used) - 1)[slots], rows, columns, codes, shares, values))

    old = np.concatenate(old_nodes)
    _, first, inverse = np.unique(np.concatenate(keys), return_index=True, return_inverse=True)
    is_added = np.bincount(first[first >= len(old)], minlength=len(inverse)) > 0
    numbers = count - 1 + np.cumsum(is_added)
    numbers[: len(old)] = old
    numbers = numbers[first[inverse]]

    children: dict[int, list[Children]] = {index: [] for index in order}
    weights, homes, start = [], [], len(old)
    for index, each, slots, rows, columns, codes, shares, values in asked:
        children[index].append(Children(each.shape, each.parents, numbers[start + slots]))
        own = is_added[start : (start := start + len(rows))]
        homes.append((codes[own] * (shares[own] > 0)).sum(axis=1))
        parents = layout.placed[index].nodes[rows[own]]
        entries = values[columns[own]].ravel(), parents.ravel(), np.arange(len(parents) + 1) * parents.shape[1]
        weights.append(sparse.csr_array(entries, shape=(len(parents), count)))
    matrix = sparse.vstack(weights, format="csr")
    matrix.eliminate_zeros()
    matrix.sum_duplicates()
    return Division(children, matrix, np.concatenate(homes))


def _shares(shape: Element, points: Floats) -> Ints:
    """The corners' weights as whole numbers, indexed [point, corner]."""
    return np.rint(_DENOMINATOR * element_with(shape.dim, shape.corner_count).values(points)).astype(np.uint64)


def _reference_points(parent: Element, pieces: Pieces) -> tuple[Floats, Ints]:
    """The pieces' distinct nodes in the parent's reference coordinates, and their places by [pattern, node]."""
    linear = element_with(pieces.shape.dim, pieces.shape.corner_count)
    means = linear.values(pieces.shape.nodes) @ pieces.patterns
    corners, is_pyramid = parent.nodes[: parent.corner_count].copy(), parent.shape.apex is not None
    if is_pyramid:  # Straight lines are not straight in the collapsed cube.
        corners[:, :2] -= 0.5
    points, places = np.unique((means @ corners).reshape(-1, parent.dim).round(9) + 0.0, axis=0, return_inverse=True)
    if is_pyramid:
        points[:, :2] = 0.5 + points[:, :2] / points[:, 2:].clip(min=1e-9)
    return points, places.reshape(means.shape[:2])

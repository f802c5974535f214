"""A mesh whose cells are cut into pieces, with its groups.

A piece's nodes are *spots* of its cell: each is the middle of two of the cell's corners, where the centre counts as one
more corner. The middle of a corner and itself is that corner.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._arrays import Floats, Ints
from ....fem.elements import Element, element_with
from ....fem.mesh import Block, Cells
from ..grouped import Group, GroupedMesh


class Pieces(NamedTuple):
    """The pieces into which the cells of one block are cut."""

    element: Element
    parents: Ints  # ascending rows of the block
    spots: Ints  # (pieces, nodes, 2)


Cut = Callable[[Block], Pieces | None]  # None for a block that stays


@cache
def spot_weights(element: Element) -> Floats:
    """The weights of a cell's nodes in each spot, indexed [corner, corner, node]."""
    corners = element.nodes[: element.corner_count]
    corners = np.vstack([corners, corners.mean(axis=0)])
    spots = (corners[:, None] + corners) / 2
    for node, ends in enumerate(element.extra_nodes, element.corner_count):
        if len(ends) == 2:  # A pyramid's apex has no single place in its reference cube.
            spots[ends] = spots[ends[::-1]] = element.nodes[node]
    return element.values(spots.reshape(-1, element.dim)).round(14).reshape(len(corners), len(corners), -1)


def simplices_of(block: Block, parents: Ints, corners: Ints) -> Pieces:
    """The simplices with these local corners of their parents, but for those without size in a collapsed cell."""
    dim, is_quadratic = block.element.dim, bool(block.element.extra_nodes)
    element = element_with(dim, (dim + 1) * (dim + 2) // 2 if is_quadratic else dim + 1)
    spots = corners[:, np.array([*((each, each) for each in range(dim + 1)), *element.extra_nodes])]
    is_kept = np.diff(np.sort(block.corners)).min(axis=1)[parents] > 0
    if len(rows := np.flatnonzero(~is_kept)):
        ends = np.column_stack([block.corners[parents[rows]], np.full(len(rows), -1)])
        nodes = np.take_along_axis(ends[:, None], spots[rows], axis=2)
        is_kept[rows] = np.diff(np.sort(nodes[:, : dim + 1, 0])).all(axis=1)
        # A diagonal may be an edge too, or a face's diagonal. Its middle is then that one's.
        sizes = np.count_nonzero(spot_weights(block.element), axis=2).astype(np.int8)
        first, second = np.moveaxis(nodes[..., None] == ends[:, None, None], 2, 0)
        best = np.where(first[..., None] & second[..., None, :], sizes, 99).reshape(*nodes.shape[:2], -1).argmin(axis=2)
        spots[rows] = np.stack(np.divmod(best, len(sizes)), axis=2)
    return Pieces(element, parents[is_kept], spots[is_kept])


def in_pieces(mesh: GroupedMesh, cut_cells: Cut, cut_sides: Cut) -> GroupedMesh:
    """The mesh with its cells and its groups' sides cut.

    A cell's first piece keeps its id. New ids are also above those that the deck gives to other things.
    """
    nodes, problem = _Nodes(mesh), mesh.problem
    last_id = max(mesh.cell_ids.max(), np.abs(problem.other_element_ids).max(initial=0) if problem else 0)
    alike: dict[Element, list[tuple[Block, Ints]]] = {}
    for block, span in mesh.cells.spans():
        own, parents = nodes.cut(block, cut_cells(block), span.start)
        is_further = np.diff(parents, prepend=-1) == 0
        ids = np.where(is_further, last_id + np.cumsum(is_further), own.ids)
        last_id += is_further.sum()
        alike.setdefault(own.element, []).append((replace(own, ids=ids, noun="element"), span.start + parents))
    parts = [each for same in alike.values() for each in same]
    cells, parents = Cells(*(block for block, _ in parts)).joined(), np.concatenate([each for _, each in parts])

    weights = sparse.vstack([sparse.csr_array((0, len(mesh.points))), *nodes.weights], format="csr")
    points = np.vstack([mesh.points, weights @ mesh.points])
    last_id = max(mesh.node_ids[-1], np.abs(problem.other_node_ids).max(initial=0) if problem else 0)
    node_ids = np.append(mesh.node_ids, last_id + 1 + np.arange(weights.shape[0]))
    used = cells.touched_nodes(len(points))
    new_index, homes = np.cumsum(used) - 1, abs(weights)

    def followed(group: Group) -> Group:
        """The group on the new mesh. A set of bare nodes gains the new nodes that lie between its own."""
        is_own, marked = np.zeros(len(mesh.cells), bool), np.zeros(len(points), bool)
        is_own[group.cells] = marked[group.nodes] = True
        old = mesh.cells.select(is_own) + group.faces + group.edges
        if not old.touched_nodes(len(mesh.points))[group.nodes].all():
            marked[len(mesh.points) :] = homes @ ~marked[: len(mesh.points)] == 0
        faces, edges = (
            Cells(*(nodes.cut(block, cut_sides(block))[0] for block in sides)).joined()
            for sides in (group.faces, group.edges)
        )
        marked |= (cells.select(is_own[parents]) + faces + edges).touched_nodes(len(points))
        sides = faces.renumbered(new_index), edges.renumbered(new_index)
        return Group(new_index[marked & used], np.flatnonzero(is_own[parents]), *sides)

    groups = {name: new for name, group in mesh.groups.items() if len((new := followed(group)).nodes)}
    return replace(mesh, points=points[used], node_ids=node_ids[used], cells=cells.renumbered(new_index), groups=groups)


class _Nodes:
    """Gives each spot its node. A spot is known by its two ends, so that neighbours share it."""

    def __init__(self, mesh: GroupedMesh) -> None:
        self._old_count = self._count = len(mesh.points)
        self._keys: Ints = np.array([-1])  # ascending
        self._nodes: Ints = np.array([-1])
        self.weights: list[sparse.csr_array] = []  # of the old nodes in the added ones
        for block in mesh.cells:
            if block.element.name == "tetrahedron10":  # An edge may be a neighbour's diagonal.
                self._learn(_keys(block.nodes[:, block.element.extra_nodes]).ravel(), block.nodes[:, 4:].ravel())

    def cut(self, block: Block, pieces: Pieces | None, first_cell: int | None = None) -> tuple[Block, Ints]:
        """The pieces, and their parents. Sides have no `first_cell`, and add no nodes."""
        if pieces is None:
            return block, np.arange(len(block))
        (element, parents, spots), weights = pieces, spot_weights(block.element)
        centres = self._old_count + (first_cell or 0) + np.arange(len(block))
        keys = _keys(np.column_stack([block.corners, centres])[parents[:, None, None], spots])
        first, second = np.moveaxis(spots, 2, 0)
        nodes = block.nodes[parents[:, None], weights.argmax(axis=2)[first, second]]
        is_old = (np.count_nonzero(weights, axis=2) == 1)[first, second]
        if first_cell is not None:
            rows, columns = np.argwhere(~is_old)[self._learn(keys[~is_old])].T
            values = weights[first[rows, columns], second[rows, columns]]
            starts = np.arange(len(rows) + 1) * block.element.node_count
            table = values.ravel(), block.nodes[parents[rows]].ravel(), starts
            self.weights.append(sparse.csr_array(table, shape=(len(rows), self._old_count)))
        nodes[~is_old] = self._nodes[np.searchsorted(self._keys, keys[~is_old])]
        return Block(element, nodes, block.ids[parents], block.noun), parents

    def _learn(self, keys: Ints, nodes: Ints | None = None) -> Ints:
        """Records the nodes of the unknown keys, or gives them new ones. Returns where each first stands in `keys`."""
        known = len(self._keys)
        self._keys, places = np.unique(np.append(self._keys, keys), return_index=True)
        fresh = places[places >= known] - known
        if nodes is None:
            nodes = np.zeros(len(keys), int)
            nodes[fresh] = self._count + np.arange(len(fresh))
            self._count += len(fresh)
        self._nodes = np.append(self._nodes, nodes)[places]
        return fresh


def _keys(ends: Ints) -> Ints:
    return np.minimum(ends[..., 0], ends[..., 1]).astype(np.int64) << 32 | np.maximum(ends[..., 0], ends[..., 1])

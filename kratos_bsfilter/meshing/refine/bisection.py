"""Divides some triangles or tetrahedra, and their neighbours so far that no node hangs.

All entities cut their chosen edges in one order, the longest first. So two that share a face cut it alike.
"""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints, ascending
from ...fem.geometry import lengths
from ...fem.mesh import Block, Cells
from ...fem.topology import facets, set_keys
from .division import Pieces
from .layout import edge_keys


class Bisection:
    def __init__(self, points: Floats, cells: Cells, listed: Cells) -> None:
        ends = np.vstack([each.nodes[:, np.array(each.element.shape.edges)].reshape(-1, 2) for each in cells])
        self._keys, first = np.unique(set_keys(ends), return_index=True)
        order = np.argsort(-lengths(points[ends[first, 0]] - points[ends[first, 1]]), kind="stable")
        self._ranks, count = np.argsort(order), len(order)
        # Whatever is cut at all is cut at its longest edge too, which keeps the angles from closing.
        tables = [self._ranks_in(block) for block in cells + facets(cells.of_dim(3))]
        pairs = np.hstack([[each.ravel(), np.repeat(each.min(axis=1), each.shape[1])] for each in tables])
        entails = sparse.csr_array((np.ones(pairs.shape[1], bool), tuple(pairs)), shape=(count, count))
        self._is_cut = np.zeros(count, bool)
        front = np.concatenate([self._ranks_in(block).ravel() for block in listed])
        while len(front := ascending(front[~self._is_cut[front]])):
            self._is_cut[front] = True
            front = entails[front].indices

    def _ranks_in(self, block: Block) -> Ints:
        """Each edge's place in the order, indexed [cell, edge]."""
        return self._ranks[np.searchsorted(self._keys, edge_keys(block))]

    def pieces(self, block: Block, rows: Ints) -> list[Pieces]:
        """The pieces of those rows of a block that have a cut edge."""
        shape, ranks = block.element, self._ranks_in(block.select(rows))
        is_cut, count, edges = self._is_cut[ranks], shape.corner_count, np.array(shape.shape.edges)
        if not len(parents := np.flatnonzero(is_cut.any(axis=1))):
            return []
        # A piece's corners are the parent's, or, counted on from these, the middles of its edges.
        corners = np.tile(np.arange(count), (len(parents), 1))
        for turn in np.argsort(ranks, axis=1).T:
            edge = turn[parents]
            at_start, at_end = (corners == end[:, None] for end in edges[edge].T)
            cut = is_cut[parents, edge] & at_start.any(axis=1) & at_end.any(axis=1)
            first, second = (np.where(at & cut[:, None], count + edge[:, None], corners) for at in (at_start, at_end))
            corners, parents = np.vstack([first, second[cut]]), np.concatenate([parents, parents[cut]])
        means = np.vstack([np.eye(count), np.eye(count)[edges].mean(axis=1)])
        _, examples, choices = np.unique(corners @ len(means) ** np.arange(count), True, True)
        order = np.argsort(parents, kind="stable")
        return [Pieces(shape, rows[parents[order]], choices[order], means[corners[examples]])]

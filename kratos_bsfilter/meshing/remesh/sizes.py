"""The element sizes of a fresh mesh. They are tied to the initial mesh, so that they cannot creep."""

import numpy as np
from scipy.spatial import cKDTree

from ..._arrays import Floats, Ints
from ...fem.geometry import lengths, measures
from ...fem.simplices import as_cells, edges_of

_MOST_GROWTH = 1.5  # in the number of cells, as a part grows


class Sizing:
    """A piece of material keeps the size that the user gave it. As the part shrinks, all sizes shrink with it."""

    def __init__(self, points: Floats, corners: Ints, element_size: float | None) -> None:
        edges = edges_of(corners)
        nodes, counts = np.unique(edges, return_counts=True)
        spans = lengths(points[edges[:, 0]] - points[edges[:, 1]])
        self._sizes = np.bincount(edges.ravel(), np.repeat(spans, 2))[nodes] / counts
        self._tree, self.cell_count = cKDTree(points[nodes]), len(corners)
        self._factor = element_size and element_size / float(np.median(spans))
        self._capacity = capacity(points, corners, self._at(points))

    def _at(self, reference: Floats) -> Floats:
        return self._sizes[self._tree.query(reference)[1]]

    def __call__(self, points: Floats, corners: Ints, reference: Floats, fineness: Floats | None) -> tuple[Floats, int]:
        """The sizes at the nodes, and the number of cells to aim at. `reference` is where the nodes were at first."""
        sizes, dim = self._at(reference), corners.shape[1] - 1
        growth = capacity(points, corners, sizes) / self._capacity
        wanted = growth / self._factor**dim if self._factor else min(max(growth, 1.0), _MOST_GROWTH)
        finer = sizes if fineness is None else sizes / fineness
        more = capacity(points, corners, finer) / capacity(points, corners, sizes)
        return finer * (growth / wanted) ** (1 / dim), round(wanted * more * self.cell_count)


def capacity(points: Floats, corners: Ints, sizes: Floats) -> float:
    """The number of cells of these sizes that would fit, up to a factor."""
    return float(np.sum(measures(points, as_cells(corners)) / sizes[corners].mean(axis=1) ** (corners.shape[1] - 1)))

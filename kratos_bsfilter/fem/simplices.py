"""Lines, triangles and tetrahedra as plain rows of nodes."""

from itertools import combinations

import numpy as np

from .._arrays import Bools, Floats, Ints
from .elements import element_with
from .mesh import Block, Cells
from .topology import set_keys


def as_cells(rows: Ints, dim: int | None = None) -> Cells:
    """The rows as cells: linear simplices, unless `dim` says otherwise."""
    element = element_with(rows.shape[1] - 1 if dim is None else dim, rows.shape[1])
    return Cells(Block(element, rows, np.arange(len(rows))))


def facets_of(cells: Ints) -> tuple[Ints, Ints]:
    """Each facet once, facing out of a cell, and the number of cells that it bounds."""
    sides = np.array(element_with(cells.shape[1] - 1, cells.shape[1]).shape.facets)
    every = cells[:, sides].reshape(-1, sides.shape[1])
    _, first, counts = np.unique(set_keys(every), return_index=True, return_counts=True)
    return every[first], counts


def edges_of(rows: Ints) -> Ints:
    """Each edge once."""
    every = rows[:, list(combinations(range(rows.shape[1]), 2))].reshape(-1, 2)
    return every[np.unique(set_keys(every), return_index=True)[1]]


def find(rows: Ints, wanted: Ints) -> Ints:
    """Where each wanted row stands in `rows`, in any order of its nodes; -1 where it does not, or names -1."""
    if not len(rows) or not len(wanted):
        return np.full(len(wanted), -1)
    keys, wanted_keys = set_keys(rows), set_keys(wanted.clip(min=0))
    order = np.argsort(keys)
    found = order.take(np.searchsorted(keys[order], wanted_keys), mode="clip")
    return np.where((keys[found] == wanted_keys) & (wanted >= 0).all(axis=1), found, -1)


def with_middles(rows: Ints, edges: Ints, middles: Ints) -> Ints:
    """The rows as quadratic simplices. `middles` has the middle node of each of the `edges`."""
    local = np.array(element_with(rows.shape[1] - 1, rows.shape[1]).shape.edges)
    return np.hstack([rows, middles[find(edges, rows[:, local].reshape(-1, 2))].reshape(len(rows), len(local))])


def touched(rows: Ints, count: int) -> Bools:
    """Which of `count` nodes the rows name."""
    return np.bincount(rows.ravel(), minlength=count) > 0


def directions(points: Floats, rows: Ints) -> Floats:
    """The tangents of lines, or the normals of triangles; each as long as the line, or twice the area."""
    arms = points[rows[:, 1:]] - points[rows[:, :1]]
    return arms[:, 0] if rows.shape[1] == 2 else np.cross(arms[:, 0], arms[:, 1])

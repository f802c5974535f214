"""Meshes of triangles or tetrahedra with labels, as the mesher takes and gives them."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.elements import element_with
from ...fem.mesh import Block, Cells
from ...fem.topology import set_keys

RIDGE_ANGLE = 45.0  # degrees; MMG's default


@dataclass
class Layer:
    """The cells, or some of their facets. The mesher never mixes two labels, and leaves the kept ones alone."""

    rows: Ints
    labels: Ints
    kept: Bools

    @classmethod
    def plain(cls, rows: Ints) -> "Layer":
        return cls(rows, np.zeros(len(rows), int), np.zeros(len(rows), bool))


@dataclass
class Labelled:
    points: Floats
    cells: Layer
    facets: Layer
    edges: Layer  # on a solid's skin or in a shell: kept ones, and sharp ones with the label 1
    origins: Ints  # for a node that must stay or has stayed, its index in the old mesh; else -1
    is_planar: bool
    corners: Ints = field(default_factory=lambda: np.zeros(0, int))  # nodes, beside those that the mesher finds
    ridge_angle: float = RIDGE_ANGLE  # The mesher finds the edges and corners that turn by more, and makes no new ones.

    @property
    def is_shell(self) -> bool:
        return self.cells.rows.shape[1] == 3 and not self.is_planar


def as_cells(rows: Ints, dim: int | None = None) -> Cells:
    """Linear simplices, unless `dim` says otherwise."""
    element = element_with(rows.shape[1] - 1 if dim is None else dim, rows.shape[1])
    return Cells(Block(element, rows, np.arange(len(rows))))


def facets_of(cells: Ints) -> tuple[Ints, Ints]:
    """Each facet once, facing out of a cell, and the number of cells that it bounds."""
    sides = np.array(element_with(cells.shape[1] - 1, cells.shape[1]).shape.facets)
    every = cells[:, sides].reshape(-1, sides.shape[1])
    _, first, counts = np.unique(set_keys(every), return_index=True, return_counts=True)
    return every[first], counts


def find_interfaces(cells: Ints, labels: Ints, facets: Ints) -> Bools:
    """Which of the facets bound the cells of one label."""
    skins = [facets_of(cells[labels == label]) for label in np.unique(labels)]
    return find(np.vstack([rows[counts == 1] for rows, counts in skins]), facets) >= 0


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


def touched(rows: Ints, count: int) -> Bools:
    return np.bincount(rows.ravel(), minlength=count) > 0


def directions(points: Floats, rows: Ints) -> Floats:
    """The tangents of lines, or the normals of triangles; each as long as the line, or twice the area."""
    arms = points[rows[:, 1:]] - points[rows[:, :1]]
    return arms[:, 0] if rows.shape[1] == 2 else np.cross(arms[:, 0], arms[:, 1])

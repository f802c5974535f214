"""Meshes of triangles or tetrahedra with labels, as the mesher takes and gives them."""

from dataclasses import dataclass, field

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ...fem.simplices import facets_of, find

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


def find_interfaces(cells: Ints, labels: Ints, facets: Ints) -> Bools:
    """Which of the facets bound the cells of one label."""
    skins = [facets_of(cells[labels == label]) for label in np.unique(labels)]
    return find(np.vstack([rows[counts == 1] for rows, counts in skins]), facets) >= 0

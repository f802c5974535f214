"""Small meshers for the cases, on SciPy's Delaunay triangulation."""

from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay

from kratos_bsfilter.fem.elements import element_with
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.quality import quality
from kratos_bsfilter.fem.topology import skin


def solid_cells(cells: np.ndarray) -> Cells:
    return Cells(Block(element_with(3, cells.shape[1]), cells, np.arange(len(cells))))


def skin_faces(cells: np.ndarray) -> np.ndarray:
    """The outward faces of a mesh of tetrahedra or hexahedra."""
    return skin(solid_cells(cells)).blocks[0].nodes


def delaunay(points: np.ndarray, keep: Callable[[np.ndarray], Any] | None = None) -> np.ndarray:
    """The positively oriented triangles or tetrahedra for which `keep` holds."""
    cells = Delaunay(points).simplices
    cells = cells[keep(cells)] if keep else cells
    flipped = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[flipped, :2] = cells[flipped, 1::-1]
    return cells


def staggered_rectangle(width: float, height: float, size: float) -> np.ndarray:
    """Points for nearly equilateral triangles on a rectangle about the origin, which is one of them."""
    columns, rows = max(1, round(width / size / 2)), max(1, round(height / size / 3**0.5))
    even = np.arange(-columns, columns + 1.0)
    odd = np.concatenate([[-columns], even[:-1] + 0.5, [columns]])
    points = [(x, row) for row in range(-rows, rows + 1) for x in (odd if row % 2 else even)]
    return np.array(points) * (width / 2 / columns, height / 2 / rows)


def body_centred_lattice(low: np.ndarray, high: np.ndarray, size: float) -> np.ndarray:
    """Points whose Delaunay tetrahedra are all alike, with the volume of a regular one of edge `size`."""
    spacing = 2 ** (1 / 6) * size
    axes = [np.arange(np.floor(a / spacing), np.ceil(b / spacing) + 1) for a, b in zip(low, high, strict=True)]
    corners = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    return spacing * np.vstack([corners, corners + 0.5])


def remove_slivers(points: np.ndarray, cells: np.ndarray, movable: np.ndarray, size: float) -> None:
    """Shakes the movable nodes of the worst tetrahedra, and keeps each move that improves them."""
    random = np.random.default_rng(0)
    values = quality(points, solid_cells(cells))
    cell_of_entry = np.repeat(np.arange(len(cells)), 4)
    around = sparse.csr_array((np.ones(cells.size, bool), (cells.ravel(), cell_of_entry)))
    for _ in range(300):
        nodes = np.unique(cells[values < 0.3])
        nodes = nodes[movable[nodes]]
        if len(nodes) == 0:
            return
        # Only nodes that share no cell may move together.
        rank = np.zeros(len(points))
        rank[nodes] = random.uniform(1, 2, len(nodes))
        rings = around[nodes]
        nodes = nodes[np.maximum.reduceat(rank[cells[rings.indices]].max(axis=1), rings.indptr[:-1]) == rank[nodes]]
        rings = around[nodes]
        before = points[nodes]
        points[nodes] += random.normal(scale=0.08 * size, size=before.shape)
        trial = quality(points, solid_cells(cells[rings.indices]))
        starts = rings.indptr[:-1]
        better = np.minimum.reduceat(trial, starts) > np.minimum.reduceat(values[rings.indices], starts)
        points[nodes[~better]] = before[~better]
        kept = np.repeat(better, np.diff(rings.indptr))
        values[rings.indices[kept]] = trial[kept]


def tetrahedra_of_cube() -> np.ndarray:
    """Six about the main diagonal, as corner offsets; they match from cube to cube."""
    paths = [
        np.cumsum(np.vstack([np.zeros(3, int), np.eye(3, dtype=int)[list(axes)]]), axis=0)
        for axes in permutations(range(3))
    ]
    return np.array([path if np.linalg.det(path[1:]) > 0 else path[[1, 0, 2, 3]] for path in paths])

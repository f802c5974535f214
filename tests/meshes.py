"""Small meshes of every element type."""

from itertools import permutations

import numpy as np

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells
from kratos_bsfilter.fem.topology import skin

SQUARE = [(0, 0, 0), (2, 0, 0), (2, 2, 0), (0, 2, 0)]
CUBE = SQUARE + [(x, y, 2) for x, y, _ in SQUARE]
_INWARD_FACES = [(0, 1, 2, 3), (4, 7, 6, 5), (0, 4, 5, 1), (1, 5, 6, 2), (2, 6, 7, 3), (3, 7, 4, 0)]
_PATHS = [np.cumsum([(0, 0, 0), *2 * np.eye(3, dtype=int)[list(p)]], axis=0) for p in permutations(range(3))]
# How each family fills a square or a cube of side 2.
SPLITS = {
    "line": [SQUARE[:2]],
    "triangle": [SQUARE[:3], [SQUARE[0], *SQUARE[2:]]],
    "quadrilateral": [SQUARE],
    "tetrahedron": [p if np.linalg.det(p[1:]) > 0 else p[[1, 0, 2, 3]] for p in _PATHS],
    "hexahedron": [CUBE],
    "prism": [[CUBE[i] for i in row] for row in ((0, 1, 2, 4, 5, 6), (0, 2, 3, 4, 6, 7))],
    "pyramid": [[*(CUBE[i] for i in face), (1, 1, 1)] for face in _INWARD_FACES],
}


def mixed_grid(kinds, counts):
    """The unit line, square or cube. The kinds take turns along x. Returns points and cells by kind."""
    dim = ELEMENTS[kinds[0]].dim
    counts = np.array([*np.broadcast_to(counts, dim), 1, 1][:3])
    origins = 2 * np.indices(counts).reshape(3, -1).T
    nodes = {}
    for turn, kind in enumerate(kinds):
        own = origins[origins[:, 0] // 2 % len(kinds) == turn]
        corners = own[:, None, None] + np.array(SPLITS[kind.rstrip("0123456789")], dtype=float)
        corners = corners.reshape(-1, *corners.shape[2:])
        extra = [corners[:, list(parents)].mean(axis=1, keepdims=True) for parents in ELEMENTS[kind].extra_nodes]
        nodes[kind] = np.concatenate([corners, *extra], axis=1)
    points, index = np.unique(np.vstack([each.reshape(-1, 3) for each in nodes.values()]), axis=0, return_inverse=True)
    rows = np.split(index.ravel(), np.cumsum([each.size // 3 for each in nodes.values()])[:-1])
    return points / (2 * counts), {
        kind: row.reshape(-1, ELEMENTS[kind].node_count) for kind, row in zip(kinds, rows, strict=True)
    }


def grid(kind, counts):
    points, cells = mixed_grid([kind], counts)
    return points, cells[kind]


def warped(points, amount=0.04):
    """A smooth distortion that leaves no two cells alike."""
    return points + amount * np.sin(5 * points[:, [1, 2, 0]] + 3 * points + (0.3, 1.1, 2.0))


def boundary(cells, where=None):
    """The skin of cells given by kind, by kind; only the faces on the marked nodes."""
    faces = skin(Cells(*(Block(ELEMENTS[kind], rows, np.arange(len(rows))) for kind, rows in cells.items())))
    faces = faces if where is None else faces.select(faces.within(where))
    return {block.element.name: np.array(block.nodes) for block in faces}


def sphere(count, radius=1.0, kind="triangle3"):
    points, cells = grid({"triangle3": "tetrahedron4", "quadrilateral4": "hexahedron8"}[kind], count)
    faces = boundary({"tetrahedron4" if kind == "triangle3" else "hexahedron8": cells})[kind]
    used, faces = np.unique(faces, return_inverse=True)
    directions = np.tan((points[used] - 0.5) * np.pi / 2)
    return radius * directions / np.linalg.norm(directions, axis=1, keepdims=True), faces.reshape(
        -1, ELEMENTS[kind].node_count
    )


def dome(kind="triangle3", counts=8):
    points, cells = grid(kind, counts)
    points[:, 2] = 0.25 * np.sin(np.pi * points[:, 0]) * np.sin(np.pi * points[:, 1])
    return points, cells


def layered(kind, aspect_ratio, count=6):
    """A unit cube whose layers thin geometrically towards z = 1. Returns the layers' heights too."""
    thicknesses = np.geomspace(1 / count, 1 / count / aspect_ratio, round(2.5 * np.log(aspect_ratio)))
    heights = np.concatenate([[0], np.cumsum(thicknesses)])
    heights += 1 - heights[-1]
    points, cells = grid(kind, (count, count, len(thicknesses)))
    points[:, 2] = np.interp(points[:, 2], np.linspace(0, 1, len(heights)), heights)
    return points, cells, heights


def relative_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()

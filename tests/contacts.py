"""Parts with slots and walls, and plain checks of every pair of faces that share no code with the guard."""

import meshes
import numpy as np
from kratos_bsfilter.examples.mdpa import CaseMesh
from scipy.spatial import cKDTree

from kratos_bsfilter.fem.elements import ELEMENTS
from kratos_bsfilter.fem.mesh import Block, Cells


def cells_of(kind, rows):
    return Cells(Block(ELEMENTS[kind], np.array(rows), 1 + np.arange(len(rows)), "element"))


def carved(kind, counts, is_gone=lambda x, y: x < 0):
    """A grid of unit squares or cubes, without those whose centre `is_gone`."""
    points, cells = meshes.grid(kind, counts)
    points = np.round(points * [*counts, 1][:3], 9)
    centres = points[cells].mean(axis=1)
    used, rows = np.unique(cells[~is_gone(centres[:, 0], centres[:, 1])], return_inverse=True)
    return points[used], rows.reshape(-1, cells.shape[1])


def fork(kind):
    """12 long and 6 wide. The slot lies between y = 2 and y = 4, from x = 6 on."""
    return carved(kind, (12, 6, 2)[: ELEMENTS[kind].dim], lambda x, y: (x > 6) & (abs(y - 3) < 1))


def channel():
    """A sheet that is bent to a U, with its legs where the fork has its slot's walls."""
    points, cells = carved("triangle3", (26, 3))
    way = points[:, 0] - 13
    return np.column_stack([np.maximum(abs(way) - 1, 0), 3 + np.clip(way, -1, 1), points[:, 1] * 2 / 3]), cells


def case(points, cells, body):
    """All of the skin or the shell is the design surface."""
    names = {"solid": "Element3D4N", "2D": "Element2D3N", "shell": "SurfaceElement3D3N"}
    mesh = CaseMesh(points, names[body], cells)
    kind = "tetrahedron4" if body == "solid" else "triangle3"
    (faces,) = [cells] if body == "shell" else meshes.boundary({kind: cells}).values()
    mesh.add_conditions("design_surface", "LineCondition2D2N" if body == "2D" else "SurfaceCondition3D3N", faces)
    return mesh


def crossings(points, faces):
    """How often an edge passes through a triangle, or in the plane through another line, that it does not touch."""
    edges = np.unique(np.sort(np.vstack([faces[:, [k, k - 1]] for k in range(faces.shape[1])]), axis=1), axis=0)
    e, f = np.nonzero((edges[:, None, :, None] != faces[None, :, None, :]).all(axis=(2, 3)))
    ends, corners = points[edges[e]], points[faces[f]]
    near = ((ends.min(axis=1) <= corners.max(axis=1)) & (ends.max(axis=1) >= corners.min(axis=1))).all(axis=1)
    ends, corners, dim = ends[near], corners[near], faces.shape[1]
    # The edge's start + t × its direction = the face's first corner + its edges × their weights
    columns = np.concatenate([ends[:, :1] - ends[:, 1:], corners[:, 1:] - corners[:, :1]], axis=1)[..., :dim]
    regular = abs(np.linalg.det(columns)) > 1e-9 * np.linalg.norm(columns, axis=2).prod(axis=1)
    rest = (ends[:, 0] - corners[:, 0])[regular, :dim, None]
    t, *weights = np.linalg.solve(columns[regular].swapaxes(1, 2), rest)[..., 0].T
    return int(np.sum((t > 0) & (t < 1) & (np.min(weights, axis=0) >= 0) & (np.sum(weights, axis=0) <= 1)))


def distance(points, faces, first, second):
    """Between the faces on two sets of nodes, from points a twentieth of an edge apart."""
    weights = np.indices([21] * faces.shape[1]).reshape(faces.shape[1], -1).T
    weights = weights[weights.sum(axis=1) == 20] / 20
    one, other = ((weights @ points[faces[each[faces].all(axis=1)]]).reshape(-1, 3) for each in (first, second))
    return cKDTree(one).query(other)[0].min()

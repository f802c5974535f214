"""Evaluating nodal fields at points that are not nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange, thread_count
from ._vectors import Vector, dot, minus, row_of, scaled
from .mesh import Cells

_CANDIDATES = 24
_BATCH = 100_000


def nearest_point_weights(points: Floats, cells: Cells, targets: Floats) -> tuple[sparse.csr_array, Floats]:
    """The matrix that interpolates linearly at the mesh's points nearest to `targets`, and their distances.

    A target that coincides with a node, but for the rounding of a mesh file, takes exactly its value.
    """
    tree = cKDTree(points)
    gaps, nearest = tree.query(targets, k=2)
    simplices = cells.simplices() if cells else np.arange(len(points))[:, None]
    nodes = np.repeat(nearest[:, :1], simplices.shape[1], axis=1)
    weights = np.zeros(nodes.shape)
    weights[:, 0] = 1.0
    between = gaps[:, 0] > 1e-4 * gaps[:, 1]
    distances = np.where(between, gaps[:, 0], 0.0)
    if cells and between.any():
        found, weights[between], distances[between] = nearest_simplices(points, simplices, targets[between])
        nodes[between] = simplices[found]
    starts = np.arange(len(targets) + 1) * nodes.shape[1]
    matrix = sparse.csr_array((weights.ravel(), nodes.ravel(), starts), shape=(len(targets), len(points)))
    return matrix, distances


def corner_weights(cells: Cells, node_count: int) -> sparse.csr_array | None:
    """The matrix that interpolates all nodes from those that are not in the middle of anything; None if none is."""
    matrix, is_corner = sparse.csr_array((node_count, node_count)), np.ones(node_count, bool)
    for block in cells:
        for index, parents in enumerate(block.element.extra_nodes, block.element.corner_count):
            nodes, first = np.unique(block.nodes[:, index], return_index=True)
            nodes, first = nodes[is_corner[nodes]], first[is_corner[nodes]]
            at = np.repeat(nodes, len(parents)), block.nodes[first][:, parents].ravel()
            matrix += sparse.csr_array((np.full(len(at[0]), 1 / len(parents)), at), shape=matrix.shape)
            is_corner[nodes] = False
    if is_corner.all():
        return None
    is_corner[matrix.indices] = True  # A hanging node is a corner of the finer cell.
    whole = sparse.diags_array(1.0 * ~is_corner) @ matrix + sparse.diags_array(1.0 * is_corner)
    return sparse.csr_array(whole)[:, is_corner]


def nearest_simplices(points: Floats, simplices: Ints, targets: Floats) -> tuple[Ints, Floats, Floats]:
    """For each target: the nearest simplex, the weights of the nearest point in it, and the distance."""
    centres, count = cKDTree(points[simplices].mean(axis=1)), min(_CANDIDATES, len(simplices))
    found, distances = np.empty(len(targets), np.int64), np.empty(len(targets))
    weights = np.empty((len(targets), simplices.shape[1]))
    mesh, targets = (
        (np.array(points, float, order="C"), np.array(simplices, np.int64, order="C")),
        np.array(targets, float, order="C"),
    )
    for start in range(0, len(targets), _BATCH):
        rows = slice(start, start + _BATCH)
        near = centres.query(targets[rows], k=range(1, count + 1), workers=thread_count())[1]
        _choose(*mesh, np.ascontiguousarray(near), targets[rows], found[rows], weights[rows], distances[rows])
    return found, weights, distances


@helper
def _edge(points: Floats, nodes: Ints, corner: int) -> Vector:
    """From a simplex' first corner to another; zero for one that it lacks."""
    return minus(row_of(points, nodes[corner if corner < len(nodes) else 0]), row_of(points, nodes[0]))


@helper
def _coordinates(a: Vector, b: Vector, c: Vector, arm: Vector) -> Vector:
    """The multiples of three edges that come closest to an arm, by the normal equations. Edges may be zero."""
    shift = 1e-14 * (dot(a, a) + dot(b, b) + dot(c, c)) + 1e-300
    aa = dot(a, a) + shift
    ab, ac = dot(a, b) / aa, dot(a, c) / aa
    bb = dot(b, b) + shift - ab * ab * aa
    bc = (dot(b, c) - ab * ac * aa) / bb
    cc = dot(c, c) + shift - ac * ac * aa - bc * bc * bb
    of_b = dot(b, arm) - ab * dot(a, arm)
    w = (dot(c, arm) - ac * dot(a, arm) - bc * of_b) / cc
    v = of_b / bb - bc * w
    return dot(a, arm) / aa - ab * v - ac * w, v, w


@kernel
def _choose(
    points: Floats, simplices: Ints, candidates: Ints, targets: Floats, found: Ints, weights: Floats, distances: Floats
) -> None:
    """Among each target's candidates, the one that its clipped barycentric weights miss by the least."""
    for index in prange(len(targets)):
        least = np.inf
        for rank in range(candidates.shape[1]):
            nodes = simplices[candidates[index, rank]]
            a, b, c = _edge(points, nodes, 1), _edge(points, nodes, 2), _edge(points, nodes, 3)
            arm = minus(row_of(targets, index), row_of(points, nodes[0]))
            u, v, w = _coordinates(a, b, c, arm)
            own = max(1 - u - v - w, 0.0), max(u, 0.0), max(v, 0.0), max(w, 0.0)
            share = 1 / (own[0] + own[1] + own[2] + own[3])
            miss = minus(
                minus(minus(arm, scaled(a, share * own[1])), scaled(b, share * own[2])), scaled(c, share * own[3])
            )
            if rank == 0 or dot(miss, miss) < least:
                least, found[index] = dot(miss, miss), candidates[index, rank]
                for corner in range(len(nodes)):
                    weights[index, corner] = share * own[corner]
        distances[index] = np.sqrt(least)

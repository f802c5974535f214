"""Evaluating nodal fields at points that are not nodes."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._arrays import Floats, Ints
from .geometry import lengths
from .mesh import Cells

_CANDIDATES = 24
_BATCH = 10_000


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
    found, distances = np.empty(len(targets), int), np.empty(len(targets))
    weights = np.empty((len(targets), simplices.shape[1]))
    for start in range(0, len(targets), _BATCH):
        rows = slice(start, start + _BATCH)
        near = centres.query(targets[rows], k=range(1, count + 1))[1]
        best, weights[rows], distances[rows] = _best_of(points, simplices[near], targets[rows])
        found[rows] = near[np.arange(len(near)), best]
    return found, weights, distances


def _best_of(points: Floats, candidates: Ints, targets: Floats) -> tuple[Ints, Floats, Floats]:
    corners = points[candidates] - targets[:, None, None]
    edges = corners[:, :, 1:] - corners[:, :, :1]
    metric = edges @ edges.swapaxes(2, 3)
    metric += 1e-14 * np.trace(metric, axis1=2, axis2=3)[..., None, None] * np.eye(edges.shape[2])
    along = np.linalg.solve(metric, -edges @ corners[:, :, 0, :, None])[..., 0]
    weights = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2).clip(min=0)
    weights /= weights.sum(axis=2, keepdims=True)
    misses = np.einsum("tck,tckx->tcx", weights, corners)
    best = np.arange(len(targets)), np.square(misses).sum(axis=2).argmin(axis=1)
    return best[1], weights[best], lengths(misses[best])

"""Finds the cells' own faces under faces that split the same surface in another way, and nodes in one place."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from .._arrays import Floats, Ints
from .geometry import integrate
from .mesh import Cells, element_size
from .topology import among, distinct, edges_of, equal_pairs, groups, orientation_signs, touching

# Two splits of a curved patch differ a little in area; half of a face differs by a factor of 2.
_AREA_RATIO = 1.5
_SAME_PLACE = 1e-6  # of an element
_SKEW = np.array([2, 3, 5]) ** 0.5 / 10**0.5


def matched(points: Floats, faces: Cells, own_faces: Cells) -> Cells:
    """`faces`, with each patch that covers some of `own_faces` exactly replaced by those.

    Such patches are triangles on a quadrilateral or the reverse, other diagonals, and faces of another order.
    """
    is_foreign = ~among(faces, own_faces, all_nodes=True)
    foreign = faces.select(is_foreign)
    candidates = touching(own_faces, foreign.touched_nodes(len(points)))
    if not candidates or candidates.dim != faces.dim:
        return faces
    patch = _patches(foreign, candidates)
    count = patch.max() + 1
    # A patch covers the faces of which it has all corners.
    has_node = (_summing(patch, count) @ _incidence(foreign, len(points), corners=False)).astype(bool)
    corners = _incidence(candidates, len(points), corners=True)
    shared = sparse.coo_array(has_node @ corners.T)
    is_whole = shared.data == corners.sum(axis=1)[shared.col]
    covering, covered = shared.row[is_whole], shared.col[is_whole]

    (areas, normals), (own_areas, own_normals) = integrate(points, foreign), integrate(points, candidates)
    area, covered_area = np.bincount(patch, areas, count), np.bincount(covering, own_areas[covered], count)
    fits = (area < _AREA_RATIO * covered_area) & (covered_area < _AREA_RATIO * area)
    covering, covered = covering[fits[covering]], covered[fits[covering]]

    # The given faces keep their say on which side is the front: beads grow towards it.
    fronts = _summing(patch, count) @ (normals * orientation_signs(foreign)[:, None])
    side = np.zeros(len(candidates), int)
    side[covered] = np.where(np.sum(fronts[covering] * own_normals[covered], axis=1) < 0, -1, 1)
    stays = ~is_foreign
    stays[is_foreign] = ~fits[patch]
    oriented = candidates.mirrored(side < 0)
    return distinct(oriented.select(side > 0) + oriented.select(side < 0) + faces.select(stays))


def _patches(foreign: Cells, own_faces: Cells) -> Ints:
    """Labels the faces that hang together across edges which the cells do not have."""
    known = np.concatenate([edges_of(own_faces, halved).keys for halved in (False, True)])
    edges = edges_of(foreign, halved=True)
    is_new = ~np.isin(edges.keys, known)
    return groups(len(foreign), *edges.faces[is_new][equal_pairs(edges.keys[is_new])])


def _summing(labels: Ints, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (count, len(labels)))


def _incidence(cells: Cells, node_count: int, corners: bool) -> sparse.csr_array:
    nodes = [block.corners if corners else block.nodes for block in cells]
    rows = np.repeat(np.arange(len(cells)), np.concatenate([np.full(len(each), each.shape[1]) for each in nodes]))
    columns = np.concatenate([each.ravel() for each in nodes])
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(cells), node_count))


def coincident(points: Floats, cells: Cells) -> Ints:
    """The pairs of the cells' nodes that lie in one place, as two rows."""
    nodes = np.flatnonzero(cells.touched_nodes(len(points)))
    if not len(nodes):
        return np.zeros((2, 0), int)
    rounding = _SAME_PLACE * element_size(points, cells)
    # Few nodes are so close along a skew direction, and only those need a tree.
    heights = np.einsum("ni,i->n", points[nodes], _SKEW)
    order = np.argsort(heights)
    is_close = np.diff(heights[order]) <= rounding
    near = nodes[order[np.append(is_close, False) | np.append(False, is_close)]]
    return near[cKDTree(points[near]).query_pairs(rounding, output_type="ndarray")].T

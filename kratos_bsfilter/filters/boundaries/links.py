"""Nodes whose motion is that of others: across a periodic side or a seam, or for want of a face."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints
from ...errors import MeshError, SettingsError
from ...fem.geometry import lengths
from ...fem.interpolation import nearest_point_weights
from ...fem.mesh import Cells, Mesh, element_size
from ...fem.topology import distinct, edges_at, skin_at

_MOST_MISS = 0.1  # of an element; two meshes of one curved side differ by less


class Transform(NamedTuple):
    """x → matrix x + shift. A motion is only turned."""

    matrix: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        return np.einsum("ij,nj->ni", self.matrix, points) + self.shift

    def inverse(self) -> "Transform":
        return Transform(self.matrix.T, -self.matrix.T @ self.shift)

    def after(self, other: "Transform") -> "Transform":
        return Transform(self.matrix @ other.matrix, self.matrix @ other.shift + self.shift)


class Periodic(NamedTuple):
    first: Bools
    second: Bools
    transform: Transform  # takes the first onto the second
    setting: str


class Pairs(NamedTuple):
    """The motion of each of `second` is that of `first`, turned. Neither leads."""

    first: Ints
    second: Ints
    turn: Floats


class Interpolated(NamedTuple):
    """The motion of `nodes` is a weighted sum of others', turned."""

    nodes: Ints
    weights: sparse.coo_array  # (nodes, all nodes)
    turn: Floats


@dataclass
class Links:
    pairs: list[Pairs] = field(default_factory=list)
    interpolated: list[Interpolated] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.pairs or self.interpolated)

    def __add__(self, other: "Links") -> "Links":
        return Links(self.pairs + other.pairs, self.interpolated + other.interpolated)


def following(mesh: Mesh, nodes: Bools) -> Links:
    """Links by which each marked node moves as the nearest point of the faces does."""
    if not nodes.any():
        return Links()
    weights = _weights(mesh.points, mesh.faces.touched_nodes(len(nodes)), mesh.faces, mesh.points[nodes])[0]
    return Links(interpolated=[Interpolated(np.flatnonzero(nodes), weights.tocoo(), np.eye(3))])


def periodic_links(mesh: Mesh, periodic: Periodic, checks: bool) -> Links:
    """The links between two sides. Nodes that match are paired; the finer side's others follow the coarser side."""
    first, second, transform, setting = periodic
    if not (first.any() and second.any()):
        raise SettingsError(f'A side of "{setting}" has no node that the filter moves. Name the sides of its mesh.')
    if second.sum() < first.sum():
        first, second, transform = second, first, transform.inverse()
    points, nodes = mesh.points, np.flatnonzero(second)
    weights, misses = _weights(points, first, side := _side(mesh, first), transform.inverse()(points[second]))
    if checks:
        back = _weights(points, second, _side(mesh, second), transform(points[first]))[1]
        _require_fit(mesh, side, np.concatenate([misses, back]), np.append(nodes, np.flatnonzero(first)), setting)
    is_matched = weights.max(axis=1).toarray().ravel() > 1 - 1e-4
    twins = np.ravel(weights[is_matched].argmax(axis=1)) if is_matched.any() else nodes[:0]
    others = Interpolated(nodes[~is_matched], weights[~is_matched].tocoo(), transform.matrix)
    return Links([Pairs(twins, nodes[is_matched], transform.matrix)], [others] * bool(len(others.nodes)))


def _side(mesh: Mesh, nodes: Bools) -> Cells:
    """The cells of a periodic side: faces of a volume, or edges of a surface."""
    if mesh.volume:
        return skin_at(mesh.volume, nodes).only_within(nodes)
    return distinct(edges_at(mesh.faces.of_dim(2), nodes))


def _weights(points: Floats, nodes: Bools, cells: Cells, targets: Floats) -> tuple[sparse.csr_array, Floats]:
    """The matrix that interpolates from the marked nodes at `targets`, and the targets' distances from them."""
    own, distances = nearest_point_weights(points[nodes], cells.renumbered(np.cumsum(nodes) - 1), targets)
    columns = np.flatnonzero(nodes)[own.indices]
    weights = sparse.csr_array((own.data, columns, own.indptr), shape=(len(targets), len(points)))
    weights.sum_duplicates()
    weights.data[weights.data < 1e-9] = 0.0
    weights.eliminate_zeros()
    return weights, distances


def _require_fit(mesh: Mesh, side: Cells, misses: Floats, nodes: Ints, setting: str) -> None:
    if side:
        size = max(lengths(np.ptp(mesh.points[block.nodes], axis=1)).max() for block in side)
    else:  # Without cells, the nearest node may be half an element away.
        size = element_size(mesh.points, mesh.domain) / (1 if mesh.domain else _MOST_MISS)
    if misses.max() > _MOST_MISS * size:
        raise MeshError(
            f'The sides of "{setting}" do not map onto each other: node {mesh.node_ids[nodes[misses.argmax()]]} lands '
            f"{misses.max():.4g} from the other side. Check their order, and the translation or the angle's sign."
        )

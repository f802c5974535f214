"""Connected bodies, and the rigid-body motions that their supports leave free."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Bools, Floats, Ints

# Relative to the body's size. Nodes that are this near to a line lie on it: mesh files round their coordinates.
_SHORTEST_LEVER = 1e-6


def bodies(node_count: int, connectivities: Sequence[Ints]) -> Iterator[Ints]:
    """The nodes of each set of cells that hang together, the largest first."""
    links = [(np.repeat(nodes[:, 0], nodes.shape[1] - 1), nodes[:, 1:].ravel()) for nodes in connectivities]
    first, other = (np.concatenate(ends) for ends in zip(*links, strict=True))
    graph = sparse.coo_array((np.ones(len(first), bool), (first, other)), shape=(node_count, node_count))
    labels = connected_components(graph, directed=False)[1]
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ends = np.cumsum(sizes)
    for label in np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1)]:
        yield order[ends[label] - sizes[label] : ends[label]]


def motions_at(arms: Floats) -> Floats:
    """At each arm's end, under three translations and three turns. Indexed [arm, component, motion]."""
    motions = np.tile(np.eye(6), (len(arms), 1, 1))
    motions[:, :3, 3:] = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)
    return motions


def are_held(
    points: Floats, connectivities: Sequence[Ints], dofs: Bools, held: Bools, relation: sparse.csr_array | None
) -> bool:
    """Whether supports and ties stop each rigid motion of all bodies. `dofs` and `held` are indexed [node, component].

    A motion u must be 0 where it is held, and equal relation @ u.
    """
    size, width, motions = np.ptp(points, axis=0).max(), dofs.shape[1], []
    for nodes in bodies(len(points), connectivities):
        own = motions_at((points[nodes] - points[nodes].mean(axis=0)) / size)
        own[:, 3:] /= size
        own = own[:, :width, slice(None) if dofs[nodes, 2].any() else [0, 1, 5]].reshape(len(nodes) * width, -1)
        rows = np.ravel(width * nodes[:, None] + np.arange(width))
        motions.append(sparse.eye_array(dofs.size, format="csc")[:, rows] @ sparse.csr_array(own))
    every = sparse.csr_array(sparse.hstack(motions))
    broken = every[np.flatnonzero(held & dofs)]
    if relation is not None:
        broken = sparse.vstack([broken, (every - relation @ every)[np.flatnonzero(dofs)]])
    stiffness = np.linalg.eigvalsh((broken.T @ broken).toarray())
    return bool(stiffness[0] > _SHORTEST_LEVER**2 * max(stiffness[-1], 1.0))


def free_rotations(points: Floats, held: Bools, held_axes: Bools, has_rotation_dofs: bool) -> list[Floats]:
    """The directions of the axes about which a body can turn.

    `held` tells which displacements are held, as [node, axis], and `held_axes` which rotations are held anywhere.
    """
    points = points - points[0]
    distances = np.linalg.norm(points, axis=1)
    if not distances.any():
        return []
    points /= distances.max()
    resistance = np.diag(held_axes.astype(float))
    for direction, nodes in zip(np.eye(3), held.T, strict=True):
        if nodes.any():
            # A translation makes up for the mean motion of these nodes, so only their spread resists.
            levers = np.cross(points[nodes] - points[nodes].mean(axis=0), direction)
            resistance += levers.T @ levers / len(levers)
    length = points[distances.argmax()]
    if not has_rotation_dofs and np.abs(np.cross(points, length)).max() < _SHORTEST_LEVER:
        resistance += np.outer(length, length)  # A straight bar that spins about itself moves nothing.
    stiffness, axes = np.linalg.eigh(resistance)
    return _plainest_basis(axes[:, stiffness < _SHORTEST_LEVER**2])


def _plainest_basis(columns: Floats) -> list[Floats]:
    """A basis of the same space that has coordinate axes in it where it can."""
    projector, basis = columns @ columns.T, []
    for _ in columns.T:
        nearest = projector[projector.diagonal().round(9).argmax()]
        basis.append(nearest / np.linalg.norm(nearest))
        projector = projector - np.outer(basis[-1], basis[-1])
    return basis

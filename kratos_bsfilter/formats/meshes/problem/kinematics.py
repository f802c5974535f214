"""The positions and local axes of a problem's nodes, and its couplings as linear equations."""

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from ...._arrays import Bools, Floats, Ints
from ....fem.geometry import lengths
from ....fem.rigid import motions_at
from ..grouped import GroupedMesh
from . import MEAN, RIGID, Coupling, Equations, Problem

_ROUNDING = 1e-12


def points_of(mesh: GroupedMesh, problem: Problem, ids: Ints) -> Floats:
    """The positions of nodes of the mesh, and of reference points, whose ids are negative."""
    points = mesh.points[mesh.places(ids)]
    for row in np.flatnonzero(ids < 0).tolist():
        points[row] = problem.references[ids[row]]
    return points


def axes_of(mesh: GroupedMesh, problem: Problem, ids: Ints) -> Floats:
    """For each node, the matrix that takes its six global components to its own."""
    axes, points = np.tile(np.eye(6), (len(ids), 1, 1)), points_of(mesh, problem, ids)
    for system in problem.systems:
        own = np.isin(ids, system.node_ids)
        axes[own, :3, :3] = axes[own, 3:, 3:] = system.frame.directions(points[own])
    return np.where(np.abs(axes) < _ROUNDING, 0.0, axes)


def as_equations(coupling: Coupling, mesh: GroupedMesh, problem: Problem, held: Bools | None = None) -> Equations:
    """The coupling as equations, in which none of the reference's `held` components is a dependent one."""
    ids, reference = coupling.node_ids, np.array([coupling.reference])
    arms = points_of(mesh, problem, ids) - points_of(mesh, problem, reference)
    size = lengths(arms).mean() or 1.0
    motions = motions_at(arms / size * (coupling.kind != MEAN))
    axes = axes_of(mesh, problem, ids)
    motions = axes @ motions @ axes_of(mesh, problem, reference)[0].T
    exists = np.abs(axes[:, :, mesh.dofs]).any(axis=2) | (ids < 0)[:, None]
    takes_part = (ids != reference) | (coupling.kind != RIGID)
    nodes, components = np.nonzero(coupling.components & exists & takes_part[:, None])
    motions = motions[nodes, components]
    if coupling.kind == RIGID:
        matrix = sparse.hstack([sparse.eye_array(len(nodes)), sparse.csr_array(-motions)], format="csr")
        dependent: Ints = np.arange(len(nodes))
    else:
        assert coupling.weights is not None
        rows, dependent = _fit(motions, coupling.weights[nodes], coupling.reference_components, held)
        matrix = sparse.csr_array(rows)
    terms = matrix.tocoo()
    is_term = np.abs(terms.data) > _ROUNDING * abs(matrix).max(axis=1).toarray().ravel()[terms.row] if terms.nnz else []
    rows, columns, values = terms.row[is_term], terms.col[is_term], terms.data[is_term]
    order = np.lexsort([columns != dependent[rows], rows])
    term_ids, components = np.append(ids[nodes], reference.repeat(6)), np.append(components, np.arange(6))
    values = values * np.where(components[columns] > 2, size, 1.0)
    return Equations(
        name=coupling.name,
        origin=coupling.origin,
        node_ids=np.union1d(ids, reference),
        rows=rows[order],
        term_ids=term_ids[columns[order]],
        term_components=components[columns[order]],
        coefficients=values[order],
    )


def _fit(motions: Floats, weights: Floats, follows: Bools, held: Bools | None) -> tuple[Floats, Ints]:
    """The equations of a least-squares fit, over the nodes' components and the reference's; and the dependent ones."""
    weighted = motions.T * weights / weights.sum()
    normal = weighted @ motions
    (moving,) = np.nonzero(np.abs(normal.diagonal()) > _ROUNDING)
    rows = np.hstack([-weighted, normal])[moving]
    # Nodes on one line tell nothing of the turn about it.
    basis, triangle, order = qr(normal[np.ix_(moving, moving)], pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _ROUNDING * 1e2)
    rows, known = basis[:, :rank].T @ rows, moving[order[:rank]]
    dependent = len(weights) + known[follows[known]]
    rows = np.linalg.solve(rows[:, len(weights) + known], rows)[follows[known]]
    if held is not None and (is_held := held[dependent - len(weights)]).any():
        dependent[is_held] = qr(rows[is_held, : len(weights)], mode="r", pivoting=True)[1][: is_held.sum()]
        rows = np.linalg.solve(rows[:, dependent], rows)
    return rows, dependent

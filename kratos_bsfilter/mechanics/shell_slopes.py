"""How the stiffness of shell cells changes with their shape, by differences of their matrices.

A rigid motion only turns a cell's matrix. That leaves three directions of a triangle to try, and six of a
quadrilateral, and spares the differences the largest terms, which would cancel.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Floats, Ints
from .sampling import scattered

_NUDGE = 1e-5  # of a cell's size
_BATCH = 1000  # cells
Matrices = Callable[[Floats], Floats]  # from corners [cell, corner, axis] to each cell's stiffness
Slopes = Callable[[Floats, Floats], Floats]


def shell_slopes(matrices_of: Matrices, nodes: Ints, points: Floats) -> Slopes:
    """Returns the function that gives the derivative of wᵀ K u, for a state u and each of several w."""
    arms = points[nodes] - points[nodes].mean(axis=1, keepdims=True)
    turns = np.cross(np.eye(3)[:, None], arms[:, None]).reshape(len(nodes), 3, -1)
    shifts = np.broadcast_to(np.tile(np.eye(3), nodes.shape[1]), turns.shape)
    others = np.linalg.qr(np.hstack([turns, shifts]).swapaxes(1, 2), "complete")[0].swapaxes(1, 2)[:, 6:]
    steps = _NUDGE * np.abs(arms).max(axis=(1, 2), keepdims=True)
    nudges = [steps * each.reshape(arms.shape) for each in others.swapaxes(0, 1)]
    changes = [(matrices_of(arms + each) - matrices_of(arms - each)) / (2 * steps) for each in nudges]
    matrices = matrices_of(arms)
    to_nodes = np.concatenate([np.linalg.solve(turns @ turns.swapaxes(1, 2), turns), others], axis=1)

    def slopes(state: Floats, virtual: Floats) -> Floats:
        own = state[nodes].reshape(len(nodes), -1, 1)
        forces = [_turned(matrices @ own, axis) - matrices @ _turned(own, axis) for axis in np.eye(3)]
        by_direction = np.concatenate([*forces, *(each @ own for each in changes)], axis=2) @ to_nodes
        per_cell = (each[nodes].reshape(len(nodes), 1, -1) @ by_direction for each in virtual)
        return np.array([scattered(nodes, each.reshape(arms.shape), len(state)) for each in per_cell])

    return slopes


def slopes_in_batches(matrices_of: Matrices, nodes: Ints, points: Floats) -> Slopes:
    """The same, for matrices that are made anew faster than they are stored."""
    batches = np.array_split(nodes, 1 + len(nodes) // _BATCH)

    def slopes(state: Floats, virtual: Floats) -> Floats:
        total = np.zeros((len(virtual), len(state), 3))
        for each in batches:
            own, local = np.unique(each, return_inverse=True)
            of_batch = shell_slopes(matrices_of, local.reshape(each.shape), points[own])
            total[:, own] += of_batch(state[own], virtual[:, own])
        return total

    return slopes


def _turned(vectors: Floats, axis: Floats) -> Floats:
    return np.cross(axis, vectors.reshape(-1, 3)).reshape(vectors.shape)

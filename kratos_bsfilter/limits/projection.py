"""Projects single nodes back onto the limits that a smooth step has slightly passed."""

import numpy as np

from .._arrays import Floats
from .rows import Rows
from .skin import Shape

_SWEEPS = 20
_DEEPEST = 0.25  # in facet sizes; to project more node by node would leave a dent, so it is left to the smooth steps


def projection(shape: Shape, rows: Rows) -> Floats:
    """The motion that meets the broken rows. In each sweep, a node takes the mean of what they ask of it."""
    weights, motion = abs(rows.matrix), np.zeros(shape.points.size)
    rows = rows.select(-rows.slack * weights.sum(axis=1) < _DEEPEST * (weights @ np.repeat(shape.node_sizes, 3)))
    rows = rows._replace(matrix=(rows.matrix * np.repeat(shape.skin.is_movable, 3)).tocsr())
    squares = rows.matrix**2
    by_node = (squares[:, 0::3] + squares[:, 1::3] + squares[:, 2::3]).sqrt()
    totals = by_node.sum(axis=1)
    for _ in range(_SWEEPS):
        excess = (rows.matrix @ motion - rows.slack).clip(min=0)
        if not excess.any():
            break
        pushes = rows.matrix.T @ np.divide(excess, totals, out=0 * excess, where=totals > 0)
        motion -= pushes / np.repeat(by_node.T @ (excess > 0), 3).clip(min=1e-300)
    return motion.reshape(-1, 3)

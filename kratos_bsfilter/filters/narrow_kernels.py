"""Keeps the explicit filters sound where a kernel is too narrow for quadratic faces.

The corners of such faces carry no mass, or a negative one. A narrow kernel sees little else, so V = W M 1
comes near zero or falls below it, and A = V⁻¹ W M amplifies without bound. Such a row of A passes
over into the mean under the node's linear hat function, which is positive everywhere.
"""

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..fem.mesh import Cells

# V / (W diag M) is about 1 for a wide kernel. At these values, a row of A amplifies a field about five times.
_LEAST_RATIO, _LEAST_RATIO_ON_TRIANGLES = 0.16, 0.35
# (W |M| 1) / V bounds the amplification on any mesh, though it overstates it up to six times.
_LARGEST_BOUND = 24.0


class HatMeans:
    """The weights of the linear hat functions, and the share of each row of A that they replace."""

    def __init__(self, faces: Cells, node_count: int) -> None:
        interpolation = _from_corners(faces, node_count)
        self.weights: sparse.csr_array = sparse.csr_array(interpolation @ interpolation.T)  # in place of W
        triangles = Cells(*(block for block in faces if block.element.name == "triangle6"))
        self._least_ratio = np.where(triangles.touched_nodes(node_count), _LEAST_RATIO_ON_TRIANGLES, _LEAST_RATIO)

    def shares(self, volume: Floats, diagonal_volume: Floats, absolute_volume: Floats) -> Floats:
        """The hat's share in each row of A, from V, W diag M and W |M| 1. It is continuous, as the nodes move."""
        least = np.maximum(self._least_ratio * diagonal_volume, absolute_volume / _LARGEST_BOUND)
        return 1 - np.divide(volume, least, out=np.ones_like(volume), where=least > 0).clip(0, 1) ** 2


def _from_corners(faces: Cells, node_count: int) -> sparse.csr_array:
    """Interpolates linearly from the corners to all nodes; where faces disagree on a node, by their mean."""
    total = sparse.csr_array((node_count, node_count))
    for block in faces:
        corners = [(corner,) for corner in range(block.element.corner_count)]
        for node, parents in enumerate([*corners, *block.element.extra_nodes]):
            rows, columns = np.repeat(block.nodes[:, node], len(parents)), block.nodes[:, parents].ravel()
            total += sparse.csr_array((np.full(len(rows), 1 / len(parents)), (rows, columns)), total.shape)
    return sparse.diags_array(1 / total.sum(axis=1).clip(min=1)) @ total

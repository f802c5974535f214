"""Loads that are spread over cells, faces or lines, and so change with their shape."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .sampling import Sampled, scattered


@dataclass(frozen=True)
class SpreadLoad:
    """Per volume, area or length, as four numbers: a force, and a pressure along the normal.

    They are the sum of each cell's own and of its nodes', times `factor`.
    """

    sampled: Sampled
    on_cells: Floats  # (cells, 4)
    on_nodes: Floats  # (nodes, 4)
    factor: Floats  # (cells, 4)

    def _at_points(self) -> tuple[Floats, Floats | None]:
        """The whole force, and the pressure if there is any."""
        values = (self.on_cells[:, None] + self.sampled.interpolated(self.on_nodes)) * self.factor[:, None]
        force, pressure = values[..., :3], values[..., 3:]
        return (force + pressure * self.sampled.normals, pressure) if pressure.any() else (force, None)

    def nodal(self) -> Floats:
        return self.sampled.nodal_shares(self._at_points()[0], len(self.on_nodes))

    def work_slope(self, motion: Floats) -> Floats:
        """The derivative of the work on a motion by the nodes' positions, at constant values of the load."""
        sampled, count, (force, pressure) = self.sampled, len(motion), self._at_points()
        moved = sampled.interpolated(motion)
        slope = sampled.integral_slope(np.sum(force * moved, axis=2), count)
        if pressure is not None:  # The normal turns by −∇θᵀ n.
            turning = (pressure * sampled.weights[..., None] * sampled.normals)[..., None] * moved[:, :, None]
            slope -= sampled.divergence(turning, count)
        return slope

    def work_by_values(self, motion: Floats) -> tuple[Floats, Floats]:
        """The derivatives of that work by `on_cells` and by `on_nodes`."""
        sampled, moved = self.sampled, self.sampled.interpolated(motion)
        across = np.sum(moved * sampled.normals, axis=2) if self.factor[:, 3].any() else 0 * sampled.weights
        shares = np.dstack([moved, across]) * self.factor[:, None] * sampled.weights[..., None]
        return shares.sum(axis=1), scattered(sampled.block.nodes, sampled.values.T @ shares, len(motion))

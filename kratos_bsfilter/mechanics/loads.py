"""Loads that are spread over cells, faces or lines, and so change with their shape."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from ..fem.mesh import Cells
from .sampling import Sampled, scattered, unit_normals


def mass_matrix(points: Floats, sides: Cells) -> sparse.csr_array:
    """It takes a nodal load per area or length to nodal forces."""
    total = sparse.csr_array((len(points), len(points)))
    for block in sides:
        sampled, count = Sampled(points, block, block.element.quadrature), block.element.node_count
        entries = np.einsum("cq,qa,qb->cab", sampled.weights, sampled.values, sampled.values).ravel()
        places = np.repeat(block.nodes, count, axis=1).ravel(), np.tile(block.nodes, count).ravel()
        total += sparse.csr_array((entries, places), shape=total.shape)
    return total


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


@dataclass(frozen=True)
class DrillingMoments:
    """What a line load adds on triangles whose edges bend as their corners turn about the normal, as Allman's do.

    Without them, the ends of an evenly pulled edge show three times its stress, on any mesh.
    """

    points: Floats
    triangles: Ints  # each with its loaded edge first
    forces: Floats  # per length

    def _moments(self, corners: Floats) -> Floats:
        """At each edge's last node; its first has the opposite."""
        arms = corners[:, 1:] - corners[:, :1]
        normals, length = unit_normals(arms), np.sqrt(np.sum(arms[:, 0] ** 2, axis=1))
        return normals * (length * np.sum(self.forces * np.cross(arms[:, 0], normals), axis=1) / 8)[:, None]

    def nodal(self) -> Floats:
        moments = self._moments(self.points[self.triangles])
        return scattered(self.triangles[:, :2], np.stack([-moments, moments], axis=1), len(self.points))

    def work_slope(self, rotations: Floats) -> Floats:
        """By a complex step."""
        turns, step = rotations[self.triangles[:, 1]] - rotations[self.triangles[:, 0]], 1e-20 * np.ptp(self.points)
        nudges = 1j * step * np.eye(9).reshape(9, 3, 3)
        slopes = [np.sum(self._moments(self.points[self.triangles] + each).imag * turns, axis=1) for each in nudges]
        return scattered(self.triangles, np.reshape(np.transpose(slopes) / step, (-1, 3, 3)), len(self.points))

"""A surface of triangles that knows its neighbours, and what is found on it."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..geometry import lengths, unit
from ..simplices import as_cells
from ..topology import hinges

SHARP = np.radians(55)  # The coarsest circle of gmsh has seven edges.


class Straight(NamedTuple):
    """A flat face with its normal and area, or a straight edge with its tangent and length."""

    members: Ints
    direction: Floats
    size: float


class Round(NamedTuple):
    """A bore in a solid, or a round hole in a shell."""

    members: Ints
    centre: Floats
    axis: Floats
    radius: float
    depth: float  # 0 for a hole in a shell
    degrees: float  # how much of the circle it fills


class Triangles:
    """Triangles with their neighbours. Side `i` of a triangle lies across from its corner `i`."""

    def __init__(self, points: Floats, nodes: Ints) -> None:
        self.points, self.nodes, own = points, nodes, np.arange(len(nodes))
        corners = points[nodes]
        self.sides = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        doubled = np.cross(self.sides[:, 0], self.sides[:, 1])
        self.centres, self.normals, self.areas = corners.mean(axis=1), unit(doubled), lengths(doubled) / 2

        self.neighbours = own[:, None].repeat(3, axis=1)  # itself, where it has no single one
        self.across = nodes.copy()  # the neighbour's far corner
        joints = hinges(as_cells(nodes))
        far = (nodes[joints.faces][..., None] != joints.ends[:, None, None]).all(axis=3).argmax(axis=2)
        self.neighbours[joints.faces, far] = joints.faces[:, ::-1]
        self.across[joints.faces, far] = nodes[joints.faces, far][:, ::-1]

        # How far the far corner rises over the triangle's plane, and the angle. Both are positive in a hollow.
        self.rises = np.einsum("tsx,tx->ts", points[self.across] - corners, self.normals)
        angles = np.arccos(np.einsum("tsx,tx->ts", self.normals[self.neighbours], self.normals).clip(-1, 1))
        self.bends = np.where(self.neighbours == own[:, None], -np.pi, np.copysign(angles, self.rises))


def sums(labels: Ints, values: Floats) -> Floats:
    """The sums of the rows that share a label."""
    columns = [np.bincount(labels, column) for column in values.reshape(len(values), -1).T]
    return np.stack(columns, axis=1, dtype=float).reshape(-1, *values.shape[1:])


def degrees_of(radial: Floats, axis: Floats) -> float:
    """How much of a circle some points fill."""
    angles = np.sort(np.degrees(np.arctan2(np.cross(radial[0], radial) @ axis, radial @ radial[0])))
    gap = np.diff(angles, append=angles[0] + 360).max()
    return 360.0 if gap < 65 else float(360 - gap)


def is_hole(degrees: float, ends_sharply: bool) -> bool:
    """Whether an arc is a hole. A quarter that ends sharply is one in a quarter model; otherwise it is a fillet."""
    return degrees > (85 if ends_sharply else 170)

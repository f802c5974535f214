"""Local coordinate systems."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .geometry import lengths, unit

RECTANGULAR, CYLINDRICAL, SPHERICAL = KINDS = "rectangular", "cylindrical", "spherical"


class Frame(NamedTuple):
    """Its coordinates are (x, y, z), or (r, θ, z), or (r, θ, φ) with θ from the z axis. Angles are in degrees."""

    kind: str
    origin: Floats
    axes: Floats  # x, y and z as rows

    @classmethod
    def of(cls, kind: str, origin: Floats, z: Floats, towards_x: Floats | None = None) -> "Frame":
        """Raises ValueError if the two directions do not span a plane."""
        towards_x = np.eye(3)[np.abs(z).argmin()] if towards_x is None else towards_x
        z, x = unit(np.array([z, towards_x], float))
        if not np.linalg.norm(y := np.cross(z, x)) > 1e-9:
            raise ValueError
        y /= np.linalg.norm(y)
        return cls(kind, np.array(origin, float), np.array([np.cross(y, z), y, z]))

    def placed(self, coordinates: Floats) -> Floats:
        """The global points that have these local coordinates."""
        first, second, third = coordinates.T
        if self.kind == SPHERICAL:
            first, second, third = first * np.sin(np.radians(second)), third, first * np.cos(np.radians(second))
        if self.kind != RECTANGULAR:
            first, second = first * np.cos(np.radians(second)), first * np.sin(np.radians(second))
        return self.origin + np.column_stack([first, second, third]) @ self.axes

    def directions(self, points: Floats) -> Floats:
        """The three unit vectors at each global point, indexed [point, component, axis]. On the z axis, θ is 0."""
        if self.kind == RECTANGULAR:
            return np.tile(self.axes, (len(points), 1, 1))
        arms, z = points - self.origin, np.tile(self.axes[2], (len(points), 1))
        across = arms - (heights := arms @ self.axes[2])[:, None] * z
        is_off_axis = lengths(across) > 1e-12 * lengths(arms)
        radial = np.where(is_off_axis[:, None], unit(across), self.axes[0])
        if self.kind == CYLINDRICAL:
            return np.stack([radial, np.cross(z, radial), z], axis=1)
        polar = np.arctan2(lengths(across), heights)[:, None]
        sine, cosine = np.sin(polar), np.cos(polar)
        return np.stack([sine * radial + cosine * z, cosine * radial - sine * z, np.cross(z, radial)], axis=1)

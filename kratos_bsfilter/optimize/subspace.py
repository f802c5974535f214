"""The motions that the filter makes of some gradients, in a basis that is orthonormal in its metric."""

import numpy as np

from .._arrays import Floats
from .space import Space

_DEPENDENT = 1e-5  # of a gradient's size; less is the error of the filter's solver


class Subspace:
    """In its coordinates, P = A M⁻¹ Aᵀ is the identity. It stores its fields flat."""

    def __init__(self, space: Space, freedom: Floats, capacity: int) -> None:
        """`freedom` scales each node's motion."""
        self._space, self._freedom, self._capacity = space, freedom[:, None], capacity
        self._gradients, self._motions = np.empty((2, capacity, 3 * len(freedom)))
        self._controls = np.empty((0, 0))
        self.size = 0

    @property
    def motions(self) -> Floats:
        return self._motions[: self.size]

    def add(self, gradient: Floats) -> float:
        """Expands it by a gradient's motion. Returns the size of what was new in that, or 0."""
        space, size = self._space, self.size
        if size == self._capacity or not gradient.any():
            return 0.0
        control = space.control_of(self._freedom * gradient.reshape(-1, 3))
        if not size:
            self._controls = np.empty((self._capacity, len(control)))
        known = np.zeros(size)
        for _ in range(2):  # Gram-Schmidt, twice against rounding
            known += (parts := self._controls[:size] @ space.weighted(control))
            control = control - parts @ self._controls[:size]
        new = max(float(control @ space.weighted(control)), 0.0) ** 0.5
        if new <= _DEPENDENT * np.linalg.norm(known):
            return 0.0
        self._controls[size] = control / new
        self._gradients[size] = (gradient.ravel() - known @ self._gradients[:size]) / new
        self._motions[size] = (self._freedom * space.motion_of(self._controls[size])).ravel()
        self.size += 1
        return new

    def longest(self) -> Floats:
        """The largest motion of a node's coordinate along each axis."""
        return np.abs(self.motions).max(axis=1)

    def motion(self, coordinates: Floats) -> Floats:
        return (coordinates @ self._motions[: len(coordinates)]).reshape(-1, 3)

    def control(self, coordinates: Floats) -> Floats:
        return coordinates @ self._controls[: len(coordinates)]

    def gradient(self, coordinates: Floats) -> Floats:
        """The gradient of which the filter makes the motion with these coordinates."""
        return (coordinates @ self._gradients[: len(coordinates)]).reshape(-1, 3)

"""What the three kinds of filter have in common."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Bools, Floats
from ..fem.assembly import Assembler
from ..fem.mesh import Mesh
from ..settings import FilterSettings
from ..solvers.system import NodalMatrix, SymmetricBlocks


class Operator(ABC):
    """The linear map A. Fields have shape (nodes, 3); a scalar field is the first of the columns."""

    mass: NodalMatrix
    _points: Floats
    reference_length: float | None = None

    def __init__(self, mesh: Mesh, fixed: Bools, settings: FilterSettings) -> None:
        self.mesh = mesh
        self.settings = settings
        self._assembler = Assembler(len(mesh.points), mesh.faces + mesh.volume)
        self._free = ~fixed
        self._scalar_free = np.repeat(self._free.any(axis=1, keepdims=True), 3, axis=1)

    def drop_preconditioners(self) -> None:  # noqa: B027
        """Forgets earlier shapes, on which results else depend in their last digits."""

    def free(self, scalar: bool) -> Bools:
        """Which components can move. A scalar is held where all components are."""
        return self._scalar_free if scalar else self._free

    @abstractmethod
    def update(self, points: Floats, support: Floats | float) -> None:
        """Rebuilds A for these coordinates and the support radius R, one number or one for each node."""

    @abstractmethod
    def forward(self, control: Floats, scalar: bool) -> Floats:
        """A s"""

    @abstractmethod
    def backward(self, gradient: Floats, scalar: bool) -> Floats:
        """M⁻¹ Aᵀ g"""

    @abstractmethod
    def invert(self, shape: Floats, scalar: bool) -> Floats:
        """The control s with A s = x."""

    def weigh(self, control: Floats, scalar: bool) -> Floats:
        """M s, on the components that A reads."""
        return self.mass @ control

    def integrate(self, density: Floats, per_area: bool) -> Floats:
        """The nodal gradient that belongs to a density on the design surface, or else on the domain."""
        return self.mass @ density

    def _matrix(self, scalar: Floats, blocks: SymmetricBlocks | None = None) -> NodalMatrix:
        return NodalMatrix(self._assembler.indptr, self._assembler.indices, scalar, blocks, self._points)

"""What the three kinds of filter have in common."""

import logging
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, gmres

from .._arrays import Bools, Floats
from ..errors import SolverError
from ..fem.assembly import Assembler
from ..fem.mesh import Mesh
from ..settings import FilterSettings
from ..solvers.system import NodalMatrix, SymmetricBlocks

_log = logging.getLogger(__name__)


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
        """After this, results do not depend on earlier shapes even in their last digits."""

    def free(self, scalar: bool) -> Bools:
        """A scalar is held where all components are."""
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

    def _deconvolved(self, shape: Floats, scalar: bool) -> Floats:
        """For an explicit filter. A kernel can erase a wavelength altogether, so it is exact only where it can be."""
        free = self.free(scalar)

        def apply(control: Floats) -> Floats:
            return self.forward(control.reshape(-1, 3), scalar).ravel()

        operator = LinearOperator((shape.size, shape.size), apply, dtype=float)
        target = (shape * free).ravel()
        control, missed = gmres(operator, target, x0=shape.ravel(), rtol=1e-8, restart=60, maxiter=1)
        if missed:
            error = np.linalg.norm(apply(control) - target) / np.linalg.norm(target)
            _log.info("The kernel cannot produce this field exactly; the unfiltered field gives it to %.1e.", error)
        return control.reshape(-1, 3)

    def _solve_mass(self, rhs: Floats, free: Bools) -> Floats:
        """M⁻¹ rhs. Scaled by its diagonal, M is well conditioned on any mesh."""
        size = rhs.size
        reduced = LinearOperator((size, size), lambda x: (self.mass @ x.reshape(-1, 3) * free).ravel(), dtype=float)
        diagonal = np.where(free, self.mass.to_scipy().diagonal()[:, None], 1.0)
        solution, failed = cg(reduced, (rhs * free).ravel(), rtol=1e-13, M=sparse.diags_array(1 / diagonal.ravel()))
        if failed:
            raise SolverError("The mass matrix could not be inverted. Check the mesh for degenerate cells.")
        return solution.reshape(-1, 3)

"""The implicit filters, A = S⁻¹ M."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._arrays import Bools, Floats
from ..errors import SolverError
from ..fem.mesh import Mesh
from ..settings import FilterSettings
from ..solvers import ConfiguredSolver
from ..solvers.system import NodalMatrix, Restriction, SymmetricBlocks
from .operator import Operator
from .stiffening import BetaScaling, CornerStiffening, automatic_length, beta_scaling, squared_radii

# Gives the boundaries' conditions on a solve with these free components, for a scalar field or a motion.
Restrict = Callable[[Bools, bool], Restriction | None]


class _Helmholtz(Operator):
    system: NodalMatrix

    def __init__(
        self, mesh: Mesh, fixed: Bools, settings: FilterSettings, restrict: Restrict = lambda *_: None
    ) -> None:
        super().__init__(mesh, fixed, settings)
        self._solvers: dict[bool, ConfiguredSolver] = {}
        self._restrict = restrict

    def drop_preconditioners(self) -> None:
        self._solvers.clear()

    def solver(self, scalar: bool = False) -> ConfiguredSolver:
        if scalar not in self._solvers:
            self._solvers[scalar] = ConfiguredSolver(self.free(scalar), self.settings.linear_solver_settings)
        return self._solvers[scalar]

    def system_for(self, scalar: bool) -> NodalMatrix:
        return self.system

    def weigh(self, control: Floats, scalar: bool) -> Floats:
        weighted = self.mass @ (control * self.free(scalar))
        weighted *= self.free(scalar)
        return weighted

    def forward(self, control: Floats, scalar: bool) -> Floats:
        return self.backward(self.mass @ (control * self.free(scalar)), scalar)

    def backward(self, gradient: Floats, scalar: bool) -> Floats:
        return self.solver(scalar).solve(self.system_for(scalar), gradient, self._restrict(self.free(scalar), scalar))

    def invert(self, shape: Floats, scalar: bool) -> Floats:
        # Fixed values act as boundary values, so that coordinates give a smooth control field.
        return shape + self._solve_mass(self.system_for(scalar) @ shape - self.mass @ shape, self.free(scalar))

    def _solve_mass(self, rhs: Floats, free: Bools) -> Floats:
        """M⁻¹ rhs. Scaled by its diagonal, M is well conditioned on any mesh."""
        size = rhs.size
        reduced = LinearOperator((size, size), lambda x: (self.mass @ x.reshape(-1, 3) * free).ravel(), dtype=float)
        diagonal = np.where(free, self.mass.to_scipy().diagonal()[:, None], 1.0)
        solution, failed = cg(reduced, (rhs * free).ravel(), rtol=1e-13, M=sparse.diags_array(1 / diagonal.ravel()))
        if failed:
            raise SolverError("The mass matrix could not be inverted. Check the mesh for degenerate cells.")
        return solution.reshape(-1, 3)


class SurfaceHelmholtz(_Helmholtz):
    """S = r² K + M, with K the Laplace-Beltrami matrix."""

    def update(self, points: Floats, support: Floats | float) -> None:
        faces, self._points = self.mesh.faces, points
        mass, system = self._assembler.zeros(), self._assembler.zeros()
        self._assembler.add(points, faces, squared_radii(faces, support), mass=mass, laplace=system)
        system += mass
        self.mass, self.system = self._matrix(mass), self._matrix(system)


class BulkSurfaceHelmholtz(_Helmholtz):
    """S = ℓ r² K_Γ + J₀ K̃ + M_Ω, with K̃ the Jacobian-stiffened elasticity matrix."""

    reference_length: float
    scaling: BetaScaling

    def __init__(
        self, mesh: Mesh, fixed: Bools, settings: FilterSettings, restrict: Restrict = lambda *_: None
    ) -> None:
        super().__init__(mesh, fixed, settings, restrict)
        self.reference_length = settings.reference_length or 0.0  # "auto" waits for the first radius
        self._interior = self._free & ~mesh.faces.touched_nodes(len(fixed))[:, None]
        half = self._assembler.half
        self._blocks = SymmetricBlocks(half, np.zeros((len(half.indices), 3, 3)))  # the largest array, so it is reused
        self._interior_solver: ConfiguredSolver | None = None
        self._corner_stiffening: CornerStiffening | None = None

    def guard_corners(self) -> None:
        if not all(block.element.is_affine for block in self.mesh.volume):
            self._corner_stiffening = CornerStiffening(self.mesh.points, self.mesh.volume)

    def update(self, points: Floats, support: Floats | float) -> None:
        self.reference_length = self.reference_length or automatic_length(self.mesh, support)
        self.assemble(points, support, beta_scaling(self.mesh, points, support, self.reference_length, self.settings))

    def assemble(self, points: Floats, support: Floats | float, scaling: BetaScaling) -> None:
        faces, volume, assembler = self.mesh.faces, self.mesh.volume, self._assembler
        r2, self._points, self.scaling = squared_radii(faces, support), points, scaling
        mass, scalar, blocks = assembler.zeros(), assembler.zeros(), self._blocks.values
        blocks.fill(0.0)
        assembler.add(points, faces, self.reference_length * r2, laplace=scalar)
        corners = self._corner_stiffening(points) if self._corner_stiffening else 1.0
        assembler.add(points, volume, corners * self.scaling.squared_element_radii, mass=mass, dyads=blocks)
        scalar += mass
        assembler.finish_elasticity(blocks, scalar, self.settings.poisson_ratio, volume.dim or 3)
        self.mass, self.system = self._matrix(mass), self._matrix(scalar, self._blocks)
        self._scalar_system = self.system.scalar_part()
        self._massless: NodalMatrix | None = None

    def system_for(self, scalar: bool) -> NodalMatrix:
        return self._scalar_system if scalar else self.system

    def integrate(self, density: Floats, per_area: bool) -> Floats:
        if not per_area:
            return self.mass @ density
        surface_mass = self._assembler.zeros()
        self._assembler.add(self._points, self.mesh.faces, mass=surface_mass)
        return self._matrix(surface_mass) @ density

    def _stiffness(self) -> NodalMatrix:
        """S without its mass, which would hold the interior back. A trace stays, for bodies that can float."""
        if self._massless is None:
            removed = (1 - 1e-8) * self.mass.scalar
            self._massless = self._matrix(self.system.scalar - removed, self._blocks.plus_isotropic(-removed))
        return self._massless

    def drop_preconditioners(self) -> None:
        super().drop_preconditioners()
        self._interior_solver = None

    def _interior_response(self, load: Floats) -> Floats:
        if self._interior_solver is None:
            self._interior_solver = ConfiguredSolver(self._interior, self.settings.linear_solver_settings)
        return self._interior_solver.solve(self._stiffness(), load, self._restrict(self._interior, False))

    def extend(self, surface_motion: Floats) -> Floats:
        """The motion of least stiffened strain energy that has these values on the design surface."""
        on_surface = surface_motion * (self._free & ~self._interior)
        if restriction := self._restrict(self._free, False):
            restriction.apply(on_surface)
        return on_surface - self._interior_response(self._stiffness() @ on_surface)

    def condense(self, gradient: Floats) -> Floats:
        """The transpose of `extend`: the gradient for a surface that takes its interior along."""
        rest = gradient - self._stiffness() @ self._interior_response(gradient)
        if restriction := self._restrict(self._free, False):
            restriction.apply(rest, transposed=True)
        return rest * (self._free & ~self._interior)

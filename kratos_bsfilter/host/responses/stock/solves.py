"""Tells whether a step of one of Kratos' structural solvers has converged. Kratos goes on in either case."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Floats
from ....errors import SolverError
from ...arrays import model
from ...soundness.structure import variable

_ITERATIVE = re.compile("amgcl|cg|gmres|tfqmr")  # also bicgstab
_DEFAULT_TOLERANCE = 1e-6
_MARGIN = 10  # A solver's own estimate drifts from the true residual.
_HARMLESS = 1e-5  # a residual that no result shows, whatever the tolerance
_ROUNDING, _MOST_ROUNDING = 1e-14, 1e-2
_space = KM.UblasSparseSpace()


def solve_step(name: str, original: Callable[[Any], bool], solver: Any) -> bool:
    """Solves a step. If that does not converge, it restores the unknowns for the next solve, and raises SolverError."""
    settings, dofs = model.to_json(solver.settings), solver._GetBuilderAndSolver().GetDofSet()
    start = dofs.GetValues()
    if "eigensolver_settings" in settings:
        result, failure = original(solver), _eigen_failure(solver, settings["eigensolver_settings"])
    elif _is_checked_linear_solve(solver, settings):
        # The solve overwrites the loads with the reactions, and some solvers scale the system in place.
        system = _System(solver, settings)
        result, failure = original(solver), _linear_failure(system, solver, settings["linear_solver_settings"])
    else:
        result = original(solver)
        failure = _newton_failure(solver, settings) if result is False else None
    if failure:
        dofs.SetValues(start)
        raise SolverError(f"The {'adjoint ' * _is_adjoint(settings)}analysis {name} has not converged: {failure}")
    return result


def _is_adjoint(settings: Mapping[str, Any]) -> bool:
    return "adjoint" in settings["solver_type"]


def _is_checked_linear_solve(solver: Any, settings: Mapping[str, Any]) -> bool:
    is_linear = isinstance(solver._GetSolutionStrategy(), KM.ResidualBasedLinearStrategy)
    kind = settings.get("linear_solver_settings", {}).get("solver_type", "")
    return is_linear and bool(_ITERATIVE.search(kind)) and _has_plain_equations(solver)


def _has_plain_equations(solver: Any) -> bool:
    """Whether the builder numbers its equations by the dofs, and leaves their solution to the linear solver."""
    builder = type(solver._GetBuilderAndSolver()).__name__
    is_tied = solver.GetComputingModelPart().NumberOfMasterSlaveConstraints()
    return builder == "ResidualBasedBlockBuilderAndSolver" or ("Elimination" in builder and not is_tied)


def _times(matrix: Any, values: Floats) -> Floats:
    factor, product = KM.Vector(len(values)), KM.Vector(matrix.Size1(), 0.0)
    np.frombuffer(factor)[:] = values
    _space.Mult(matrix, factor, product)
    return np.array(product)


class _System:
    """The equations for the next change of the unknowns."""

    def __init__(self, solver: Any, settings: Mapping[str, Any]) -> None:
        builder, scheme, part = solver._GetBuilderAndSolver(), solver._GetScheme(), solver.GetComputingModelPart()
        self.matrix = solver._GetSolutionStrategy().GetSystemMatrix()
        size, dofs = self.matrix.Size1(), builder.GetDofSet()
        loads = KM.Vector(size, 0.0)
        slaves = [dof.EquationId for each in part.MasterSlaveConstraints for dof in each.GetSlaveDofsVector()]
        if slaves or settings["solver_type"].lower() != "static" or settings["linear_solver_settings"].get("scaling"):
            self.matrix = KM.CompressedMatrix(self.matrix)
            _space.SetToZeroMatrix(self.matrix)
            builder.Build(scheme, part, self.matrix, loads)
            if slaves:
                builder.ApplyConstraints(scheme, part, self.matrix, loads)
            builder.ApplyDirichletConditions(scheme, part, self.matrix, KM.Vector(size, 0.0), loads)
        else:  # The strategy's own matrix will serve, which saves its assembly.
            builder.BuildRHS(scheme, part, loads)
        self.loads, self._counts = np.array(loads), ~np.isin(np.arange(size), slaves)
        self.start = np.array(dofs.GetValues())[np.argsort(dofs.GetEquationIds())[:size]]

    def share(self, forces: Floats) -> float:
        """The norm of some forces relative to all forces. Near the solution, `loads` are only what is left of those."""
        whole = max(np.linalg.norm(each[self._counts]) for each in (self.loads, _times(self.matrix, self.start)))
        return float(np.linalg.norm(forces[self._counts]) / whole) if whole else 0.0

    def rounding(self, change: Floats) -> float:
        """The relative residual that rounding leaves with any solver. It is large on a thin shell."""
        stiffest = np.abs(np.asarray(self.matrix.value_data())).max()
        return min(_MOST_ROUNDING, self.share(_ROUNDING * stiffest * (self.start + change)))


def _linear_failure(system: _System, solver: Any, given: Mapping[str, Any]) -> str | None:
    """Why an iterative solve has not converged; None if it has."""
    change = np.array(solver._GetSolutionStrategy().GetSolutionVector())
    residual = system.share(system.loads - _times(system.matrix, change))
    tolerance = given.get("tolerance", _DEFAULT_TOLERANCE)
    if residual <= max(_MARGIN * tolerance, _HARMLESS) or residual <= system.rounding(change):
        return None
    return (
        f'"{given["solver_type"]}" left a relative residual of {residual:.2g}, for a tolerance of {tolerance:g}. '
        'In its "linear_solver_settings", raise "max_iteration", or set "solver_type" to the direct '
        '"LinearSolversApplication.sparse_lu". If neither helps, check the supports.'
    )


def _newton_failure(solver: Any, settings: Mapping[str, Any]) -> str | None:
    """Why Newton's method has failed; None if the state is in balance after all.

    Kratos' criteria also fail on a state that was in balance at the start, or after one step.
    """
    left = "no balance"
    if _has_plain_equations(solver):
        system = _System(solver, settings)
        if (residual := system.share(system.loads)) <= _HARMLESS:
            return None
        left = f"a relative residual of {residual:.2g}"
    return (
        f'Newton\'s method left {left} after {settings["max_iteration"]} iterations. Raise "max_iteration" in its '
        '"solver_settings", lower the load, or check its linear solver.'
    )


def _eigen_failure(solver: Any, given: Mapping[str, Any]) -> str | None:
    """Why "eigen_eigensystem" has not converged; None if it has. Spectra's solver raises an error of its own."""
    is_tied = solver.GetComputingModelPart().NumberOfMasterSlaveConstraints()
    if given.get("solver_type") != "eigen_eigensystem" or is_tied or not _has_plain_equations(solver):
        return None
    # An eigenvalue's error goes with the square of the residual.
    limit = _MARGIN * math.sqrt(max(given.get("tolerance", 0.0), _DEFAULT_TOLERANCE))
    if (residual := _eigen_residual(solver)) <= limit:
        return None
    return (
        f'"eigen_eigensystem" left a relative residual of {residual:.2g}. '
        'Raise "max_iteration" in its "eigensolver_settings".'
    )


def _eigen_residual(solver: Any) -> float:
    """The relative residual of the highest mode, which converges last.

    The strategy does not show its matrices, so they are built again.
    """
    builder, scheme, part = solver._GetBuilderAndSolver(), solver._GetScheme(), solver.GetComputingModelPart()
    values = np.array(part.ProcessInfo[variable("EIGENVALUE_VECTOR")])
    modes = model.collected(KM.TensorAdaptors.VariableTensorAdaptor(part.Nodes, variable("EIGENVECTOR_MATRIX")))
    size, dofs = builder.GetEquationSystemSize(), builder.GetDofSet()
    mode = modes[:, values.argmax(), : 2 if model.domain_dim(part) == 2 and len(dofs) < modes[:, 0].size else None]
    if mode.size != len(dofs):  # The nodes differ in their dofs.
        return 0.0
    mode = mode.ravel()[np.argsort(dofs.GetEquationIds())[:size]]
    matrix, loads, products = KM.CompressedMatrix(), KM.Vector(), []
    builder.ResizeAndInitializeVectors(scheme, matrix, KM.Vector(), loads, part)
    for level in (1, 2):  # the mass, and the stiffness
        part.ProcessInfo[variable("BUILD_LEVEL")] = level
        _space.SetToZeroMatrix(matrix)
        builder.Build(scheme, part, matrix, loads)
        products.append(_times(matrix, mode)[mode != 0])
    inertia = values.max() * products[0]
    return float(np.linalg.norm(products[1] - inertia) / np.linalg.norm(inertia))

"""Linear solvers behind one small interface."""

import logging
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from .._jit import fewer_threads
from ..errors import DistortionError, SolverError
from . import direct
from .conjugate_gradient import MultigridSolver
from .system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE, NodalMatrix, Restriction, Solver

_log = logging.getLogger(__name__)
_LEAST_THREADED = 4096  # nodes; the sweeps of a smaller system have only one part


class ConfiguredSolver:
    """AMGCL where `linear_solver_settings` names it; else our multigrid, and another solver once that fails."""

    def __init__(self, free: Bools, settings: Mapping[str, Any]) -> None:
        self.free = free
        self._settings = settings
        self._has_solved = False
        # Otherwise a failure may be due to the settings, and the user must hear of it.
        limit = settings.get("max_iteration", DEFAULT_MAX_ITERATION)
        self._is_unrestricted = "solver_type" not in settings and limit >= DEFAULT_MAX_ITERATION
        self.backend: Solver
        if "solver_type" in settings:
            self.backend = self._amgcl()
        else:
            tolerance = settings.get("tolerance", DEFAULT_TOLERANCE)
            self.backend = MultigridSolver(free, tolerance, settings.get("max_iteration", DEFAULT_MAX_ITERATION))

    def _amgcl(self) -> Solver:
        from .amgcl import AmgclSolver  # The NumPy API does not load Kratos unless it must.

        return AmgclSolver(self.free, self._settings)

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        """Eliminates the fixed rows and columns; the solution is exactly zero there."""
        rhs = rhs * self.free
        if restriction is not None:
            rhs = restriction.apply(rhs, transposed=True) * self.free
        size = max(rhs.max(), -rhs.min())
        if size == 0:
            return np.zeros_like(rhs)
        rhs /= size  # Squared norms then neither overflow nor vanish.
        try:
            with fewer_threads(1) if len(rhs) < _LEAST_THREADED else nullcontext():
                solution = self._solve_or_fall_back(matrix, rhs, restriction)
        except SolverError as error:
            if self._has_solved and self._is_unrestricted:
                raise DistortionError(f"The mesh has become too distorted for the filter. {error}") from error
            raise
        self._has_solved = True
        solution *= size
        return solution

    def _solve_or_fall_back(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None) -> Floats:
        try:
            return self.backend.solve(matrix, rhs, restriction)
        except SolverError as error:
            if not isinstance(self.backend, MultigridSolver):
                raise
            factorizes = self._is_unrestricted and len(self.free) <= direct.MOST_NODES
            fallback = direct.DirectSolver(self.free) if factorizes else self._amgcl()
            solution = fallback.solve(matrix, rhs, restriction)
            _log.warning("%s %s solves this system from now on.", error, "A factorization" if factorizes else "AMGCL")
            self.backend = fallback
            return solution

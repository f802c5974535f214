"""Linear solvers behind one small interface."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Bools, Floats
from ..errors import SolverError
from .conjugate_gradient import MultigridSolver
from .system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE, NodalMatrix, Restriction, Solver

_log = logging.getLogger(__name__)


class ConfiguredSolver:
    """AMGCL where `linear_solver_settings` names it; else our multigrid, and AMGCL once that fails."""

    def __init__(self, free: Bools, settings: Mapping[str, Any]) -> None:
        self.free = free
        self._settings = settings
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
            solution = self.backend.solve(matrix, rhs, restriction)
        except SolverError as error:
            if not isinstance(self.backend, MultigridSolver):
                raise
            fallback = self._amgcl()
            solution = fallback.solve(matrix, rhs, restriction)
            _log.warning("%s AMGCL solves this system from now on.", error)
            self.backend = fallback
        solution *= size
        return solution

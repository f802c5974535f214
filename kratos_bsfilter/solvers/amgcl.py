"""Kratos' AMGCL. All use of the unstable `KratosMultiphysics.Future` namespace is in this file."""

import json
from collections.abc import Mapping
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from .._arrays import Bools, Floats, row_of_each
from ..errors import SolverError
from .system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE, NodalMatrix, Restriction, component_groups

_DEFAULTS = {
    "tolerance": DEFAULT_TOLERANCE,
    "max_iteration": DEFAULT_MAX_ITERATION,
    "krylov_type": "cg",
    "smoother_type": "ilu0",
    "verbosity": 0,
}


class AmgclSolver:
    def __init__(self, free: Bools, settings: Mapping[str, Any]) -> None:
        self._free = free
        self._settings = {**_DEFAULTS, **settings}
        self._systems: dict[int, _KratosSystem] = {}
        self._restricted: tuple[NodalMatrix, NodalMatrix] | None = None

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        if restriction is not None:
            if self._restricted is None or self._restricted[0] is not matrix:  # Its pattern may have changed too.
                self._restricted, self._systems = (matrix, restriction.reduced(matrix)), {}
            return restriction.apply(self.solve(self._restricted[1], rhs))
        if matrix.blocks is not None:
            return self._system(0, matrix, self._free).solve(matrix, rhs.ravel()).reshape(-1, 3)
        solution = np.zeros_like(rhs)
        for free, components in component_groups(self._free):
            for component in components:
                if rhs[:, component].any():
                    system = self._system(components[0], matrix, free[:, None])
                    solution[:, component] = system.solve(matrix, rhs[:, component])
        return solution

    def _system(self, key: int, matrix: NodalMatrix, free: Bools) -> "_KratosSystem":
        if key not in self._systems:
            self._systems[key] = _KratosSystem(matrix, free, self._settings)
        return self._systems[key]


class _KratosSystem:
    """A Kratos matrix of fixed pattern. Fixed rows stay, as identity rows, to keep the blocks whole."""

    def __init__(self, matrix: NodalMatrix, free: Bools, settings: Mapping[str, Any]) -> None:
        width = free.shape[1]
        self._free = free.ravel()
        self._settings = {"block_size": width, **settings}
        if self._settings["block_size"] not in (1, width):
            self._settings["block_size"] = 1  # The surface filter's components are separate systems.
        graph = KM.SparseContiguousRowGraph(free.size)
        columns = (width * matrix.indices[:, None] + np.arange(width)).ravel()
        for node, row in enumerate(np.split(columns, width * matrix.indptr[1:-1])):
            graph.AddEntries(range(width * node, width * (node + 1)), row.tolist())
        graph.Finalize()
        self._lhs = KM.CsrMatrix(graph)
        self._rhs, self._solution = KM.SystemVector(free.size), KM.SystemVector(free.size)
        self._system = KM.Future.LinearSystem(self._lhs, self._rhs, self._solution, "filter")
        self._solver = KM.Future.AMGCLSolver(KM.Parameters(json.dumps(self._settings)))
        self._loaded: NodalMatrix | None = None

    def _load(self, matrix: NodalMatrix) -> None:
        rows = matrix.to_scipy() if matrix.blocks is None else matrix.by_components()
        row = row_of_each(rows.indptr)
        kept = self._free[row] & self._free[rows.indices]
        # AMGCL has absolute thresholds, which the unit of length must not reach.
        self._scale = float(rows.diagonal().mean())
        np.asarray(self._lhs.value_data())[:] = np.where(kept, rows.data / self._scale, row == rows.indices)
        self._loaded = matrix

    def solve(self, matrix: NodalMatrix, rhs: Floats) -> Floats:
        if matrix is not self._loaded:
            self._load(matrix)
        size = np.abs(rhs).max()
        np.asarray(self._rhs.Data())[:] = rhs / size
        np.asarray(self._solution.Data())[:] = 0.0
        try:
            self._solver.Initialize(self._system)
            self._solver.InitializeSolutionStep(self._system)
            self._solver.PerformSolutionStep(self._system)
            self._solver.FinalizeSolutionStep(self._system)
        except RuntimeError as error:
            cause = str(error).strip().splitlines()[0]
            raise SolverError(f'AMGCL failed: {cause} Check "linear_solver_settings".') from error
        residual, tolerance = self._solver.GetResidualNorm(), self._settings["tolerance"]
        if not residual <= tolerance:
            raise SolverError(
                f"The filter's linear solver did not converge: AMGCL reached a relative residual of "
                f"{residual:.1e}, not {tolerance:.1e}, in {self._settings['max_iteration']} iterations. "
                'Raise "max_iteration" or "tolerance" in "linear_solver_settings".'
            )
        return np.asarray(self._solution.Data()) * self._free * (size / self._scale)

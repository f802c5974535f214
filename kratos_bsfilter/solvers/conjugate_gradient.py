"""The default solver: conjugate gradients, with a multigrid cycle that is kept while it works."""

import math

import numpy as np

from .._arrays import Bools, Floats
from ..errors import SolverError
from . import _kernels
from .easing import Easing
from .knots import Knots, knotted_nodes
from .multigrid import Cycle
from .system import NodalMatrix, Restriction, component_groups

_SLOW = 24  # iterations; a solid of fair cells takes about 20


class MultigridSolver:
    def __init__(self, free: Bools, tolerance: float, max_iteration: int) -> None:
        self._free = np.ascontiguousarray(free)
        self._groups = component_groups(free)
        self._tolerance = tolerance
        self._max_iteration = max_iteration
        self._cycles: list[Cycle] = []
        self._matrix: NodalMatrix | None = None
        self._is_fresh = False  # whether the coarse levels stem from the present matrix
        self._fresh_iterations = 0
        self._knots: Knots | None = None
        self._seeks_knots = False
        self._work = np.empty((3, *free.shape))
        self.iterations = 0

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        self._restriction = restriction
        turns_slow = self.iterations > _SLOW and not self._seeks_knots and matrix.blocks is not None
        if turns_slow or (self._seeks_knots and matrix is not self._matrix):
            self._seeks_knots, nodes = True, knotted_nodes(matrix, self._free)
            self._knots = Knots(matrix, self._free, nodes) if len(nodes) else None
        if matrix is not self._matrix:
            self._matrix, self._is_fresh = matrix, False
            for cycle in self._cycles:
                cycle.set_matrix(matrix)
        has_slowed = self.iterations > 1.25 * self._fresh_iterations + 2
        if self._cycles and not self._is_fresh and not has_slowed:
            solution = self._iterate(matrix, rhs, min(self._max_iteration, 3 * self._fresh_iterations + 10))
            if solution is not None:
                return solution
        if not self._is_fresh:
            assert matrix.points is not None
            self._cycles = [Cycle(matrix, free, matrix.points) for free, _ in self._groups]
            self._easing = Easing(matrix, self._free, restriction) if restriction else None
            self._is_fresh, self._fresh_iterations = True, 0
        solution = self._iterate(matrix, rhs, self._max_iteration)
        self._fresh_iterations = max(self._fresh_iterations, self.iterations)
        if solution is None:
            raise SolverError(f"Conjugate gradients did not converge in {self._max_iteration} iterations.")
        return solution

    def _precondition(self, residual: Floats, out: Floats) -> None:
        if self._restriction is None or self._easing is None:
            self._cycle(residual, out)
            return
        added = self._easing.before(self._restriction, residual)
        self._cycle(residual, out)
        self._restriction.add(-added, residual)
        self._easing.after(self._restriction, out)

    def _cycle(self, residual: Floats, out: Floats) -> None:
        if self._knots:
            self._knots.around(self._multigrid, residual, out)
        else:
            self._multigrid(residual, out)

    def _multigrid(self, residual: Floats, out: Floats) -> None:
        if len(self._groups[0][1]) == 3:
            self._cycles[0].apply(residual, out)
            return
        out[:] = 0.0
        result = np.empty_like(out)
        for cycle, (_, components) in zip(self._cycles, self._groups, strict=True):
            cycle.apply(residual, result)
            for component in components:
                out[:, component] = result[:, component]

    def _iterate(self, matrix: NodalMatrix, rhs: Floats, limit: int) -> Floats | None:
        solution = np.zeros(rhs.shape)
        residual, direction, image = self._work
        x, r, p, q, free = (each.reshape(-1) for each in (solution, *self._work, self._free))
        residual[:], direction[:] = rhs, 0.0
        target = self._tolerance**2 * _kernels.dot(r, r)
        previous = math.inf
        for self.iterations in range(1, limit + 1):
            self._precondition(residual, image)
            current = _kernels.dot(r, q)
            _kernels.redirect(current / previous, q, p)
            matrix.multiply(direction, image)
            curvature = _kernels.dot(p, q)
            if self._restriction:
                self._restriction.add(self._restriction.change(image, transposed=True), image)
            if not (current > 0 and 0 < curvature < math.inf):
                return None
            _kernels.advance(current / curvature, p, q, free, x, r)
            if _kernels.dot(r, r) <= target:
                return self._restriction.apply(solution) if self._restriction else solution
            previous = current
        return None

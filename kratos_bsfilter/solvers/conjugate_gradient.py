"""The default solver: conjugate gradients, with a multigrid cycle that is kept while it works."""

import math
from functools import partial

import numpy as np

from .._arrays import Bools, Floats
from ..errors import SolverError
from . import _kernels
from .preconditioner import Preconditioner
from .renewal import Renewal
from .system import NodalMatrix, Restriction

_SLOW = 21  # iterations; a solid of fair cells takes 16 to 20


class MultigridSolver:
    _preconditioner: Preconditioner

    def __init__(self, free: Bools, tolerance: float, max_iteration: int) -> None:
        self._free = np.ascontiguousarray(free)
        self._tolerance = tolerance
        self._max_iteration = max_iteration
        self._renewal = Renewal()
        self._matrix: NodalMatrix | None = None
        self._seeks_patches = False
        self._work = np.empty((3, *free.shape))

    @property
    def iterations(self) -> int:
        return self._renewal.iterations

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        def build() -> None:
            self._preconditioner = Preconditioner(matrix, self._free, restriction)

        if matrix is not self._matrix:
            self._matrix, self._renewal.is_fresh = matrix, False
        self._seeks_patches |= self.iterations > _SLOW
        solution = self._renewal.solve(build, partial(self._iterate, matrix, rhs, restriction))
        if solution is None:
            raise SolverError(f"Conjugate gradients did not converge in {self._max_iteration} iterations.")
        return solution

    def _iterate(
        self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None, limit: int | None
    ) -> tuple[Floats | None, int]:
        self._preconditioner.fit(matrix, self._seeks_patches)
        solution = np.zeros(rhs.shape)
        residual, direction, image = self._work
        x, r, p, q, free = (each.reshape(-1) for each in (solution, *self._work, self._free))
        residual[:], direction[:] = rhs, 0.0
        target = self._tolerance**2 * _kernels.dot(r, r)
        previous = math.inf
        for count in range(1, min(limit or self._max_iteration, self._max_iteration) + 1):
            self._preconditioner.apply(restriction, residual, image)
            current = _kernels.dot(r, q)
            _kernels.redirect(current / previous, q, p)
            matrix.multiply(direction, image)
            curvature = _kernels.dot(p, q)
            if restriction:
                restriction.add(restriction.change(image, transposed=True), image)
            if not (current > 0 and 0 < curvature < math.inf):
                break
            if _kernels.advance(current / curvature, p, q, free, x, r) <= target:
                return restriction.apply(solution) if restriction else solution, count
            previous = current
        return None, count

"""A stiffness matrix with its supports and ties."""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._arrays import Bools, Floats, Ints, row_of_each
from ...errors import SolverError
from .blocks import bandwidth, matmul, product
from .cholesky import Cholesky, Dissection
from .factors import Apply, lu
from .multigrid import LANES, Cycle, Layout, rigid_motions

_LARGEST_SMALL = 3000  # dofs, up to which LU is the fastest
_WIDEST_SECTION = 1000  # nodes across a solid that is factorized where the multigrid is slow
_SLOW, _MOST_ITERATIONS = 200, 5000
_MOST_TRUE_RESIDUAL = 1e-3  # Rounding leaves far less, unless the matrix is singular.
_FIX = "Check that the supports hold all of the part, and that no cell has collapsed."


class Ties(NamedTuple):
    """u = relation u + offsets. The relation is the identity but in the slaves' rows, and no master is a slave."""

    relation: sparse.csr_array
    offsets: Floats
    is_slave: Bools


@dataclass
class Layouts:
    """What the solvers keep of a mesh from one shape to the next."""

    points: Floats  # one for each row of blocks, in any shape; they only order the rows
    is_solid: bool
    corners: sparse.csr_array | None = None  # interpolates all nodes of quadratic cells from their corners
    _layout: Layout | None = None
    _dissection: Dissection | None = None

    def of(self, matrix: sparse.bsr_array) -> Layout:
        if not (self._layout and self._layout.fits(matrix)):
            self._layout = Layout(matrix, self.points)
        return self._layout

    def dissection(self, matrix: sparse.bsr_array, order: Ints | slice) -> Dissection:
        """Of a matrix whose rows are in this order."""
        if not (self._dissection and self._dissection.fits(matrix)):
            self._dissection = Dissection(matrix, self.points[order])
        return self._dissection


class Supported:
    """`matrix` has 3 x 3 blocks, on nodes at `points`. A multigrid serves a large solid; the rest is factorized."""

    _precondition: Apply

    def __init__(
        self, matrix: sparse.bsr_array, is_held: Bools, ties: Ties | None, points: Floats, layouts: Layouts
    ) -> None:
        self._relation, self._layouts = ties.relation if ties else None, layouts
        if ties:
            relation = sparse.bsr_array(ties.relation, blocksize=(3, 3))
            matrix, is_held = matmul(matmul(relation.T, matrix), relation), is_held | ties.is_slave
        diagonal = matrix.diagonal()
        is_held, self._scale = is_held | (diagonal == 0), float(np.abs(diagonal).max()) or 1.0
        # Sums and products drop empty blocks, as of slaves and unused nodes, and each row needs its own.
        if np.count_nonzero(matrix.indices == row_of_each(matrix.indptr)) < len(matrix.indptr) - 1:
            matrix = matrix + sparse.bsr_array(sparse.diags_array(1.0 * is_held), blocksize=(3, 3))
        layout = layouts.of(matrix) if layouts.is_solid and len(is_held) > _LARGEST_SMALL else None
        self._order: Ints | slice = layout.order if layout else slice(None)
        self._dofs: Ints | slice = layout.dofs if layout else slice(None)
        self._is_free = ~is_held[self._dofs, None]
        # Single precision must hold it in any units.
        scaled = layout.ordered(matrix, 1 / self._scale) if layout else matrix / self._scale
        self._matrix = _eliminated(scaled, self._is_free.reshape(-1, 3))
        self._is_direct, self._is_bulky = layout is None, False
        if layout:
            points, corners = points[layout.order], None if layouts.corners is None else layouts.corners[layout.order]
            cycle = Cycle(self._matrix, layout, points, rigid_motions(points) * self._is_free, corners)
            self._precondition = lambda residual: cycle(residual.astype(np.float32))
        else:
            self._factorize()
        self.iterations = 0  # of the last solve

    def _factorize(self) -> None:
        self._is_direct = True
        if self._matrix.shape[0] > _LARGEST_SMALL:
            with suppress(np.linalg.LinAlgError):  # LU also takes a matrix that rounding has left indefinite.
                self._precondition = Cholesky(self._matrix, self._layouts.dissection(self._matrix, self._order))
                return
        try:
            self._precondition = lu(self._matrix)
        except RuntimeError:
            raise SolverError(f"The stiffness matrix is singular. {_FIX}") from None

    def solve(self, loads: Floats, tolerance: float) -> Floats:
        """The displacements under each column of loads, with the supports at rest. Raises SolverError."""
        rhs = (loads if self._relation is None else self._relation.T @ loads)[self._dofs] * self._is_free
        sizes = np.abs(rhs).max(axis=0)
        result, loaded = np.zeros(loads.shape), np.flatnonzero(sizes)
        for start in range(0, len(loaded), LANES):
            columns = loaded[start : start + LANES]
            lanes = np.resize(columns, LANES) if len(columns) > 1 else columns
            solution = self._solve(np.ascontiguousarray(rhs[:, lanes] / sizes[lanes]), tolerance)
            for lane, column in enumerate(columns):
                result[self._dofs, column] = solution[:, lane] * (sizes[column] / self._scale)
        return result if self._relation is None else self._relation @ result

    def _solve(self, rhs: Floats, tolerance: float) -> Floats:
        solution, residual = self._iterate(rhs, tolerance, _MOST_ITERATIONS if self._is_bulky else _SLOW)
        if not (residual <= tolerance or self._is_direct or self._is_bulky):
            # Thin walls slow the cycle, and are cheap to factorize.
            self._is_bulky = bandwidth(self._matrix) > _WIDEST_SECTION
            if not self._is_bulky:
                self._factorize()
            return self._solve(rhs, tolerance)
        if residual <= tolerance:
            residual = _share(rhs - product(self._matrix, solution), rhs)
            if residual <= max(_MOST_TRUE_RESIDUAL, 2 * tolerance):
                return solution
        raise SolverError(f"The analysis has not converged: its residual is {residual:.1e} of the load. {_FIX}")

    def _iterate(self, rhs: Floats, tolerance: float, limit: int) -> tuple[Floats, float]:
        """Conjugate gradients. Returns the solution and its relative residual."""
        solution, direction, residual = np.zeros_like(rhs), np.zeros_like(rhs), rhs.copy()
        previous: Floats = np.zeros(rhs.shape[1])
        squares = _dots(rhs, rhs)
        for self.iterations in range(1, 1 + limit):
            preconditioned = np.ascontiguousarray(self._precondition(residual), float)
            current = _dots(residual, preconditioned)
            direction *= _ratio(current, previous)
            direction += preconditioned
            image = product(self._matrix, direction)
            step, previous = _ratio(current, _dots(direction, image)), current
            solution += step * direction
            residual -= step * image
            if not (left := float(np.sqrt(_dots(residual, residual) / squares).max())) > tolerance:
                break
        return solution, left


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ij,ij->j", first, second)


def _ratio(above: Floats, below: Floats) -> Floats:
    """It is 0 before the first step, and for a column that is solved exactly."""
    return above / np.where(below == 0, np.inf, below)


def _share(residual: Floats, rhs: Floats) -> float:
    return float(np.sqrt(_dots(residual, residual) / _dots(rhs, rhs)).max())


def _eliminated(matrix: sparse.bsr_array, is_free: Bools) -> sparse.bsr_array:
    """In place: the rows and columns of the dofs that are not free become those of the identity."""
    rows, columns, is_whole = row_of_each(matrix.indptr), matrix.indices, np.asarray(is_free.all(axis=1))
    slots = np.flatnonzero(~(is_whole[rows] & is_whole[columns]))
    rows, columns = rows[slots], columns[slots]
    matrix.data[slots] *= is_free[rows, :, None] & is_free[columns, None, :]
    matrix.data[slots[rows == columns]] += ~is_free[rows[rows == columns], :, None] * np.eye(3)
    return matrix

"""The filter's system in PETSc. As in one process, a scalar multigrid preconditions the coupled components."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._arrays import Bools, Floats, row_of_each
from ..errors import SettingsError, SolverError
from ..solvers.renewal import Renewal
from ..solvers.system import DEFAULT_MAX_ITERATION, DEFAULT_TOLERANCE, NodalMatrix
from .ranks import Common

PREFIX = "bsfilter_"
_DEFAULTS = {
    "ksp_type": "cg",
    "ksp_norm_type": "unpreconditioned",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.04,  # Boundary layers then coarsen across their thickness.
    "pc_gamg_threshold_scale": 0.25,  # With this and the next, the coarse levels stay sparse.
    "pc_gamg_aggressive_coarsening": 10,
}
_REASONS = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if isinstance(value, int)}
_ROWS_AT_ONCE = 2_000


class Layout:
    """Where a rank's nodes stand in PETSc's numbering, and how long their rows are at most."""

    def __init__(self, comm: Any, unknowns: Common, pattern: NodalMatrix) -> None:
        self.comm, self.unknowns, self.count = comm, unknowns, int(unknowns.is_own.sum())
        counts = comm.allgather(self.count)
        PETSc.garbage_cleanup(comm)  # what filters that were dropped have left
        if 3 * sum(counts) > np.iinfo(PETSc.IntType).max:
            raise SettingsError(f"This PETSc cannot number {sum(counts):,} nodes. Build it --with-64-bit-indices.")
        first = sum(counts[: comm.rank])
        self.numbers = unknowns.spread(first + np.arange(self.count)).astype(PETSc.IntType)
        lengths, is_mine = np.diff(pattern.indptr), (self.numbers >= first) & (self.numbers < first + self.count)
        inside = np.add.reduceat(is_mine[pattern.indices], pattern.indptr[:-1], dtype=int) if len(lengths) else lengths
        from_others = unknowns.reduced(np.add, lengths.astype(int)) - lengths
        self._room = [
            np.minimum(each + from_others, most)[unknowns.is_own].astype(PETSc.IntType)
            for each, most in ((inside, self.count), (lengths - inside, sum(counts) - self.count))
        ]

    def matrix(self, width: int) -> Any:
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes(((width * self.count, None),) * 2, width)
        matrix.setType("aij" if width == 1 else "baij")
        matrix.setPreallocationNNZ(tuple(self._room) if self.count else (0, 0))
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        return matrix

    def fill(self, matrix: Any, local: NodalMatrix, free: Bools) -> None:
        """Adds up the ranks' matrices. `free` has a column for each component; a fixed row keeps only its diagonal."""
        width, is_whole = free.shape[1], np.asarray(free.all(axis=1))
        values = local.blocks if width == 3 and local.blocks is not None else local.scalar[:, None, None]
        if matrix.assembled:
            matrix.zeroEntries()
        for start in range(0, len(free), _ROWS_AT_ONCE):
            ends = local.indptr[start : start + _ROWS_AT_ONCE + 1]
            own, columns = slice(start, start + len(ends) - 1), local.indices[ends[0] : ends[-1]]
            rows, part = start + row_of_each(ends), np.array(values[ends[0] : ends[-1]])
            (cut,) = np.nonzero(~(is_whole[rows] & is_whole[columns]))
            kept = free[rows[cut], :, None] & free[columns[cut], None]
            kept |= (rows[cut] == columns[cut])[:, None, None] & np.eye(width, dtype=bool)
            part[cut] = part[cut] * kept
            self._add(matrix, ends - ends[0], self.numbers[columns], part, self.numbers[own])
        matrix.assemble()
        diagonal = matrix.getDiagonal()
        diagonal.array[diagonal.array == 0] = 1.0  # at a fixed node without cells
        matrix.setDiagonal(diagonal)
        diagonal.destroy()

    @staticmethod
    def _add(matrix: Any, starts: Any, columns: Any, values: Floats, rows: Any) -> None:
        starts = starts.astype(PETSc.IntType)
        if values.shape[1] == 1:
            matrix.setValuesIJV(starts, columns, values.ravel(), PETSc.InsertMode.ADD_VALUES, rowmap=rows)
            return
        # By columns, a row of blocks is the blocks one after the other, each transposed.
        matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
        by_columns = np.ascontiguousarray(values.swapaxes(1, 2)).ravel()
        matrix.setValuesBlockedIJV(starts, columns, by_columns, PETSc.InsertMode.ADD_VALUES, rowmap=rows)


@contextmanager
def _options(given: Mapping[str, Any]) -> Iterator[None]:
    """Sets PETSc's options for a block: the filter's own over the command line's, and those over our defaults."""
    database = PETSc.Options(PREFIX)
    ours = {**{key: value for key, value in _DEFAULTS.items() if not database.hasName(key)}, **given}
    before = {key: database.getString(key) for key in ours if database.hasName(key)}
    for key, value in ours.items():
        database[key] = value
    try:
        yield
    except PETSc.Error as error:
        raise SolverError(f"PETSc failed: {' '.join(str(error).split())[-300:]} Check its options.") from error
    finally:
        for key in ours:
            database.delValue(key)
        for key, value in before.items():
            database[key] = value


class _ByComponent:
    """A preconditioner of PETSc's type "python". It also keeps PETSc from rebuilding a cycle for each new operator."""

    def __init__(self, cycles: list[Any | None]) -> None:
        self._cycles, self.vectors = cycles, next(filter(None, cycles)).getOperators()[0].createVecs()

    def apply(self, _: Any, residual: Any, result: Any) -> None:
        (source, target), width = self.vectors, len(self._cycles)
        columns, out = residual.array_r.reshape(-1, width), result.array.reshape(-1, width)
        for axis, cycle in enumerate(self._cycles):
            if cycle is None:
                out[:, axis] = 0.0
                continue
            source.array[:] = columns[:, axis]
            cycle.apply(source, target)
            out[:, axis] = target.array_r


class Solver:
    """Solves for one set of free components. Its multigrid is kept while it works."""

    def __init__(self, layout: Layout, free: Bools, settings: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        self._layout, self._free, self._options = layout, free, options
        self._tolerance = settings.get("tolerance", DEFAULT_TOLERANCE)
        self._max_iteration = settings.get("max_iteration", DEFAULT_MAX_ITERATION)
        differences = layout.comm.allreduce((free[:, :, None] != free[:, None]).sum(axis=0))
        has_any = layout.comm.allreduce(free.sum(axis=0)) > 0
        # Each component uses the multigrid of the first one with the same mask.
        self._leaders = [
            int(row.argmin()) if any_free else None for row, any_free in zip(differences, has_any, strict=True)
        ]
        self._distinct_leaders = sorted({each for each in self._leaders if each is not None})
        self._operators: dict[int, Any] = {}
        self._cycles: dict[int | None, Any] = {}
        self._matrix: NodalMatrix | None = None
        self._renewal = Renewal()

    @property
    def iterations(self) -> int:
        return self._renewal.iterations

    def solve(self, matrix: NodalMatrix, rhs: Floats) -> Floats:
        """The solution, exactly zero where fixed. `rhs` holds this rank's shares."""
        unknowns, comm = self._layout.unknowns, self._layout.comm
        rhs = unknowns.reduced(np.add, rhs * self._free)[unknowns.is_own]
        size = max(comm.allgather(np.abs(rhs).max(initial=0)))
        if size == 0:
            return np.zeros(self._free.shape)
        with _options(self._options):
            if matrix is not self._matrix:
                self._load(matrix)
            solution = self._renewal.solve(partial(self._build, matrix), partial(self._iterate, rhs / size))
        if solution is None:
            raise SolverError(
                f"The filter's linear solver did not converge: PETSc's reason is {self._reason} after "
                f'{self.iterations} iterations. Raise "max_iteration" or "tolerance" in "linear_solver_settings", '
                "or check PETSc's options."
            )
        return unknowns.spread(solution * size) * self._free

    def _load(self, matrix: NodalMatrix) -> None:
        self._matrix, self._renewal.is_fresh, self._is_coupled = matrix, False, matrix.blocks is not None
        for leader in [0] if self._is_coupled else self._distinct_leaders:
            if leader not in self._operators:
                self._operators[leader] = self._layout.matrix(3 if self._is_coupled else 1)
            free = self._free if self._is_coupled else self._free[:, [leader]]
            self._layout.fill(self._operators[leader], matrix, free)

    def _build(self, matrix: NodalMatrix) -> None:
        for each in self._cycles.values():
            each.destroy()
        self._cycles = {}
        for leader in self._distinct_leaders:
            self._layout.fill(scalar := self._layout.matrix(1), matrix, self._free[:, [leader]])
            scalar.setOption(PETSc.Mat.Option.SPD, True)
            cycle = PETSc.PC().create(self._layout.comm)
            cycle.setOptionsPrefix(PREFIX)
            cycle.setOperators(scalar)
            cycle.setFromOptions()
            cycle.setUp()
            self._cycles[leader] = cycle
            scalar.destroy()

    @contextmanager
    def _krylov(self, leader: int, limit: int | None) -> Iterator[Any]:
        """A KSP for one solve. PETSc would else destroy its preconditioner, which is Python's, after Python's end."""
        comm, krylov = self._layout.comm, PETSc.KSP().create(self._layout.comm)
        leaders = self._leaders if self._is_coupled else [leader]
        by_component = _ByComponent([self._cycles.get(each) for each in leaders])
        wrapper = PETSc.PC().createPython(by_component, comm)
        try:
            krylov.setOptionsPrefix(PREFIX)
            krylov.setTolerances(rtol=self._tolerance, atol=0.0, max_it=self._max_iteration)
            krylov.setFromOptions()
            krylov.max_it = min(krylov.max_it, limit or krylov.max_it)
            krylov.setPC(wrapper)
            krylov.setOperators(self._operators[leader])
            yield krylov
        finally:
            for each in (krylov, wrapper, *by_component.vectors):
                each.destroy()

    def _iterate(self, rhs: Floats, limit: int | None) -> tuple[Floats | None, int]:
        solution, count = np.zeros(rhs.shape), 0
        systems = [(0, slice(None))] if self._is_coupled else [(each, axis) for axis, each in enumerate(self._leaders)]
        for leader, columns in systems:
            if leader is None:
                continue
            x, b = self._operators[leader].createVecs()
            b.array[:] = rhs[:, columns].ravel()
            try:
                if b.norm() == 0:
                    continue
                with self._krylov(leader, limit) as krylov:
                    krylov.solve(b, x)
                    count = max(count, krylov.getIterationNumber())
                    if not self._has_converged(krylov, x, b):
                        return None, count
                solution[:, columns] = x.array_r.reshape(solution[:, columns].shape)
            finally:
                x.destroy(), b.destroy()
        return solution, count

    def _has_converged(self, krylov: Any, x: Any, b: Any) -> bool:
        """Whether the true residual is small too. Some methods report success on another norm, or in any case."""
        self._reason, size = _REASONS.get(krylov.getConvergedReason(), "unknown"), b.norm()
        residual = b.duplicate()
        krylov.getOperators()[0].mult(x, residual)
        residual.axpy(-1.0, b)
        share = residual.norm() / size
        residual.destroy()
        if krylov.getConvergedReason() > 0 and not share <= max(1e3 * krylov.rtol, 1e-6):
            self._reason += f", but with a relative residual of {share:.1e},"
            return False
        return bool(krylov.getConvergedReason() > 0)

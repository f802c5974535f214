"""A symmetric positive definite system on nodes, and the interface of its solvers."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints, dofs_of
from ..fem.half_pattern import HalfPattern
from . import _kernels

DEFAULT_TOLERANCE = 1e-7
DEFAULT_MAX_ITERATION = 2000

Precondition = Callable[[Floats, Floats], None]  # from a residual, which it leaves as it was, into a field


@dataclass(frozen=True, eq=False)
class SymmetricBlocks:
    """3 x 3 blocks, of which only those on a half pattern are stored."""

    pattern: HalfPattern
    values: Floats

    def __getitem__(self, slots: Ints | slice) -> Floats:
        """A copy of those at some entries of the whole pattern."""
        places = self.pattern.places[slots]
        blocks = self.values.take(np.maximum(places, ~places), axis=0)
        return np.where((places < 0)[:, None, None], blocks.swapaxes(1, 2), blocks)

    def plus_isotropic(self, scalar: Floats) -> "SymmetricBlocks":
        values, stored = self.values.copy(), scalar[self.pattern.slots]
        for axis in range(3):
            values[:, axis, axis] += stored
        return replace(self, values=values)

    def multiply(self, field: Floats, out: Floats) -> None:
        half = self.pattern
        _kernels.multiply_blocks(half.bounds, half.indptr, half.indices, self.values, field, out)


@dataclass(frozen=True, eq=False)
class NodalMatrix:
    """A matrix that acts on fields of shape (nodes, 3), with sorted compressed rows.

    Without `blocks`, `scalar` acts on each component alike. With them, the 3 x 3 blocks are the
    matrix, and `scalar` is a spectrally close one for preconditioning.
    """

    indptr: Ints
    indices: Ints
    scalar: Floats
    blocks: SymmetricBlocks | None = None
    points: Floats | None = None  # the nodes' coordinates, which multigrid needs

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "NodalMatrix":
        rows = sparse.csr_array(matrix)
        rows.sum_duplicates()  # which also sorts
        return cls(rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data)

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats]:
        """The scalar matrix, as kernels take it."""
        return self.indptr, self.indices, self.scalar

    def multiply(self, field: Floats, out: Floats) -> Floats:
        if self.blocks is None:
            _kernels.multiply(*self.arrays, field, out)
        else:
            self.blocks.multiply(field, out)
        return out

    def __matmul__(self, field: Floats) -> Floats:
        return self.multiply(np.ascontiguousarray(field), np.empty((len(self.indptr) - 1, 3)))

    def scalar_part(self) -> "NodalMatrix":
        return replace(self, blocks=None)

    def to_scipy(self) -> sparse.csr_array:
        """The scalar matrix, on the same memory."""
        size = len(self.indptr) - 1
        return sparse.csr_array((self.scalar, self.indices, self.indptr), shape=(size, size))

    def by_components(self) -> sparse.csr_array:
        """The whole matrix, with three rows for each node."""
        blocks = self.scalar[:, None, None] * np.eye(3) if self.blocks is None else self.blocks[:]
        return sparse.bsr_array((blocks, self.indices, self.indptr)).tocsr()


class Restriction:
    """A projection P of fields of shape (nodes, 3), which leaves all but a few nodes as they are.

    `sides` labels those nodes by the wall or the link that they belong to.
    """

    def __init__(self, nodes: Ints, matrix: sparse.csr_array, sides: Ints) -> None:
        self.nodes, self.matrix, self.sides = nodes, matrix, sides
        change = matrix - sparse.eye_array(matrix.shape[0])
        both = (sparse.bsr_array(each, blocksize=(3, 3)) for each in (change, change.T))
        self._changes = [
            (e.indptr.astype(np.int32), e.indices.astype(np.int32), np.ascontiguousarray(e.data.swapaxes(1, 2)))
            for e in both
        ]

    def renumbered(self, new_index: Ints) -> "Restriction":
        twin = copy.copy(self)
        twin.nodes = new_index[self.nodes]
        return twin

    def apply(self, field: Floats, transposed: bool = False) -> Floats:
        """In place."""
        rows = self.matrix.T if transposed else self.matrix
        field[self.nodes] = (rows @ field.take(self.nodes, axis=0).ravel()).reshape(-1, 3)
        return field

    def change(self, field: Floats, transposed: bool = False, is_on_nodes: bool = False) -> Floats:
        """(P − I) x on the nodes, for the solver's loop. Adding it is not exact where `apply` gives a zero."""
        change, rows = np.empty((len(self.nodes), 3)), np.arange(len(self.nodes)) if is_on_nodes else self.nodes
        _kernels.multiply_at(*self._changes[transposed], rows, field, change)
        return change

    def add(self, on_nodes: Floats, field: Floats) -> None:
        _kernels.add_at(on_nodes, self.nodes, field)

    def reduced(self, matrix: NodalMatrix) -> NodalMatrix:
        """Pᵀ S P, made regular by adding (I − P)ᵀ diag(S) (I − P). Its solutions lie in the range of P."""
        size, own = 3 * (len(matrix.indptr) - 1), dofs_of(self.nodes)
        select = sparse.csr_array((np.ones(len(own)), (own, np.arange(len(own)))), shape=(size, len(own)))
        rest = select @ (sparse.eye_array(len(own)) - self.matrix) @ select.T
        whole, projection = matrix.by_components(), sparse.eye_array(size) - rest
        total = projection.T @ whole @ projection + rest.T @ sparse.diags_array(whole.diagonal()) @ rest
        # Rounding may cancel an entry and leave its mirror, and the pattern must be symmetric.
        rows = sparse.bsr_array((total + total.T) / 2 + 1e-300 * sparse.eye_array(size), blocksize=(3, 3))
        rows.sort_indices()
        half = HalfPattern(rows.indptr, rows.indices)
        blocks = SymmetricBlocks(half, rows.data[half.slots])
        return NodalMatrix(rows.indptr, rows.indices, np.trace(rows.data, axis1=1, axis2=2) / 3, blocks)


class Solver(Protocol):
    """Solves on the free components of one sparsity pattern, whose values change from call to call."""

    def solve(self, matrix: NodalMatrix, rhs: Floats, restriction: Restriction | None = None) -> Floats:
        """The solution for a right-hand side that is zero where fixed. Raises SolverError.

        With a restriction P, it is the x in P's range for which Pᵀ S x is the right-hand side.
        """


def component_groups(free: Bools) -> list[tuple[Bools, list[int]]]:
    """The distinct masks among the three components, each with its components; empty ones left out."""
    groups: dict[bytes, list[int]] = {}
    for component in range(3):
        groups.setdefault(free[:, component].tobytes(), []).append(component)
    return [(free[:, group[0]].copy(), group) for group in groups.values() if free[:, group[0]].any()]

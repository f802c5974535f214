"""A symmetric positive definite system on nodes, and the interface of its solvers."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import sparse

from .._arrays import Bools, Floats, Ints
from . import _kernels

DEFAULT_TOLERANCE = 1e-7
DEFAULT_MAX_ITERATION = 2000


@dataclass(frozen=True, eq=False)
class NodalMatrix:
    """A matrix that acts on fields of shape (nodes, 3), with sorted compressed rows.

    Without `blocks`, `scalar` acts on each component alike. With them, the 3 x 3 blocks are the
    matrix, and `scalar` is a spectrally close one for preconditioning.
    """

    indptr: Ints
    indices: Ints
    scalar: Floats
    blocks: Floats | None = None
    points: Floats | None = None  # the nodes' coordinates, which multigrid needs

    def multiply(self, field: Floats, out: Floats) -> Floats:
        if self.blocks is None:
            _kernels.multiply(self.indptr, self.indices, self.scalar, field, 0.0, out)
        else:
            _kernels.multiply_blocks(self.indptr, self.indices, self.blocks, field, out)
        return out

    def __matmul__(self, field: Floats) -> Floats:
        return self.multiply(field, np.empty((len(self.indptr) - 1, 3)))

    def scalar_part(self) -> "NodalMatrix":
        return replace(self, blocks=None)

    def to_scipy(self) -> sparse.csr_array:
        """The scalar matrix, on the same memory."""
        size = len(self.indptr) - 1
        return sparse.csr_array((self.scalar, self.indices, self.indptr), shape=(size, size))


class Solver(Protocol):
    """Solves on the free components of one sparsity pattern, whose values change from call to call."""

    def solve(self, matrix: NodalMatrix, rhs: Floats) -> Floats:
        """The solution for a right-hand side that is zero where fixed. Raises SolverError."""


def component_groups(free: Bools) -> list[tuple[Bools, list[int]]]:
    """The distinct masks among the three components, each with its components; empty ones left out."""
    groups: dict[bytes, list[int]] = {}
    for component in range(3):
        groups.setdefault(free[:, component].tobytes(), []).append(component)
    return [(free[:, group[0]].copy(), group) for group in groups.values() if free[:, group[0]].any()]

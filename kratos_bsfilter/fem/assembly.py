"""Assembly into a sparsity pattern that is built once for a mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._jit import thread_count
from . import _kernels
from .half_pattern import HalfPattern
from .mesh import Block, Cells

_NO_SCALARS, _NO_BLOCKS, _NO_PLACES = np.empty(0), np.empty((0, 3, 3)), np.empty(0, np.int32)


class Assembler:
    """The pattern of all node pairs that share a cell. Matrices are arrays of values on it."""

    def __init__(self, node_count: int, cells: Cells) -> None:
        pattern = sparse.eye_array(node_count, dtype=bool, format="csr")
        for block in cells:
            starts = np.arange(len(block) + 1) * block.element.node_count
            entries = np.ones(block.nodes.size, bool), block.nodes.ravel(), starts
            incidence = sparse.csr_array(entries, shape=(len(block), node_count))
            pattern = pattern + incidence.T.tocsr() @ incidence
        pattern.sort_indices()
        self.indptr = pattern.indptr.astype(np.int32)
        self.indices = pattern.indices.astype(np.int32)
        self._cells = cells

    @cached_property
    def _slots(self) -> dict[Block, np.ndarray]:
        return {block: self._find_slots(block) for block in self._cells}

    def _find_slots(self, block: Block) -> np.ndarray:
        slots = np.empty((*block.nodes.shape, block.element.node_count), np.int32)
        _kernels.find_slots(self.indptr, self.indices, block.nodes, slots)
        return slots

    @cached_property
    def half(self) -> HalfPattern:
        """The pattern of the dyads."""
        return HalfPattern(self.indptr, self.indices)

    def zeros(self) -> Floats:
        return np.zeros(len(self.indices))

    def add(
        self,
        points: Floats,
        cells: Cells,
        coefficient: Floats | float = 1.0,
        *,
        mass: Floats = _NO_SCALARS,
        laplace: Floats = _NO_SCALARS,
        dyads: Floats = _NO_BLOCKS,
    ) -> None:
        """Adds ∫ N_a N_b to `mass`, ∫ k ∇N_a·∇N_b to `laplace` and ∫ k ∇N_a ⊗ ∇N_b to `dyads`.

        `coefficient` is k, one number or one for each cell. On a surface, ∇ is the tangential gradient.
        """
        per_cell = np.full(len(cells), coefficient) if np.isscalar(coefficient) else np.asarray(coefficient)
        row_bounds = np.linspace(0, len(points), thread_count() + 1).astype(np.int32)
        places = self.half.places if len(dyads) else _NO_PLACES
        for block, span in cells.spans():
            element = block.element
            geometry = points, block.nodes, self._slots[block], element.dim, *element.integration_tables
            _kernels.assemble(*geometry, per_cell[span], row_bounds, mass, laplace, dyads, places)

    def add_matrices(self, block: Block, first: int, matrices: Floats, values: Floats) -> None:
        """Adds the matrices of a block's cells from the `first` on, to square blocks on the whole pattern."""
        _kernels.add_matrices(self._slots[block][first : first + len(matrices)], matrices, values)

    def finish_elasticity(self, dyads: Floats, scalar: Floats, poisson_ratio: float, dim: int) -> None:
        """In place: `dyads` becomes ∫ k Bᵀ C B + scalar·I, and `scalar` the mean of its diagonal blocks."""
        stored = scalar.take(self.half.slots)
        _kernels.dyads_to_elasticity(dyads, stored, *lame_constants(poisson_ratio), dim)
        stored.take(np.maximum(self.half.places, ~self.half.places), out=scalar, mode="clip")


def lame_constants(poisson_ratio: float) -> tuple[float, float]:
    """λ and μ for a Young's modulus of 1; plane strain in 2D."""
    shear = 0.5 / (1 + poisson_ratio)
    return 2 * shear * poisson_ratio / (1 - 2 * poisson_ratio), shear

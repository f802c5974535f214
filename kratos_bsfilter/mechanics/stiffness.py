"""The stiffness matrix of solid cells and thin triangles."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._jit import helper, kernel, prange
from .._lanes import components, load3, spread
from ..fem._vectors import Vector
from ..fem.assembly import Assembler
from ..fem.mesh import Block, Cells
from . import thin_triangle
from .elasticity import Continuum, Piece

_BATCH = 2000  # shell cells, whose matrices stay in the processor's cache
_PARTS = 16  # of the rows, for the threads


class Stiffness:
    """Of some blocks of cells in any shape, over `width` dofs to a node. Its pattern of 3 x 3 blocks stays the same."""

    def __init__(self, blocks: Sequence[Block], node_count: int, width: int) -> None:
        self._blocks, self._width, self._assembler = blocks, width, Assembler(node_count, Cells(*blocks))
        self._uses = [_uses_by_node(each, node_count) for each in blocks]

    def of(self, points: Floats, pieces: Sequence[Piece]) -> sparse.bsr_array:
        """`pieces` are the blocks' own, at these points."""
        assembler, width = self._assembler, self._width
        values, pattern = np.zeros((len(assembler.indices), width, width)), (assembler.indices, assembler.indptr)
        for block, uses, piece in zip(self._blocks, self._uses, pieces, strict=True):
            if isinstance(piece, Continuum):
                gradients, weights = map(np.ascontiguousarray, (piece.stiff.gradients, piece.stiff.weights))
                _add_solids(
                    *pattern, block.nodes, *uses, gradients, weights, *map(float, piece.material.moduli), values
                )
                continue
            for start in range(0, len(block), _BATCH):
                matrices = thin_triangle.matrices(points[block.nodes[start : start + _BATCH]], piece.material)
                assembler.add_matrices(block, start, matrices, values)
        if width == 6:
            (slots, rows, columns), pattern = self._quarters
            values = values.reshape(-1, 2, 3, 2, 3)[slots, rows, :, columns]
        return sparse.bsr_array((values, *pattern), shape=(len(points) * width,) * 2)

    @cached_property
    def _quarters(self) -> tuple[tuple[Ints, ...], tuple[Ints, Ints]]:
        """Where each 3 x 3 block lies in the 6 x 6 ones, and their pattern. SciPy's own conversion is slow."""
        indices, indptr = self._assembler.indices, self._assembler.indptr
        numbers = np.arange(1, 4 * len(indices) + 1).reshape(-1, 2, 2)
        split = sparse.bsr_array((numbers, indices, indptr), shape=(2 * (len(indptr) - 1),) * 2).tocsr()
        return np.unravel_index(split.data - 1, numbers.shape), (split.indices, split.indptr)


def _uses_by_node(block: Block, node_count: int) -> tuple[Ints, Ints]:
    """The places in the block's flattened nodes, sorted by node, and where each node's start."""
    count = block.nodes.size
    uses = sparse.csr_array(
        (np.ones(count, bool), block.nodes.ravel(), np.arange(count + 1)), (count, node_count)
    ).tocsc()
    return uses.indices.astype(np.int64), uses.indptr.astype(np.int64)


@helper
def _add_row(
    values: Floats, to: int, i: int, row: Vector, column: Vector, lame: float, shear: float, trace: float
) -> None:
    values[to, i, 0] += lame * row[0] + shear * column[0] + (trace if i == 0 else 0.0)
    values[to, i, 1] += lame * row[1] + shear * column[1] + (trace if i == 1 else 0.0)
    values[to, i, 2] += lame * row[2] + shear * column[2] + (trace if i == 2 else 0.0)


@kernel
def _add_solids(
    indices: Ints,
    indptr: Ints,
    nodes: Ints,
    uses: Ints,
    starts: Ints,
    gradients: Floats,
    weights: Floats,
    lame: float,
    shear: float,
    values: Floats,
) -> None:
    """Adds λ S + μ Sᵀ + μ tr(S) I with S = ∫ ∇N_a ⊗ ∇N_b, row by row, so that no two threads write to one block."""
    size, (point_count, count) = len(indptr) - 1, gradients.shape[1:3]
    for part in prange(_PARTS):
        slot_of = np.empty(size, np.uint32)
        for row in range(part * size // _PARTS, (part + 1) * size // _PARTS):
            for slot in range(indptr[row], indptr[row + 1]):
                slot_of[indices[slot]] = slot
            for use in range(starts[row], starts[row + 1]):
                cell, a = divmod(uses[use], count)
                for b in range(count):
                    x = y = z = spread(0.0)
                    for q in range(point_count):
                        at = 3 * count * (cell * point_count + q)
                        left = components(load3(gradients, at + 3 * a))
                        right = load3(gradients, at + 3 * b) * spread(weights[cell, q])
                        x, y, z = x + spread(left[0]) * right, y + spread(left[1]) * right, z + spread(left[2]) * right
                    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = components(x), components(y), components(z)
                    to, trace = slot_of[np.uint32(nodes[cell, b])], shear * (xx + yy + zz)
                    _add_row(values, to, 0, (xx, xy, xz), (xx, yx, zx), lame, shear, trace)
                    _add_row(values, to, 1, (yx, yy, yz), (xy, yy, zy), lame, shear, trace)
                    _add_row(values, to, 2, (zx, zy, zz), (xz, yz, zz), lame, shear, trace)

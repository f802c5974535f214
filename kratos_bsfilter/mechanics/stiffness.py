"""The stiffness matrix of solid cells and thin triangles."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._arrays import Floats
from ..fem.assembly import Assembler
from ..fem.mesh import Block, Cells
from . import thin_triangle
from .elasticity import SHELL, Material

_BATCH = 2000  # shell cells, whose matrices stay in the processor's cache


class Stiffness:
    """Of one mesh in any shape, over `width` dofs to a node. Its pattern of 3 x 3 blocks stays the same."""

    def __init__(self, blocks: Sequence[tuple[Block, Material]], node_count: int, width: int) -> None:
        self._assembler, self._width = Assembler(node_count, Cells(*(block for block, _ in blocks))), width
        self._shells = [each for each in blocks if each[1].kind == SHELL]
        self._solids = defaultdict(list)  # by Poisson's ratio
        for block, material in blocks:
            if material.kind != SHELL:
                self._solids[material.poisson].append((block, material))

    def at(self, points: Floats) -> sparse.bsr_array:
        assembler, width = self._assembler, self._width
        values = np.zeros((len(assembler.indices), width, width))
        for index, (poisson, alike) in enumerate(self._solids.items()):
            dyads = values if width == 3 and not index else np.zeros((len(values), 3, 3))
            for block, material in alike:
                assembler.add_dyads(points, block, material.rule(block.element), material.young, dyads)
            assembler.dyads_to_elasticity(dyads, poisson)
            if dyads is not values:
                values[:, :3, :3] += dyads
        for block, material in self._shells:
            for start in range(0, len(block), _BATCH):
                own = thin_triangle.matrices(points[block.nodes[start : start + _BATCH]], material)
                assembler.add_matrices(block, start, own, values)
        shape = (len(points) * width,) * 2
        return sparse.bsr_array((values, assembler.indices, assembler.indptr), shape=shape).tobsr((3, 3))

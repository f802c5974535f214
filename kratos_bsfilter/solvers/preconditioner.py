"""The filter's preconditioner: a cycle for each set of free nodes, within patch solves and the boundary extension."""

from functools import partial

import numpy as np

from .._arrays import Bools, Floats
from .extension import Extension
from .multigrid import Cycle
from .patches import PatchSolver, patch_nodes
from .system import NodalMatrix, Precondition, Restriction, component_groups


class Preconditioner:
    def __init__(self, matrix: NodalMatrix, free: Bools, restriction: Restriction | None) -> None:
        assert matrix.points is not None
        self._groups = component_groups(free)
        self._cycles = [Cycle(matrix, mask, matrix.points) for mask, _ in self._groups]
        self._extension = Extension(matrix, free, restriction) if restriction else None
        self._steps: list[Precondition] = [cycle.apply for cycle in self._cycles]
        self._matrix, self._has_sought = matrix, False

    def fit(self, matrix: NodalMatrix, seeks_patches: bool) -> None:
        """Renews what is cheap: the finest level, and the patches."""
        if matrix is not self._matrix:
            self._matrix, self._has_sought = matrix, False
            for cycle in self._cycles:
                cycle.set_matrix(matrix)
        if seeks_patches and not self._has_sought:
            self._has_sought = True
            for index, (free, _) in enumerate(self._groups):
                nodes, apply = patch_nodes(matrix, free), self._cycles[index].apply
                self._steps[index] = partial(PatchSolver(matrix, free, nodes).around, apply) if len(nodes) else apply

    def apply(self, restriction: Restriction | None, residual: Floats, out: Floats) -> None:
        if restriction and self._extension:
            self._extension.around(self._by_group, restriction, residual, out)
        else:
            self._by_group(residual, out)

    def _by_group(self, residual: Floats, out: Floats) -> None:
        if len(self._groups[0][1]) == 3:
            self._steps[0](residual, out)
            return
        out[:] = 0.0
        result = np.empty_like(out)
        for step, (_, components) in zip(self._steps, self._groups, strict=True):
            step(residual, result)
            for component in components:
                out[:, component] = result[:, component]

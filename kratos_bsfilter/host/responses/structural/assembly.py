"""What the load cases of one structure share: its cells and, for each shape, its matrices and their solvers."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...._arrays import Floats
from ....fem.interpolation import corner_weights
from ....fem.mesh import Cells
from ....fem.topology import orientation_signs
from ....mechanics.elasticity import SHELL, Continuum, piece_of
from ....mechanics.inertia import Inertia
from ....mechanics.stress import Averaging
from ....solvers.stiffness import Layouts, Supported
from .analysis import Analysis
from .loading import Loading
from .shells import ShellCopy, Slopes


class Frame:
    """The cells and materials of an analysis, in any shape."""

    def __init__(self, analysis: Analysis) -> None:
        self.elements, self.width, self.first_points = analysis.elements, analysis.width, analysis.structure.points
        self.continuum = Cells(*(each.block for each in self.elements if each.material.kind != SHELL))
        shells = Cells(*(each.block for each in self.elements if each.material.kind == SHELL))
        self.shells = shells.mirrored(orientation_signs(shells) < 0) if shells else shells
        turned = iter(self.shells)
        self.blocks = [(next(turned) if e.material.kind == SHELL else e.block, e.material) for e in self.elements]
        self.cells = Cells(*(block for block, _ in self.blocks))
        is_solid = self.continuum.dim == 3 and not shells
        corners = corner_weights(self.cells, len(self.first_points)) if is_solid else None
        self.layouts = Layouts(self.first_points, corners) if is_solid else None

    def fits(self, analysis: Analysis) -> bool:
        return len(analysis.elements) == len(self.elements) and all(
            (own.type_name, own.material) == (other.type_name, other.material)
            and np.array_equal(own.block.ids, other.block.ids)
            for own, other in zip(self.elements, analysis.elements, strict=True)
        )

    @cached_property
    def averaging(self) -> Averaging:
        return Averaging(self.blocks, self.first_points)

    @cached_property
    def shell_copies(self) -> list[ShellCopy]:
        return [ShellCopy(each, self.first_points) for each in self.elements if each.material.kind == SHELL]


class Assembly:
    """A frame in one shape. Vectors of dofs are states, flattened."""

    def __init__(self, frame: Frame, points: Floats) -> None:
        self.frame, self.points = frame, points
        self.pieces = [piece_of(points, *each) for each in frame.blocks]
        self._stiffness: sparse.bsr_array | None = None
        self.modes: dict[Supported, tuple[Floats, Floats]] = {}
        self._supported: list[tuple[Loading, Supported]] = []

    def stiffness(self, loading: Loading) -> sparse.bsr_array:
        """The first load case that asks has Kratos assemble it."""
        if self._stiffness is None:
            matrix = loading.stiffness()
            for piece, elements in zip(self.pieces, self.frame.elements, strict=True):
                if isinstance(piece, Continuum) and not elements.is_sound:
                    matrix = matrix + piece.stiffness(len(self.points), self.frame.width).tobsr((3, 3))
            self._stiffness = matrix
        return self._stiffness

    def supported(self, loading: Loading) -> Supported:
        """One for all load cases with the same supports and ties."""
        for other, solver in self._supported:
            if loading.is_held_like(other):
                return solver
        is_held, layouts = loading.is_held.ravel(), self.frame.layouts
        self._supported.append(
            (loading, Supported(self.stiffness(loading), is_held, loading.ties, self.points, layouts))
        )
        return self._supported[-1][1]

    @cached_property
    def inertia(self) -> Inertia:
        return Inertia(self.points, self.frame.blocks)

    @cached_property
    def _slopes(self) -> list[Slopes]:
        of_shells = [each.slopes_at(self.points) for each in self.frame.shell_copies]
        return [each.stiffness_slopes for each in self.pieces if isinstance(each, Continuum)] + of_shells

    def stiffness_slopes(self, state: Floats, others: Floats) -> Floats:
        """The derivative of wᵀ K u by the nodes' positions, for the state u and each w among the others."""
        return np.sum([each(state, others) for each in self._slopes], axis=0)

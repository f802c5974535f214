"""What the load cases of one structure share: its cells and, for each shape, its matrices and their solvers."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from ...._arrays import Floats
from ....errors import MeshError
from ....fem.interpolation import corner_weights
from ....fem.mesh import Cells
from ....fem.topology import orientation_signs
from ....mechanics import thin_triangle
from ....mechanics.elasticity import SHELL, Continuum, piece_of
from ....mechanics.inertia import Inertia
from ....mechanics.shell_slopes import Slopes, shell_slopes, slopes_in_batches
from ....mechanics.stiffness import Stiffness
from ....mechanics.stress import Averaging
from ....solvers.stiffness import Layouts, Supported
from .analysis import Analysis
from .loading import Loading
from .shells import ShellCopy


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
        self.layouts = Layouts(np.repeat(self.first_points, self.width // 3, axis=0), is_solid, corners)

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
    def standard_stiffness(self) -> Stiffness:
        return Stiffness([each.block for each in self.elements], len(self.first_points), self.width)

    @cached_property
    def unsound_stiffness(self) -> Stiffness:
        """Of the cells that Kratos must leave to us."""
        return Stiffness([e.block for e in self.elements if not e.is_sound], len(self.first_points), self.width)

    @cached_property
    def shell_slopes(self) -> list[Callable[[Floats], Slopes]]:
        """For each kind of shell cells, the function from a shape to their stiffness' derivative."""
        return [
            partial(slopes_in_batches, partial(thin_triangle.matrices, material=each.material), each.block.nodes)
            if each.is_standard
            else partial(shell_slopes, ShellCopy(each, self.first_points), each.block.nodes)
            for each in self.elements
            if each.material.kind == SHELL
        ]


class Assembly:
    """A frame in one shape. Vectors of dofs are states, flattened."""

    def __init__(self, frame: Frame, points: Floats) -> None:
        self.frame, self.points = frame, points
        self.pieces = [piece_of(points, *each) for each in frame.blocks]
        self._stiffness: sparse.bsr_array | None = None
        self.modes: dict[Supported, tuple[Floats, Floats]] = {}
        self._supported: list[tuple[Loading, Supported]] = []

    def stiffness(self, loading: Loading) -> sparse.bsr_array:
        """Assembled for the first load case that asks."""
        if self._stiffness is None:
            self._stiffness = self._assembled(loading)
        return self._stiffness

    def _assembled(self, loading: Loading) -> sparse.bsr_array:
        """Kratos takes over ten times as long as we do, so it assembles only models with other elements."""
        if not loading.analysis.is_standard:
            matrix = loading.equations.stiffness(loading.analysis.only_elements)
            rest = [piece for piece, each in zip(self.pieces, self.frame.elements, strict=True) if not each.is_sound]
            return matrix + self.frame.unsound_stiffness.of(self.points, rest) if rest else matrix
        for piece in self.pieces:
            if isinstance(piece, Continuum) and len(piece.inverted):
                raise MeshError(f"Element {piece.inverted[0]} is inverted, so it cannot be analysed. Remesh the part.")
        return self.frame.standard_stiffness.of(self.points, self.pieces)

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
        of_shells = [each(self.points) for each in self.frame.shell_slopes]
        return [each.stiffness_slopes for each in self.pieces if isinstance(each, Continuum)] + of_shells

    def stiffness_slopes(self, state: Floats, others: Floats) -> Floats:
        """The derivative of wᵀ K u by the nodes' positions, for the state u and each w among the others."""
        return np.sum([each(state, others) for each in self._slopes], axis=0)

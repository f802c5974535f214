"""One load case on one shape: its state, and the gradients that go through it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...._arrays import Bools, Floats
from ....errors import SettingsError
from ....mechanics.singular import clamped_nodes, within_an_element
from ....solvers.stiffness import lowest_modes
from .assembly import Assembly
from .loading import Loading

_TOLERANCE = 1e-6  # of the residual; displacements then err by about a hundredth of that
_IMPOSED_TOLERANCE = 1e-8  # The forces that stand for imposed displacements are far larger than real ones.


class Solution:
    state: Floats  # once `solve` has found it

    def __init__(self, assembly: Assembly, loading: Loading) -> None:
        self.assembly, self.loading = assembly, loading
        self.stiffness, self.solver = assembly.stiffness(loading), assembly.supported(loading)
        ties, prescribed = loading.ties, loading.prescribed.ravel()
        self.imposed = ties.relation @ prescribed + ties.offsets if ties else prescribed

    def forces(self, state: Floats) -> Floats:
        return (self.stiffness @ state.ravel()).reshape(state.shape)

    @cached_property
    def tensors(self) -> Floats:
        """Of stress, at the sites of the frame's averaging."""
        return self.assembly.frame.averaging.tensors(self.assembly.pieces, self.state)

    @cached_property
    def is_singular(self) -> Bools:
        frame, points = self.assembly.frame, self.assembly.points
        nodes = clamped_nodes(points, frame.continuum, frame.shells, self.loading.is_held)
        nodes |= self.loading.concentrated_nodes(frame.continuum.of_dim(3).touched_nodes(len(points)))
        return within_an_element(frame.cells, nodes)

    def errors(self, state: Floats) -> Floats:
        return self.assembly.frame.averaging.errors(self.assembly.pieces, state)

    def gradients(self, by_state: Floats) -> Floats:
        """What the state adds to the gradients of some responses, given their derivatives by it."""
        columns = self.solver.solve(by_state.reshape(len(by_state), -1).T, _TOLERANCE)
        adjoints = columns.T.reshape(by_state.shape)
        return self._load_slopes(adjoints, by_state) - self.assembly.stiffness_slopes(self.state, adjoints)

    def _load_slopes(self, adjoints: Floats, by_state: Floats) -> Floats:
        ties, slopes = self.loading.ties, []
        for adjoint, given in zip(adjoints, by_state, strict=True):
            reactions = given - self.forces(adjoint) if self.imposed.any() else given
            reactions = (ties.relation.T @ reactions.ravel()).reshape(given.shape) if ties else reactions
            slopes.append(self.loading.work_slope(adjoint, reactions))
        return np.array(slopes)

    def energy(self) -> float:
        return float(np.sum(self.state * self.forces(self.state)) / 2)

    def energy_gradient(self) -> Floats:
        """Where the supports are at rest, the state is its own adjoint."""
        state = self.state[None]
        direct = self.assembly.stiffness_slopes(self.state, state)[0] / 2
        if self.imposed.any():
            return direct + self.gradients(self.forces(self.state)[None])[0]
        return self._load_slopes(state, 0 * state)[0] - direct

    @property
    def modes(self) -> tuple[Floats, Floats]:
        """The lowest eigenvalues ω², and their modes as states. Load cases with the same supports share them."""
        if self.solver not in self.assembly.modes:
            self.assembly.modes[self.solver] = self._lowest_modes()
        return self.assembly.modes[self.solver]

    def _lowest_modes(self) -> tuple[Floats, Floats]:
        shape, nodal = self.loading.loads.shape, self.assembly.inertia.matrix
        if not nodal.sum() > 0:
            raise SettingsError("The part has no mass, and so no frequency. Give its material a DENSITY.")

        def mass(columns: Floats) -> Floats:
            fields, result = columns.reshape(*shape, -1), np.zeros((*shape, columns.shape[1]))
            result[:, :3] = (nodal @ fields[:, :3].reshape(shape[0], -1)).reshape(shape[0], 3, -1)
            return result.reshape(columns.shape)

        values, columns = lowest_modes(self.stiffness.__matmul__, mass, self.solver.solve, self.stiffness.shape[0])
        return values, columns.T.reshape(-1, *shape)

    def eigenvalue_gradient(self, index: int) -> Floats:
        value, mode = (each[index] for each in self.modes)
        return self.assembly.stiffness_slopes(mode, mode[None])[0] - value * self.assembly.inertia.slope(mode[:, :3])


def solve(solutions: Sequence[Solution]) -> None:
    """Load cases with the same supports are solved together."""
    for solver in dict.fromkeys(each.solver for each in solutions):
        own = [each for each in solutions if each.solver is solver]
        loads = [e.loading.loads.ravel() - (e.stiffness @ e.imposed if e.imposed.any() else 0) for e in own]
        tolerance = _IMPOSED_TOLERANCE if any(each.imposed.any() for each in own) else _TOLERANCE
        for each, column in zip(own, solver.solve(np.column_stack(loads), tolerance).T, strict=True):
            each.state = (column + each.imposed).reshape(each.loading.loads.shape)

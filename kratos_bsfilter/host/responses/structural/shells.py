"""How the stiffness of Kratos' shells changes with their shape.

There is no closed form, so Kratos assembles a copy of the cells in which no two share a node, and all are nudged at
once. A rigid motion only turns a cell's matrix. That leaves three directions of a triangle to try, and six of a
quadrilateral, and spares the differences the largest terms, which would cancel.
"""

from collections.abc import Callable

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Floats
from ....mechanics.sampling import scattered
from ...arrays import model
from ...soundness.structure import DOFS
from .elements import Elements
from .equations import Equations

_NUDGE = 1e-5  # of a cell's size
Slopes = Callable[[Floats, Floats], Floats]


class ShellCopy:
    def __init__(self, elements: Elements, points: Floats) -> None:
        self._nodes, self._model = elements.block.nodes, KM.Model()
        self._part = part = self._model.CreateModelPart("apart")
        part.ProcessInfo[KM.DOMAIN_SIZE] = 3
        for variable in (KM.DISPLACEMENT, KM.ROTATION):
            part.AddNodalSolutionStepVariable(variable)
        for number, point in enumerate(points[self._nodes.ravel()].tolist(), 1):
            part.CreateNewNode(number, *point)
        for name in DOFS:
            KM.VariableUtils().AddDof(KM.KratosGlobals.GetVariable(name), part)
        for number, nodes in enumerate(np.arange(1, self._nodes.size + 1).reshape(self._nodes.shape), 1):
            part.CreateNewElement(elements.type_name, number, nodes.tolist(), elements.properties)
        KM.EntitiesUtilities.InitializeElements(part)
        self._equations = Equations(part, 6)

    def _matrices(self, corners: Floats) -> Floats:
        model.write_points(self._part, corners.reshape(-1, 3))
        cells, rows = len(corners), 2 * corners.shape[1]
        blocks = self._equations.stiffness(self._part).data.reshape(cells, rows, rows, 3, 3)
        return blocks.swapaxes(2, 3).reshape(cells, 3 * rows, 3 * rows)

    def slopes_at(self, points: Floats) -> Slopes:
        """Returns the function that gives the derivative of wᵀ K u, for a state u and each of several w."""
        nodes = self._nodes
        arms = points[nodes] - points[nodes].mean(axis=1, keepdims=True)
        turns = np.cross(np.eye(3)[:, None], arms[:, None]).reshape(len(nodes), 3, -1)
        shifts = np.broadcast_to(np.tile(np.eye(3), nodes.shape[1]), turns.shape)
        others = np.linalg.qr(np.hstack([turns, shifts]).swapaxes(1, 2), "complete")[0].swapaxes(1, 2)[:, 6:]
        steps = _NUDGE * np.abs(arms).max(axis=(1, 2), keepdims=True)
        nudges = [steps * each.reshape(arms.shape) for each in others.swapaxes(0, 1)]
        changes = [(self._matrices(arms + each) - self._matrices(arms - each)) / (2 * steps) for each in nudges]
        matrices = self._matrices(arms)
        to_nodes = np.concatenate([np.linalg.solve(turns @ turns.swapaxes(1, 2), turns), others], axis=1)

        def slopes(state: Floats, virtual: Floats) -> Floats:
            own = state[nodes].reshape(len(nodes), -1, 1)
            forces = [_turned(matrices @ own, axis) - matrices @ _turned(own, axis) for axis in np.eye(3)]
            by_direction = np.concatenate([*forces, *(each @ own for each in changes)], axis=2) @ to_nodes
            per_cell = (each[nodes].reshape(len(nodes), 1, -1) @ by_direction for each in virtual)
            return np.array([scattered(nodes, each.reshape(arms.shape), len(state)) for each in per_cell])

        return slopes


def _turned(vectors: Floats, axis: Floats) -> Floats:
    return np.cross(axis, vectors.reshape(-1, 3)).reshape(vectors.shape)

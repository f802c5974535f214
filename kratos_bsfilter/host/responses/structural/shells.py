"""The matrices of single shell cells, from Kratos."""

import KratosMultiphysics as KM
import numpy as np

from ...._arrays import Floats
from ...arrays import model
from ...soundness.structure import DOFS
from .elements import Elements
from .equations import Equations


class ShellCopy:
    """Kratos assembles a copy of the cells in which no two share a node, so each can take any corners."""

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

    def __call__(self, corners: Floats) -> Floats:
        model.write_points(self._part, corners.reshape(-1, 3))
        cells, rows = len(corners), 2 * corners.shape[1]
        blocks = self._equations.stiffness(self._part).data.reshape(cells, rows, rows, 3, 3)
        return blocks.swapaxes(2, 3).reshape(cells, 3 * rows, 3 * rows)

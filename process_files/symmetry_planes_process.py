"""Holds nodes on planes of symmetry of any direction, by master-slave constraints."""

from collections import defaultdict
from typing import Any

import KratosMultiphysics as KM
import numpy as np
from scipy.linalg import qr

from kratos_bsfilter._arrays import Floats
from kratos_bsfilter.filters.boundaries.settings import direction
from kratos_bsfilter.host.arrays import model as kratos_model
from kratos_bsfilter.host.processes.element_process import parameters_of
from kratos_bsfilter.settings import items, section, text

_PARALLEL = 1e-3  # Two normals at a smaller angle are those of one plane.


def Factory(settings: Any, model: Any) -> "SymmetryPlanesProcess":
    return SymmetryPlanesProcess(model, parameters_of(settings))


class SymmetryPlanesProcess(KM.Process):
    """A node moves only in its planes, and turns only about their normals.

    One process takes all planes, since they share nodes. List it after the supports: a held dof cannot be a slave.
    """

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__()
        given = section(type(self).__name__, kratos_model.to_json(parameters), ("model_part_name", "planes", "help"))
        self._part = kratos_model.model_part(
            model, text("model_part_name", given.get("model_part_name")), "model_part_name"
        )
        self._normals: dict[int, list[Floats]] = defaultdict(list)  # by node id
        for entry in items("planes", given.get("planes")):
            plane = section("planes", entry, ("sub_model_part_name", "normal"))
            name, normal = text("sub_model_part_name", plane.get("sub_model_part_name")), plane.get("normal")
            unit_normal = direction("normal", normal)
            for number in kratos_model.sub_model_part(self._part, name, "planes").Nodes.IdsList().tolist():
                self._normals[number].append(unit_normal)

    def ExecuteBeforeSolutionLoop(self) -> None:
        self._last_id = max((each.Id for each in self._part.GetRootModelPart().MasterSlaveConstraints), default=0)
        axes = "XYZ"[: kratos_model.domain_dim(self._part)]
        while self._normals:
            number, normals = self._normals.popitem()
            node = self._part.GetNode(number)
            self._tie(node, [f"DISPLACEMENT_{axis}" for axis in axes], np.array(normals)[:, : len(axes)])
            if node.HasDofFor(KM.ROTATION_X):
                tangents = np.vstack([np.cross(np.eye(3), each) for each in normals])
                self._tie(node, [f"ROTATION_{axis}" for axis in "XYZ"], tangents)

    def _tie(self, node: Any, names: list[str], rows: Floats) -> None:
        """Makes rows · u zero, for the node's components u. The pivots of a QR decomposition are the slaves."""
        variables = [KM.KratosGlobals.GetVariable(each) for each in names]
        dofs, is_free = [node.GetDof(each) for each in variables], np.array([not node.IsFixed(e) for e in variables])
        basis, triangle, order = qr(rows * is_free, mode="economic", pivoting=True)
        if not (rank := np.count_nonzero(np.abs(triangle.diagonal()) > _PARALLEL)):
            return
        slaves, masters, reduced = order[:rank], order[rank:], basis[:, :rank].T @ rows
        weights = KM.Matrix(rank, len(masters))
        for place, weight in np.ndenumerate(-np.linalg.solve(reduced[:, slaves], reduced[:, masters])):
            weights[place] = weight
        self._last_id += 1
        self._part.CreateNewMasterSlaveConstraint(
            "LinearMasterSlaveConstraint",
            self._last_id,
            [dofs[each] for each in masters],
            [dofs[each] for each in slaves],
            weights,
            KM.Vector(rank, 0.0),
        )

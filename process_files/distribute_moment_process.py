"""Spreads a total moment, with no net force, over the load conditions of a model part."""

from typing import Any

import KratosMultiphysics as KM
import numpy as np

from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.host.arrays import model as kratos_model
from kratos_bsfilter.host.processes.element_process import parameters_of
from kratos_bsfilter.host.processes.nodal_forces import NodalForces, load_conditions, point_conditions, shares_matrix
from kratos_bsfilter.host.soundness.structure import Structure, variable
from kratos_bsfilter.settings import section, text, vector

_NEGLIGIBLE = 1e-9


def Factory(settings: Any, model: Any) -> "DistributeMomentProcess":
    return DistributeMomentProcess(model, parameters_of(settings))


class DistributeMomentProcess(KM.Process):
    """The traction is a × r, with r from the centroid, as in a beam's bending and a round shaft's torsion.

    About an axis on which the nodes of a shell lie, no force has a lever. That share acts on their rotations.
    """

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__()
        given = section(type(self).__name__, kratos_model.to_json(parameters), ("model_part_name", "moment", "help"))
        self._part = kratos_model.model_part(
            model, text("model_part_name", given.get("model_part_name")), "model_part_name"
        )
        self._moment, self._root = np.array(vector("moment", given.get("moment"))), self._part.GetRootModelPart()
        self._turning: dict[int, Any] = {}

    def ExecuteInitialize(self) -> None:
        structure, own_ids = Structure(self._root), self._part.Conditions.IdsList()
        readers = load_conditions(structure)
        own = [(each.dim, each.nodes[rows]) for each in readers if (rows := np.isin(each.ids, own_ids)).any()]
        if not own:
            raise SettingsError(
                f'"{self._part.FullName()}" has no conditions that can carry a moment. '
                "Give it some SurfaceLoadCondition, LineLoadCondition or PointLoadCondition."
            )
        self._dim = max(dim for dim, _ in own)
        self._own = [nodes for dim, nodes in own if dim == self._dim]
        self._forces = NodalForces(structure, self._dim)
        nodes = np.unique(np.concatenate([each.ravel() for each in self._own]))
        self._least_lever = 0.0
        if structure.dofs[nodes, 3:].all():
            thicknesses = [value for each in structure.elements for value in each.values("THICKNESS")]
            self._least_lever = max(thicknesses, default=0.0) / 12**0.5
            made = point_conditions(self._root, "PointMomentCondition3D1N", structure.node_ids[nodes])
            self._turning = dict(zip(nodes.tolist(), made, strict=True))

    def ExecuteInitializeSolutionStep(self) -> None:
        points = kratos_model.read_points(self._root)
        own = shares_matrix(points, self._dim, self._own)
        shares = own.sum(axis=1)
        arms = points - shares @ points / shares.sum()
        spread = arms.T @ (own @ arms)
        inertias, axes = np.linalg.eigh(np.trace(spread) * np.eye(3) - spread)
        rounding = _NEGLIGIBLE * (inertias[-1] + _NEGLIGIBLE * np.sum(shares @ points**2))
        has_lever = inertias > max(rounding, shares.sum() * self._least_lever**2)
        rate = axes[:, has_lever] @ (self._moment @ axes[:, has_lever] / inertias[has_lever])
        self._forces.apply(points, own @ np.cross(rate, arms))

        rest = axes[:, ~has_lever] @ (self._moment @ axes[:, ~has_lever])
        if np.linalg.norm(rest) <= _NEGLIGIBLE * np.linalg.norm(self._moment):
            rest = np.zeros(3)
        elif not self._turning:
            raise SettingsError(
                f'The nodes of "{self._part.FullName()}" lie on the axis of its moment, and have no rotations, '
                "so they cannot carry it. Put the moment on faces, or on nodes around that axis."
            )
        for node, condition in self._turning.items():
            condition.SetValue(variable("POINT_MOMENT"), (rest * shares[node] / shares.sum()).tolist())

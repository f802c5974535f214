"""Spreads a total moment, with no net force, over the load conditions of a model part."""

from typing import Any

import KratosMultiphysics as KM
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from kratos_bsfilter._arrays import Floats, Ints
from kratos_bsfilter.errors import SettingsError
from kratos_bsfilter.fem.elements import element_with
from kratos_bsfilter.fem.mesh import Block
from kratos_bsfilter.host import model as kratos_model
from kratos_bsfilter.host.element_process import parameters_of
from kratos_bsfilter.host.soundness.loads import variables_read_by
from kratos_bsfilter.host.soundness.structure import Structure, variable
from kratos_bsfilter.mechanics.sampling import Sampled
from kratos_bsfilter.settings import section, text, vector

_LOADS = ("POINT_LOAD", "LINE_LOAD", "SURFACE_LOAD")  # by dimension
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
        self._added: Floats | float = 0.0
        self._turning: dict[int, Any] = {}

    def ExecuteInitialize(self) -> None:
        structure, own_ids = Structure(self._root), self._part.Conditions.IdsList()
        readers = [each for each in structure.conditions if _LOADS[each.dim] in (variables_read_by(each) or ())]
        own = [(each.dim, each.nodes[rows]) for each in readers if (rows := np.isin(each.ids, own_ids)).any()]
        if not own:
            raise SettingsError(
                f'"{self._part.FullName()}" has no conditions that can carry a moment. '
                "Give it some SurfaceLoadCondition, LineLoadCondition or PointLoadCondition."
            )
        self._dim = max(dim for dim, _ in own)
        self._own = [nodes for dim, nodes in own if dim == self._dim]
        self._readers = [each.nodes for each in readers if each.dim == self._dim]
        nodes = np.unique(np.concatenate([each.ravel() for each in self._own]))
        self._least_lever = 0.0
        if structure.dofs[nodes, 3:].all():
            thicknesses = [value for each in structure.elements for value in each.values("THICKNESS")]
            self._least_lever = max(thicknesses, default=0.0) / 12**0.5
            first = 1 + int(self._root.Conditions.IdsList().max())
            properties = next(iter(self._part.Conditions)).Properties
            for number, node in enumerate(nodes.tolist(), first):
                ids = [int(structure.node_ids[node])]
                self._turning[node] = self._root.CreateNewCondition("PointMomentCondition3D1N", number, ids, properties)

    def ExecuteInitializeSolutionStep(self) -> None:
        points = kratos_model.read_points(self._root)
        own = self._mass_matrix(points, self._own)
        shares = own.sum(axis=1)
        arms = points - shares @ points / shares.sum()
        spread = arms.T @ (own @ arms)
        inertias, axes = np.linalg.eigh(np.trace(spread) * np.eye(3) - spread)
        rounding = _NEGLIGIBLE * (inertias[-1] + _NEGLIGIBLE * np.sum(shares @ points**2))
        has_lever = inertias > max(rounding, shares.sum() * self._least_lever**2)
        rate = axes[:, has_lever] @ (self._moment @ axes[:, has_lever] / inertias[has_lever])
        self._apply_forces(points, own @ np.cross(rate, arms))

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

    def _apply_forces(self, points: Floats, forces: Floats) -> None:
        """Every load condition at a node reads its value, so find the values that give these forces through all."""
        matrix, values = self._mass_matrix(points, self._readers), np.zeros_like(forces)
        (nodes,) = np.nonzero(matrix.diagonal())
        values[nodes] = splu(matrix[nodes][:, nodes].tocsc()).solve(forces[nodes])
        load = variable(_LOADS[self._dim])
        kratos_model.write_field(self._root, load, kratos_model.read_field(self._root, load) - self._added + values)
        self._added = values

    def _mass_matrix(self, points: Floats, blocks: list[Ints]) -> sparse.csr_array:
        """It takes a nodal load per area, length or point to nodal forces."""
        total = sparse.csr_array((len(points), len(points)))
        for nodes in blocks:
            count, entries = nodes.shape[1], np.ones(len(nodes))
            if self._dim:
                element = element_with(self._dim, count)
                sampled = Sampled(points, Block(element, nodes, nodes[:, 0]), element.quadrature)
                entries = np.einsum("cq,qa,qb->cab", sampled.weights, sampled.values, sampled.values).ravel()
            places = np.repeat(nodes, count, axis=1).ravel(), np.tile(nodes, count).ravel()
            total += sparse.csr_array((entries, places), shape=total.shape)
        return total

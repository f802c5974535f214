"""Applies what a deck has and Kratos' own processes cannot say, on any later mesh of its part."""

from collections.abc import Iterator
from typing import Any

import KratosMultiphysics as KM
import numpy as np

from kratos_bsfilter._arrays import Floats, places_in
from kratos_bsfilter.fem.topology import keys_of
from kratos_bsfilter.formats.meshes.problem import RIGID, FaceLoad, NodalLoad
from kratos_bsfilter.host.arrays import model as kratos_model
from kratos_bsfilter.host.deck.relations import Relations
from kratos_bsfilter.host.deck.settings import part_names, problem_of
from kratos_bsfilter.host.deck.view import view_of
from kratos_bsfilter.host.processes.element_process import parameters_of
from kratos_bsfilter.host.processes.nodal_forces import LOADS, NodalForces, point_conditions
from kratos_bsfilter.host.soundness.structure import DOFS, Structure, variable
from kratos_bsfilter.mechanics.elimination import ONE, Row
from kratos_bsfilter.settings import text


def Factory(settings: Any, model: Any) -> "DeckProcess":
    return DeckProcess(model, parameters_of(settings))


class DeckProcess(KM.Process):
    """Reference points never become nodes: their dofs are eliminated. Its nodes must keep their places.

    List it after the other supports. It takes in their constraints, since Kratos resolves no chains.
    """

    def __init__(self, model: Any, parameters: Any) -> None:
        super().__init__()
        self._settings = kratos_model.to_json(parameters)
        name = text("model_part_name", self._settings.get("model_part_name"))
        self._root = kratos_model.model_part(model, name, "model_part_name").GetRootModelPart()

    def ExecuteBeforeSolutionLoop(self) -> None:
        self._structure = structure = Structure(self._root)
        self._mesh = view_of(structure, part_names(self._settings))
        self._problem = problem_of(self._settings, self._mesh)
        state = np.hstack(
            [np.broadcast_to(structure.field(e), structure.points.shape) for e in ("DISPLACEMENT", "ROTATION")]
        )
        before = np.where(structure.fixity() & structure.dofs, state, np.nan)
        relations = Relations(self._mesh, self._problem, structure.dofs, before, list(self._taken_ties()))
        is_own = ~np.isnan(relations.prescribed) & (relations.prescribed != before)
        self._held = [(*self._dof(e), relations.prescribed.flat[e]) for e in np.flatnonzero(is_own).tolist()]
        for number, (slave, row) in enumerate(relations.ties.items(), 1):
            self._tie(number, slave, row)
        self._spread = self._load(relations)
        self.ExecuteInitializeSolutionStep()

    def ExecuteInitializeSolutionStep(self) -> None:
        for node, component, value in self._held:
            node.Fix(component)
            node.SetSolutionStepValue(component, value)
        for carriers, forces in self._spread:
            carriers.apply(kratos_model.read_points(self._root), forces)

    def _dof(self, number: int) -> tuple[Any, Any]:
        return self._root.GetNode(int(self._structure.node_ids[number // 6])), variable(DOFS[number % 6])

    def _taken_ties(self) -> Iterator[Row]:
        """Takes the model's master-slave constraints out of it, as rows. As in Kratos, one slave's terms add up."""
        rows: dict[int, Row] = {}
        weights, constants, places = KM.Matrix(), KM.Vector(), self._structure.node_ids.searchsorted
        for constraint in self._root.MasterSlaveConstraints:
            constraint.CalculateLocalSystem(weights, constants, self._root.ProcessInfo)
            slaves, masters = (
                [6 * int(places(each.Id())) + DOFS.index(each.GetVariable().Name()) for each in dofs]
                for dofs in (constraint.GetSlaveDofsVector(), constraint.GetMasterDofsVector())
            )
            for slave, factors, constant in zip(slaves, np.array(weights), constants, strict=True):
                row = rows.setdefault(slave, {slave: -1.0})
                row |= {
                    e: row.get(e, 0.0) + value
                    for e, value in zip([*masters, ONE], [*factors, constant], strict=True)
                    if value
                }
            constraint.Set(KM.TO_ERASE, True)
        self._root.RemoveMasterSlaveConstraintsFromAllLevels(KM.TO_ERASE)
        return iter(rows.values())

    def _tie(self, number: int, slave: int, row: Row) -> None:
        masters = [each for each in row if each != ONE]
        dofs = [node.GetDof(component) for node, component in map(self._dof, [slave, *masters])]
        weights, constant = KM.Matrix(np.array([[row[each] for each in masters]])), KM.Vector([row.get(ONE, 0.0)])
        self._root.CreateNewMasterSlaveConstraint(
            "LinearMasterSlaveConstraint", number, dofs[1:], dofs[:1], weights, constant
        )

    def _load(self, relations: Relations) -> list[tuple[NodalForces, Floats]]:
        """Applies the point and face loads, and returns the forces that each step must spread as tractions.

        Those are the forces on nodes that cover faces or edges.
        """
        mesh, problem = self._mesh, self._problem
        forces, dims = np.zeros((len(mesh.points), 6)), np.zeros(len(mesh.points), int)
        spreading = [each.group for each in problem.couplings if each.kind != RIGID]
        for _, load in problem.cases[0].loads:
            if isinstance(load, NodalLoad):
                forces += relations.forces(load)
                spreading.append(load.group)
            elif isinstance(load, FaceLoad):
                self._load_faces(load)
        for group in (mesh.groups[name] for name in spreading if name):
            sides = group.faces or group.edges
            dims = np.maximum(dims, sides.dim * sides.touched_nodes(len(dims)))
        at_points, size = forces * np.isnan(relations.prescribed), 2 if mesh.plane else 3
        self._load_points(f"PointLoadCondition{size}D1N", "POINT_LOAD", at_points[:, :3] * (dims == 0)[:, None])
        self._load_points("PointMomentCondition3D1N", "POINT_MOMENT", at_points[:, 3:])
        spread = {dim: forces[:, :3] * (dims == dim)[:, None] for dim in (1, 2)}
        return [(NodalForces(self._structure, dim), own) for dim, own in spread.items() if own.any()]

    def _load_points(self, type_name: str, name: str, values: Floats) -> None:
        """Creates a condition with this load variable at each node that has a value."""
        (nodes,) = np.nonzero(values.any(axis=1))
        conditions = point_conditions(self._root, type_name, self._mesh.node_ids[nodes])
        for condition, value in zip(conditions, values[nodes].tolist(), strict=True):
            condition.SetValue(variable(name), value)

    def _load_faces(self, load: FaceLoad) -> None:
        """Stores tractions and pressures on the conditions. On a plane model's edges, they are per length."""
        traction = variable(LOADS[load.sides.dim])
        pressure = KM.POSITIVE_FACE_PRESSURE if load.sides.dim == 2 else KM.PRESSURE
        group, sides = self._mesh.groups[load.group], self._mesh.with_places(load.sides)
        conditions = group.faces or group.edges
        ids = np.concatenate([block.ids for block in conditions])[places_in(keys_of(conditions), keys_of(sides))]
        for number, values in zip(ids.tolist(), load.values.tolist(), strict=True):
            (condition := self._root.GetCondition(number)).SetValue(traction, values[:3])
            condition.SetValue(pressure, values[3])

"""The method's view of a case. Gradients and motions are on the nodes of all roots, one after the other."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import KratosMultiphysics.OptimizationApplication as KOA
import numpy as np
from KratosMultiphysics.OptimizationApplication.utilities.component_data_view import ComponentDataView

from ...._arrays import Floats
from ....errors import SettingsError
from ....meshing.aims import Aims
from ....meshing.holding import Step
from ...arrays import model
from ...arrays.mesh_watch import MeshWatch
from ...filtering.limiter import Limiter
from ...method.settings import NAME
from ...method.space import MeshSpace
from ..controls import has_mesh_solver
from ..guard import keeping_points


class _Body(NamedTuple):
    root: Any
    rows: slice
    controls: list[Any]
    limiter: Limiter


class ControlSpace(MeshSpace):
    """The method's controls are the fields of all the host's controls, one after the other."""

    def __init__(self, controls: Sequence[Any], watch_of: Callable[[Any], MeshWatch]) -> None:
        self._controls, filters = controls, [each.filter.bsfilter for each in controls]
        self.roots = list({each.root.Name: each.root for each in filters}.values())
        super().__init__(filters, [watch_of(root) for root in self.roots])
        self._bodies: dict[str, _Body] = {}
        self._count = 0
        for root in self.roots:
            own = [each for each in controls if each.filter.bsfilter.root.Name == root.Name]
            if len(own) > 1 and any(map(has_mesh_solver, own)):
                raise SettingsError(
                    f'With "{NAME}", a control with a mesh solver must be the only one of "{root.Name}". '
                    'List all design surfaces in its "controlled_model_part_names".'
                )
            rows = slice(self._count, self._count + root.NumberOfNodes())
            limiter = Limiter(watch_of(root), [each.filter.bsfilter for each in own])
            limiter.stand_back()
            self._bodies[root.Name], self._count = _Body(root, rows, own, limiter), rows.stop
        self._rows = [each.rows_in_root() + self._bodies[each.root.Name].rows.start for each in filters]
        self._mesh_motions: list[Floats] = []  # of each root, in the last step that was admitted

    @property
    def share(self) -> float:
        return float(np.mean([each.limiter.share for each in self._bodies.values()]))

    def _split(self, control: Floats) -> list[Floats]:
        return np.split(control.reshape(-1, 3), np.cumsum([len(rows) for rows in self._rows])[:-1])

    def control_of(self, gradient: Floats) -> Floats:
        parts = zip(self._filters, self._rows, strict=True)
        return np.vstack([each.core.inverse_map(gradient[rows]) for each, rows in parts]).ravel()

    def weighted(self, control: Floats) -> Floats:
        parts = zip(self._filters, self._split(control), strict=True)
        return np.vstack([each.core.weigh(part) for each, part in parts]).ravel()

    def motion_of(self, control: Floats) -> Floats:
        motion = np.zeros((self._count, 3))
        for each, rows, part in zip(self._filters, self._rows, self._split(control), strict=True):
            motion[rows] += each.core.map(part)
        return motion

    def gradient_of(self, routine: Any) -> Floats:
        """The shape gradient that a response routine has last computed, on all nodes."""
        gradient = np.zeros((self._count, 3))
        for control in self._controls:
            nodes, body = control.GetEmptyField().GetContainer(), self._bodies[control.filter.bsfilter.root.Name]
            for field in routine.GetRequiredPhysicalGradients()[KOA.SHAPE].GetTensorAdaptors():
                if field.GetContainer() == nodes:
                    gradient[body.rows][model.positions(body.root.Nodes.IdsList(), nodes.IdsList())] = field.data
        return gradient

    def _mesh_motion(self, body: _Body, update: Floats) -> Floats:
        """What a shape update does to all nodes of a body. Only a trial tells what a mesh solver does."""
        control = body.controls[0]
        if not has_mesh_solver(control):
            return update
        ours = control.filter.bsfilter
        with keeping_points(body.root):
            before = model.read_points(body.root, model.INITIAL)
            control._UpdateMesh(model.tensor(ours.controls.Nodes, update[ours.rows_in_root()]))
            return model.read_points(body.root, model.INITIAL) - before

    def _hold(self, motion: Floats, aims: Callable[..., Aims]) -> list[tuple[Step, Limiter]]:
        is_controlled = np.isin(np.arange(self._count), np.concatenate(self._rows))[:, None]
        held, self._mesh_motions = [], []
        for body in self._bodies.values():
            mesh_motion = partial(self._mesh_motion, body)
            step = body.limiter.limit(mesh_motion(motion[body.rows]), partial(aims, body.rows, mesh_motion))
            self._mesh_motions.append(body.limiter.finished(step.motion))
            held.append((step._replace(motion=step.motion * is_controlled[body.rows]), body.limiter))
        return held

    def move(self, motion: Floats, control: Floats) -> None:
        """Takes the step that was last admitted, and leaves the host's controls as their own update would."""
        for root, each in zip(self.roots, self._mesh_motions, strict=True):
            model.write_points(root, model.read_points(root, model.INITIAL) + each)
        for each, rows, part in zip(self._controls, self._rows, self._split(control), strict=True):
            nodes = each.control_field.GetContainer()
            update = each.filter.on_nodes(nodes, part)
            each.control_field.data[:] += update
            fields = {"shape_update": model.tensor(each.filter.bsfilter.controls.Nodes, motion[rows])}
            if each.output_all_fields:
                fields |= {"shape_control": each.GetControlField(), "shape_control_update": model.tensor(nodes, update)}
            for name, field in fields.items():
                ComponentDataView(each, each.optimization_problem).GetUnBufferedData().SetValue(
                    name, field, overwrite=True
                )
            each.filter.Update()
